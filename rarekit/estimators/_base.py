"""The interface that all estimators of a tail share."""

import contextlib
import html
import math
import os
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from rarekit._exceptions import EstimateWarning
from rarekit._parallel.workers import Workers
from rarekit._results.estimate import Estimate, as_reliability_index
from rarekit._results.result import Result
from rarekit._runs.base import Outcome, Run
from rarekit._runs.campaign import Campaign
from rarekit._runs.progress import ProgressBar
from rarekit._sampling.memory import Memory
from rarekit._sampling.meter import Meter
from rarekit._sampling.particles import join
from rarekit._sampling.path_target import target_of
from rarekit._sampling.target import Target
from rarekit._storage.archive import checked_path
from rarekit._storage.checkpoint import Checkpoint
from rarekit._storage.identity import identity_of
from rarekit._validation import check_count, check_flag, check_number, entropy_from, generator_for
from rarekit.problems._goal import Goal
from rarekit.problems._problem import BaseProblem

_FAILED_SCORE = -1000.0  # below any sound run, yet finite, so that searches can average it

_SHARED_DOC = """n_replicates : int, default=1
        Independent runs, whose estimates are averaged.
    rtol : float, optional
        Add replicates until the relative error is below this.
    max_evaluations : int, optional
        Stop, with the status "budget", before passing more rows than this to the score.
    max_time : float, optional
        Stop, with the status "budget", after about this many seconds.
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int, optional
        Workers, as in joblib. With an executor, how many workers to keep busy.
    executor : concurrent.futures.Executor or Dask client, optional
        Where evaluations run. The result depends on neither this nor `n_jobs`.
    checkpoint : path, optional
        A file that records the run as it goes. Fitting again resumes from it.
    allow_pickle : bool, default=False
        Whether a checkpoint may hold pickled path states. Resume only from one that you trust.
    verbose : bool, default=False
        Whether long runs show a progress bar.

    Attributes
    ----------
    samples_ : ndarray
        Inputs in the event, in the user's units. Chains make them correlated. For paths, the
        states at which they entered the event.
    durations_ : ndarray
        For paths, the steps that each took to the event.
    paths_ : list of ndarray
        For a path problem with `keep_paths=True`, the states of each up to the event.
    input_names_ : list of str
    design_point_ : ndarray
        The most likely of `samples_`: for normal inputs, the nearest to the origin.
    importances_ : ndarray
        Each input's share of how far the event moves the inputs' laws.
    levels_ : ndarray
        The levels of the first replicate, in the units of the score.
    diagnostics_ : dict of ndarray
        For the first replicate, by level: "level", "survival", "acceptance", "step",
        "ancestors" (their effective number) and "n_evaluations".
    n_evaluations_ : int
        Rows passed to the score; steps, for paths.
    n_failures_ : int
        Evaluations that failed, under `on_error="event"` or `"safe"`."""


