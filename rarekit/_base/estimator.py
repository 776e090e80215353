"""The interface that all estimators of a tail share."""

import contextlib
import copy
import functools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone

import rarekit
from rarekit._base.answers import Answers
from rarekit._base.checkpoint import Checkpoint
from rarekit._base.docstrings import filled
from rarekit._base.findings import findings
from rarekit._base.loop import Loop
from rarekit._base.replicates import Replicates
from rarekit._base.run import Outcome, Run
from rarekit._evaluation.budget import Budget
from rarekit._evaluation.journal import Journal
from rarekit._evaluation.simulations import DrawsVary
from rarekit._evaluation.target import PathTarget, Target, evaluator_of, forms_of, target_of
from rarekit._evaluation.workers import Workers
from rarekit._exceptions import warn_of
from rarekit._fitting import clone_sharing_executor, forget_fit, only_problem
from rarekit._isolation import quiet_arithmetic
from rarekit._numerics import entropy_from, generator_for
from rarekit._progress import ProgressBar
from rarekit._results.result import Result
from rarekit._storage.archive import checked_path
from rarekit.problems._problem import BaseProblem
from rarekit.validation import check_count, check_flag, check_number


class _NoModes:
    """A descriptor that says why `modes_` is missing, until a fit sets that attribute."""

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        raise AttributeError(
            "modes_ needs a finished fit with scout=True, on inputs that map to normals or on "
            "Bernoulli inputs that are not all fair, and at most 1,000 if sparse"
        )


