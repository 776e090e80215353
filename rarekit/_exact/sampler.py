"""Exact draws from the path distribution of a Feynman-Kac model."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from joblib import delayed, effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rarekit._exact.calibration import calibrate
from rarekit._exact.coupling import Draw, draw_some
from rarekit._exact.forest import OffspringPlan
from rarekit._exact.means import constant_from_leaves, mean_of
from rarekit._exceptions import LimitReached, SamplingError, warn_of
from rarekit._fitting import CONFIDENCE_LEVEL, forget_fit, only_problem
from rarekit._numerics import entropy_from, generator_for
from rarekit._parallel import results_of
from rarekit._progress import ProgressBar
from rarekit.extending import Estimate, stored
from rarekit.problems._feynman_kac import FeynmanKacModel
from rarekit.validation import as_numbers, check_callable, check_count, check_n_jobs, check_number

# For models in plain Python, and for compiled ones:
_NODES_PER_TASK = 2e4, 1e6  # about a tenth of a second
_MAX_FOREST_SIZE = 10**7, 10**10  # a few minutes
_TASKS_PER_WORKER = 4  # at least, so that the workers end together
_MAX_DRAWS_PER_TASK = 500  # so that the progress bar moves


@stored("perfect-branching-sampler")
@dataclass(kw_only=True, eq=False, repr=False)
class PerfectBranchingSampler(BaseEstimator):
    """Exact, independent paths of a `FeynmanKacModel`, by coupling from the past.

    A Metropolis-Hastings chain on paths takes its proposals from a branching particle system. Its
    moves are drawn backward in time until one is accepted from every path, which a dominating
    forest shows. The chain is then run forward from that move.

    Parameters
    ----------
    n_samples : int, default=100
        The paths to draw.
    n_roots : int, optional
        The roots of each forest. It changes the cost, never the distribution. By default a pilot
        chooses.
    max_forest_size : int, optional
        The most nodes of one forest: by default 1e7 in plain Python, and 1e10 if compiled.
    max_coupling_time : int, default=100_000
        The most moves into the past for one draw.
    random_state : int, Generator, RandomState or None, default=None
        The seed. NumPy's global state is never used.
    n_jobs : int, optional
        Workers, as in joblib. The draws do not depend on it.
    verbose : bool, default=False
        Whether long runs show a progress bar.

    Attributes
    ----------
    samples_ : ndarray of shape (n_samples, ...)
        One path a row. After a limit or Ctrl-C, the draws that were finished.
    n_roots_ : int
        The roots that each forest had.
    n_evaluations_ : int
        The nodes visited, the pilot's included.
    diagnostics_ : dict of ndarray
        For each draw: "coupling_time", "forest_size" (all nodes visited) and "bound" (the leaves of
        the bound at the move that coupled).

    See Also
    --------
    FeynmanKacModel : The models that it takes.

    References
    ----------
    .. [1] C. Andrieu, N. Chopin, A. Doucet and S. Rubenthaler, "Exact sampling using branching
       particle simulation", 2012, hal-00737040.

    Examples
    --------
    >>> import rarekit as rk
    >>> walk = rk.get_problem("uniform-self-avoiding-walk", n_steps=20)
    >>> rk.PerfectBranchingSampler(n_samples=5, random_state=0).fit(walk).samples_.shape
    (5, 21, 2)
    """

    n_samples: int = 100
    n_roots: int | None = None
    max_forest_size: int | None = None
    max_coupling_time: int = 100_000
    random_state: Any = None
    n_jobs: int | None = None
    verbose: bool = False

    def fit(self, problem: Any, y: None = None) -> Self:
        """Draw the samples.

        Parameters
        ----------
        problem : FeynmanKacModel
            Or a list of one.
        y : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        self
            The fitted sampler.
        """
        model = only_problem(problem, FeynmanKacModel)
        n = check_count("n_samples", self.n_samples)
        n_roots = None if self.n_roots is None else check_count("n_roots", self.n_roots)
        max_moves = check_count("max_coupling_time", self.max_coupling_time)
        is_compiled, n_jobs = model.compiled() is not None, check_n_jobs(self.n_jobs)
        max_size = _MAX_FOREST_SIZE[is_compiled]
        if self.max_forest_size is not None:
            max_size = check_count("max_forest_size", self.max_forest_size)
        entropy = entropy_from(self.random_state)
        forget_fit(self)
        plan, n_pilot_nodes = calibrate(model, n_roots, max_size, generator_for(entropy, 0))
        draws: list[Draw] = []
        try:
            with (
                ProgressBar(type(self).__name__, bool(self.verbose)) as bar,
                contextlib.closing(_draw_in_tasks(plan, entropy, n, max_moves, n_jobs)) as tasks,
            ):
                for finished, error in tasks:
                    if finished and not draws and effective_n_jobs(n_jobs) > 1:
                        _check_worker(finished[0], plan, entropy, max_moves)
                    draws += finished
                    if error is not None:
                        raise error
                    if bar.is_due:
                        bar.show(len(draws) / n, f"{len(draws):,} of {n:,} draws")
        except (LimitReached, KeyboardInterrupt) as stop:
            if draws:
                self._keep(draws, plan, n_pilot_nodes, "budget")
                stop.add_note(f"The first {len(draws)} draws are kept in samples_.")
                if isinstance(stop, SamplingError):
                    stop.samples = self.samples_
            raise
        self._keep(draws, plan, n_pilot_nodes, "ok")
        return self

    def estimate(
        self, function: Callable[[np.ndarray], Any], confidence_level: float = CONFIDENCE_LEVEL
    ) -> Estimate:
        """Estimate the mean of a function of the path.

        Parameters
        ----------
        function : callable
            Maps `samples_` to an array of shape (n_samples,).
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate
            The mean, with Student's interval; or a binomial one, for zeros and ones.
        """
        check_is_fitted(self)
        check_callable("function", function)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        returned = function(self.samples_.copy())
        values = as_numbers("function", returned, len(self.samples_), lambda: self.samples_, "")
        estimate, warnings = mean_of(values, confidence_level, self.n_evaluations_, self._status)
        warn_of(warnings + self._warnings)
        return estimate

    def normalizing_constant(self, confidence_level: float = CONFIDENCE_LEVEL) -> Estimate:
        """Estimate Z, the mean product of the potentials under the Markov chain.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate
            From the leaves of all the trees that were grown.
        """
        check_is_fitted(self)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        estimate, warnings = constant_from_leaves(
            self._leaf_moments, self._log_scale, confidence_level, self.n_evaluations_, self._status
        )
        warn_of(warnings + self._warnings)
        return estimate

    @property
    def _warnings(self) -> list[str]:
        stopped = "Sampling stopped early, so the draws lean toward those that couple quickly."
        return [] if self._status == "ok" else [stopped]

    def _keep(
        self, draws: list[Draw], plan: OffspringPlan, n_pilot_nodes: int, status: str
    ) -> None:
        samples = [draw.sample for draw in draws]
        try:
            self.samples_ = np.array(samples)
        except ValueError:  # states of different shapes
            self.samples_ = np.fromiter(samples, dtype=object)
        times, sizes, bounds = np.array([(d.coupling_time, d.n_nodes, d.bound) for d in draws]).T
        self.diagnostics_ = {"coupling_time": times, "forest_size": sizes, "bound": bounds}
        self.n_roots_ = plan.n_roots
        self.n_evaluations_ = n_pilot_nodes + sum(draw.n_nodes for draw in draws)
        self._leaf_moments = np.sum([draw.leaf_moments for draw in draws], axis=0)
        self._log_scale, self._status = float(np.log(plan.scales).sum()), status


def _check_worker(first: Draw, plan: OffspringPlan, entropy: int, max_moves: int) -> None:
    """Make the first draw again here. Compiled models run on threads, so they need no check."""
    if plan.model.compiled() is None:
        again, _ = draw_some(plan, entropy, range(1), max_moves)
        if [(own.n_nodes, own.bound) for own in again] != [(first.n_nodes, first.bound)]:
            raise SamplingError(
                "The workers don't compute what this process does: one seed gave two draws. Keep "
                "the model's values in its attributes, and take all its randomness from rng."
            )


def _draw_in_tasks(
    plan: OffspringPlan, entropy: int, n: int, max_moves: int, n_jobs: int | None
) -> Any:
    is_compiled = plan.model.compiled() is not None
    affordable = int(_NODES_PER_TASK[is_compiled] / (plan.n_roots * plan.model.length))
    even = math.ceil(n / (_TASKS_PER_WORKER * effective_n_jobs(n_jobs)))
    size = min(affordable, even, _MAX_DRAWS_PER_TASK) or 1
    spans = (range(start, min(start + size, n)) for start in range(0, n, size))
    # Compiled loops release the interpreter, so threads serve, and compile only once.
    calls = (delayed(draw_some)(plan, entropy, span, max_moves) for span in spans)
    return results_of(calls, n_jobs, ordered=True, prefer="threads" if is_compiled else None)