@dataclass(kw_only=True, eq=False, repr=False)
class TailEstimator(BaseEstimator):
    """The base of estimators of probabilities and quantiles."""

    n_replicates: int = 1
    rtol: float | None = None
    max_evaluations: int | None = None
    max_time: float | None = None
    random_state: Any = None
    n_jobs: int | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    allow_pickle: bool = False
    verbose: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = cls.__doc__ and cls.__doc__.replace("{shared}", _SHARED_DOC)

    def fit(self, problem: Any, y: None = None) -> Self:
        """Run on a problem, or on a list of one problem, as a scikit-learn search passes."""
        problem = only_problem(problem, BaseProblem)
        meter, workers = self._new_meter(), Workers(self.n_jobs, self.executor)
        campaign = Campaign(
            entropy_from(self.random_state),
            check_count("n_replicates", self.n_replicates),
            None if self.rtol is None else check_number("rtol", self.rtol, 0),
        )
        target, memory = target_of(problem), self._new_memory(problem)
        target._equip(meter, workers, memory)
        recipe = clone(self)  # without the fitted attributes, since it travels to workers
        workers.context = target, recipe._new_run
        campaign.run = recipe._new_run(target, generator_for(campaign.entropy, 0))
        forget_fit(self)
        bar = ProgressBar(type(self).__name__, bool(self.verbose))
        with workers, contextlib.closing(memory), bar, meter.deferring_interrupts():
            if isinstance(memory, Checkpoint):
                any_seed = not isinstance(self.random_state, int | np.integer)
                campaign = memory.open(campaign, target, lambda: self._new_kernel(target), any_seed)
                meter.has_worked = False
            self._result, outcomes = campaign.complete(recipe._new_run, target, bar)
            self._keep(outcomes, target)
        self.n_evaluations_, self.n_failures_ = meter.n_evaluations, meter.n_failures
        if meter.interrupted:
            raise KeyboardInterrupt("the estimator holds the partial result")
        warn_of(self._result.estimate(self._result.goal, 0.95)[1])
        return self

    def __sklearn_clone__(self) -> Self:
        """Clones share the executor, which can't be copied."""
        params = self.get_params(deep=False)
        return type(self)(
            **{k: v if k == "executor" else clone(v, safe=False) for k, v in params.items()}
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"executor": None}

    def estimate(
        self,
        threshold: float | None = None,
        probability: float | None = None,
        confidence_level: float = 0.95,
    ) -> Estimate:
        """Answer the problem's own question, or another one within the explored range.

        Parameters
        ----------
        threshold : float, optional
            Ask for the probability of the event at this threshold.
        probability : float, optional
            Ask for the least extreme threshold that the score passes strictly with at most this
            probability.
        confidence_level : float, default=0.95
        """
        check_is_fitted(self)
        return answer(self._result, threshold, probability, confidence_level)

    def reliability_index(
        self, threshold: float | None = None, confidence_level: float = 0.95
    ) -> Estimate:
        """Return the generalised reliability index, `-Φ⁻¹(p)`, with its interval."""
        check_is_fitted(self)
        if threshold is None and self._result.goal.threshold is None:
            raise ValueError("reliability_index needs a threshold after a fit for a quantile")
        return as_reliability_index(answer(self._result, threshold, None, confidence_level))

    def rank_inputs(self) -> dict[str, float]:
        """Return `importances_` by the inputs' names, the highest first."""
        check_is_fitted(self)
        if not hasattr(self, "importances_"):
            raise ValueError("a ranking needs samples in the event, of inputs that rarekit knows")
        shares = self.importances_.tolist()
        return dict(sorted(zip(self.input_names_, shares, strict=True), key=lambda item: -item[1]))

    def samples_frame(self) -> Any:
        """Return `samples_` as a pandas DataFrame, under the inputs' names."""
        import pandas

        check_is_fitted(self)
        return pandas.DataFrame(self.samples_, columns=getattr(self, "input_names_", None))

    def tail_curve(
        self, n_points: int = 300, confidence_level: float = 0.95
    ) -> dict[str, np.ndarray]:
        """Return the explored tail: "threshold", "log_value", "log_low" and "log_high"."""
        check_is_fitted(self)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        return self._result.curve(check_count("n_points", n_points, 2), confidence_level)

    def score(self, problem: Any = None, y: None = None) -> float:
        """Return `-log(relative variance × evaluations)` of the fit: higher is better.

        A run that warns scores below -1000, and one whose status is not "ok" scores -3000.
        """
        check_is_fitted(self)
        estimate, doubts = self._result.estimate(self._result.goal, 0.95)
        if estimate.status != "ok":
            return 3 * _FAILED_SCORE
        n = max(estimate.n_evaluations, 1)
        cost = math.log(min(max(estimate.relative_error, 1 / n), 1e100) ** 2 * n)
        return 2 * _FAILED_SCORE - cost if doubts else -cost

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if hasattr(self, "n_evaluations_") and "text/html" in bundle:
            estimate, doubts = self._result.estimate(self._result.goal, 0.95)
            lines = [f"Estimate: {estimate}", *(f"Warning: {doubt}" for doubt in doubts)]
            bundle["text/html"] += "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return bundle

    def _new_run(self, target: Target, rng: np.random.Generator) -> Run:
        """Check the estimator's own parameters, and set up one replicate."""
        raise NotImplementedError

    def _new_kernel(self, target: Target) -> Any:
        """Return the prepared kernel of a run, if it has one."""

    def _new_memory(self, problem: Any) -> Memory:
        allow_pickle = check_flag("allow_pickle", self.allow_pickle)
        if self.checkpoint is None:
            return Memory()
        path = checked_path("checkpoint", self.checkpoint)
        return Checkpoint(path, identity_of(self, problem), allow_pickle)

    def _new_meter(self) -> Meter:
        meter = Meter()
        if self.max_evaluations is not None:
            meter.max_evaluations = check_count("max_evaluations", self.max_evaluations)
        if self.max_time is not None:
            meter.max_time = check_number("max_time", self.max_time, 0)
        return meter

    def _keep(self, outcomes: list[Outcome], target: Target) -> None:
        goal, samples = self._result.goal, join([outcome.samples for outcome in outcomes])
        level = goal.level
        if goal.threshold is None:
            level = goal.level_of(goal.sign * self._result.quantile_level(goal.log_probability))
        in_event = samples.take(np.flatnonzero(samples.scores > level))
        for name, value in target._describe(in_event, level).items():
            setattr(self, name, value)
        if outcomes[0].glimpses:
            seen = join(outcomes[0].glimpses)
            self._level_samples = target._to_user(seen.states), goal.to_user(seen.scores)
        self.levels_ = outcomes[0].levels
        self.diagnostics_ = outcomes[0].diagnostics


def forget_fit(estimator: BaseEstimator) -> None:
    private = "_result", "_poisson_result", "_level_samples"
    for name in [name for name in vars(estimator) if name.endswith("_") or name in private]:
        delattr(estimator, name)


def only_problem(problem: Any, kind: type) -> Any:
    """Return the problem, which a scikit-learn search wraps in a list."""
    if isinstance(problem, list | tuple | np.ndarray) and len(problem) == 1:
        problem = problem[0]
    if not isinstance(problem, kind):
        wanted = kind.__name__.removeprefix("Base")
        raise TypeError(f"problem must be a {wanted}, or a list of one, got {problem!r:.200}")
    return problem


def answer(
    result: Result, threshold: float | None, probability: float | None, confidence_level: float
) -> Estimate:
    confidence_level = check_number("confidence_level", confidence_level, 0, 1)
    asked = result.goal
    if threshold is not None or probability is not None:
        asked = Goal.checked(asked.event, threshold, probability)
    estimate, doubts = result.estimate(asked, confidence_level)
    warn_of(doubts, stacklevel=4)
    return estimate


def warn_of(doubts: list[str], stacklevel: int = 3) -> None:
    for doubt in doubts:
        warnings.warn(doubt, EstimateWarning, stacklevel=stacklevel)