@dataclass(kw_only=True, eq=False, repr=False)
class TailEstimator(Answers):
    """The base of estimators of probabilities and quantiles.

    A subclass is a dataclass like this one, marked with `stored`. It adds its parameters as
    fields, and writes `new_run`. Budgets, replicates, workers and checkpoints come from here.

    The other hooks are optional. A fit calls `seed_parameter`, `check_problem`, `new_run` for each
    replicate, `continued_run`, `review`, `fitted_attributes` and `finish_fit`, in that order. The
    last two get the fitted estimator; `new_run`, `continued_run` and `review` get a clone.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    growing_parameters : tuple of str
        A class attribute: the numeric parameters that may be raised when a checkpoint is resumed.
        `continued_run` then does the further work.
    unsaved_attributes : tuple of str
        A class attribute: the fitted attributes that `save` leaves out.
    prefers_traces : bool
        A class attribute: whether a simulator's draws come as traces even if they are fixed, where
        many of them come from the same places and the budget is large.

    See Also
    --------
    Run : The state and the step of one replicate.
    Outcome : What one replicate found.
    """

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

    modes_ = _NoModes()
    growing_parameters: ClassVar[tuple[str, ...]] = ()
    unsaved_attributes: ClassVar[tuple[str, ...]] = ()
    prefers_traces: ClassVar[bool] = False
    _steers = True  # whether it gains from choosing a simulator's draws
    _ungranted = "allow_pickle", "checkpoint", "executor"  # parameters that no file may set

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = cls.__doc__ and filled(cls.__doc__)

    def new_run(self, target: Target, rng: np.random.Generator) -> Run:
        """Check the estimator's own parameters, and set up one replicate. Evaluate nothing.

        Parameters
        ----------
        target : Target
            The problem, as runs and kernels see it.
        rng : Generator
            The replicate's own generator, which the run keeps.

        Returns
        -------
        Run
            The replicate, before its first step.
        """
        raise NotImplementedError(f"{type(self).__name__} must define new_run(target, rng)")

    def review(
        self, outcomes: list[Outcome], result: Result, target: Target, rng: np.random.Generator
    ) -> None:
        """Check the finished replicates; optional.

        It may evaluate, and add warnings or modes to the first outcome.

        Parameters
        ----------
        outcomes : list of Outcome
            One for each finished replicate.
        result : Result
            The pooled replicates.
        target : Target
            The problem, as runs and kernels see it.
        rng : Generator
            The source of all randomness.
        """

    def fitted_attributes(self, outcomes: list[Outcome], result: Result) -> dict[str, Any]:
        """Return further attributes of the fit, as from the outcomes' `extras`; optional.

        Parameters
        ----------
        outcomes : list of Outcome
            One for each finished replicate.
        result : Result
            The pooled replicates.

        Returns
        -------
        dict
            The attributes by name. By default there are none.
        """
        return {}

    def fit(self, problem: Any, y: None = None) -> Self:
        """Estimate the problem's probability or quantile.

        Parameters
        ----------
        problem : Problem, PathProblem or SimulationProblem
            Or a list of one, as a scikit-learn search passes.
        y : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        self
            The fitted estimator, whose `estimate` gives the answer.
        """
        return self.fit_given(only_problem(problem, BaseProblem))

    def check_problem(self, target: Target) -> None:
        """Raise an error if the problem does not suit the estimator; optional.

        It is called once for each fit, before any evaluation. By default it checks that a path
        problem's start is sound, so an override should usually call it too.

        Parameters
        ----------
        target : Target
            The problem, as runs and kernels see it.
        """
        if isinstance(target, PathTarget):
            target.dynamics.check_start()

    def continued_run(self, outcomes: list[Outcome], target: Target) -> Run | None:
        """Go on from the finished replicates, as toward `rtol` or a larger size; optional.

        It is asked whenever the replicates are all finished, also in a resumed checkpoint. To go on
        with a run, keep it in its outcome's `extras`.

        Parameters
        ----------
        outcomes : list of Outcome
            One for each finished replicate.
        target : Target
            The problem, as runs and kernels see it.

        Returns
        -------
        Run or None
            A run whose outcome replaces all of `outcomes`; or None, the default, to let them stand.
        """
        return None

    def template_runs(self, target: Target, **given: Any) -> Iterator[Run]:
        """Yield new runs that hold each `Rebuilt` object that a checkpoint may need; optional.

        A checkpoint keeps only the plain attributes of a kernel or another `Rebuilt` object, and
        sets them on a new one of the same class. Override this if a run acquires such objects after
        `new_run`.

        Parameters
        ----------
        target : Target
            The problem, as runs and kernels see it.
        **given
            The keywords of `fit_given`.

        Yields
        ------
        Run
            By default, one from `new_run`.
        """
        yield self.new_run(target, np.random.default_rng(0), **given)

    def finish_fit(self, outcomes: list[Outcome], target: Target) -> None:
        """Set the fitted attributes that need the problem; optional.

        It is called last, when `result_` and the other attributes are set.

        Parameters
        ----------
        outcomes : list of Outcome
            One for each finished replicate.
        target : Target
            The problem, as runs and kernels see it.
        """

    def seed_parameter(self) -> Any:
        """Return the parameter that seeds the fit; optional.

        Returns
        -------
        int, Generator, RandomState or None
            By default `random_state`. An estimator that wraps another may return that one's.
        """
        return self.random_state

    def fit_given(self, problem: Any, **given: Any) -> Self:
        """Fit with further data, for a subclass whose own `fit` takes more than the problem.

        Parameters
        ----------
        problem : Problem, PathProblem or SimulationProblem
            The problem itself, as from `rarekit.extending.only_problem`.
        **given
            Keywords for `new_run`. A checkpoint is resumed only if they are the same.

        Returns
        -------
        self
            The fitted estimator.
        """
        budget, workers = self._new_budget(), Workers(self.n_jobs, self.executor)
        replicates, checkpoint = self._new_replicates(), self._new_checkpoint()
        # A checkpoint goes on under any budget, so its trial calls must not depend on one.
        n_samples = getattr(self, "n_samples", math.inf)
        n_planned = n_samples if checkpoint else min(n_samples, budget.max_evaluations)
        may_trace = self.prefers_traces and not (checkpoint and checkpoint.exists)
        for form in forms_of(problem, budget, n_planned, may_trace):
            budget.n_preliminary = budget.n_evaluations
            with contextlib.suppress(DrawsVary):
                self._fit_form(form, given, budget, workers, copy.deepcopy(replicates))
                break
            workers = Workers(self.n_jobs, self.executor)
        if budget.interrupted:
            raise KeyboardInterrupt("the estimator holds the partial result")
        warn_of(self.doubts(), stacklevel=4)
        return self

    def _fit_form(
        self,
        problem: Any,
        given: dict[str, Any],
        budget: Budget,
        workers: Workers,
        replicates: Replicates,
    ) -> None:
        checkpoint = self._new_checkpoint()
        journal = checkpoint.journal if checkpoint else Journal()
        evaluator = evaluator_of(problem, budget, workers, journal)
        target = target_of(problem, evaluator)
        self.check_problem(target)
        unfitted = clone(self)  # without the fitted attributes, since it travels to workers
        if self.max_evaluations is not None:  # it plans with what is left
            unfitted.max_evaluations -= budget.n_preliminary
        new_run = functools.partial(unfitted.new_run, **given)
        workers.context = evaluator, new_run
        replicates.run = new_run(target, generator_for(replicates.entropy, 0))
        forget_fit(self)
        bar = ProgressBar(type(self).__name__, bool(self.verbose))
        with workers, bar, budget.deferring_interrupts(), contextlib.ExitStack() as stack:
            stack.enter_context(quiet_arithmetic())
            if checkpoint:
                stack.callback(checkpoint.close)
                replicates = checkpoint.open(replicates, self, given, target, evaluator)
                stack.enter_context(checkpoint.discarded_if_draws_vary())
            loop = Loop(replicates, unfitted, new_run, target, evaluator, checkpoint, bar)
            self._result, outcomes = loop.complete()
            fitted = findings(outcomes, self._result, target)
            self.__dict__.update(fitted | self.fitted_attributes(outcomes, self._result))
            self.n_evaluations_, self.n_failures_ = budget.n_evaluations, budget.n_failures
            self._origin = problem.name, replicates.entropy, rarekit.__version__
            self.finish_fit(outcomes, target)

    def __sklearn_clone__(self) -> Self:
        return clone_sharing_executor(self)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"executor": None}

    def _new_budget(self) -> Budget:
        n, seconds = self.max_evaluations, self.max_time
        n_most = math.inf if n is None else check_count("max_evaluations", n)
        return Budget(n_most, math.inf if seconds is None else check_number("max_time", seconds, 0))

    def _new_replicates(self) -> Replicates:
        entropy = entropy_from(self.seed_parameter())
        n = check_count("n_replicates", self.n_replicates)
        rtol = None if self.rtol is None else check_number("rtol", self.rtol, 0)
        return Replicates(entropy, n, rtol)

    def _new_checkpoint(self) -> Checkpoint | None:
        allow_pickle = check_flag("allow_pickle", self.allow_pickle)
        if self.checkpoint is None:
            return None
        return Checkpoint(checked_path("checkpoint", self.checkpoint), allow_pickle)


TailEstimator.__doc__ = TailEstimator.__doc__ and filled(TailEstimator.__doc__)
