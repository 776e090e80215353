"""Exact draws from the path law of a Feynman-Kac model."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rarekit._exceptions import LimitReached, SamplingError
from rarekit._forests.calibration import calibrate
from rarekit._forests.coupling import Draw, draw_some
from rarekit._forests.forest import Plan
from rarekit._results.estimate import Estimate
from rarekit._results.means import constant_from_leaves, mean_of
from rarekit._runs.progress import ProgressBar
from rarekit._validation import (
    check_callable,
    check_count,
    check_n_jobs,
    check_number,
    entropy_from,
    generator_for,
)
from rarekit.estimators._base import forget_fit, only_problem, warn_of
from rarekit.problems._feynman_kac import FeynmanKacModel
from rarekit.problems._scoring import as_numbers

_NODES_PER_TASK = 1e6


@dataclass(kw_only=True, eq=False, repr=False)
class PerfectBranchingSampler(BaseEstimator):
    """Exact, independent paths of a `FeynmanKacModel`, by coupling from the past.

    Parameters
    ----------
    n_samples : int, default=100
    n_roots : int, optional
        The roots of each forest. It changes the cost, never the law. By default a pilot chooses.
    max_forest_size : int, optional
        The most nodes of one forest: by default 1e7 in plain Python, and 1e10 if compiled.
    max_coupling_time : int, default=100_000
        The most moves into the past for one draw.
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int, optional
        Workers, as in joblib. The draws do not depend on it.
    verbose : bool, default=False
        Whether long runs show a progress bar.

    Attributes
    ----------
    samples_ : ndarray
        One path a row. After a limit or Ctrl-C, the draws that were finished.
    n_roots_ : int
    n_evaluations_ : int
        The nodes visited, the pilot's included.
    diagnostics_ : dict of ndarray
        For each draw: "coupling_time", "forest_size" (all nodes visited) and "bound" (the leaves
        of the bound at the move that coupled).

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
        """Draw from a model, or from a list of one model."""
        model = only_problem(problem, FeynmanKacModel)
        n = check_count("n_samples", self.n_samples)
        n_roots = None if self.n_roots is None else check_count("n_roots", self.n_roots)
        max_moves = check_count("max_coupling_time", self.max_coupling_time)
        is_compiled, n_jobs = model.compiled() is not None, check_n_jobs(self.n_jobs)
        max_size = 10**10 if is_compiled else 10**7
        if self.max_forest_size is not None:
            max_size = check_count("max_forest_size", self.max_forest_size)
        entropy = entropy_from(self.random_state)
        forget_fit(self)
        plan, n_pilot_nodes = calibrate(model, n_roots, max_size, generator_for(entropy, 0))

        affordable = _NODES_PER_TASK * (1 if is_compiled else 0.02) / (plan.n_roots * model.length)
        size = max(min(int(affordable), math.ceil(n / (4 * effective_n_jobs(n_jobs))), 500), 1)
        tasks = (
            delayed(draw_some)(plan, entropy, range(start, min(start + size, n)), max_moves)
            for start in range(0, n, size)
        )
        # Compiled loops release the interpreter, so threads serve, and compile only once.
        parallel = Parallel(
            n_jobs, return_as="generator", prefer="threads" if is_compiled else None
        )
        draws: list[Draw] = []
        try:
            with (
                ProgressBar(type(self).__name__, bool(self.verbose)) as bar,
                warnings.catch_warnings(),
            ):
                warnings.filterwarnings("ignore", ".*tasks.*", UserWarning, "joblib")  # on an error
                for finished, error in parallel(tasks):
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
        self, function: Callable[[np.ndarray], Any], confidence_level: float = 0.95
    ) -> Estimate:
        """Return the mean of `function(samples_)`, which gives one value a sample."""
        check_is_fitted(self)
        check_callable("function", function)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        returned = function(self.samples_.copy())
        values = as_numbers("function", returned, len(self.samples_), lambda: self.samples_, "")
        estimate, doubts = mean_of(values, confidence_level, self.n_evaluations_, self._status)
        warn_of(doubts + self._doubts)
        return estimate

    def normalizing_constant(self, confidence_level: float = 0.95) -> Estimate:
        """Return the mean product of the potentials under the Markov chain."""
        check_is_fitted(self)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        estimate, doubts = constant_from_leaves(
            self._leaf_moments, self._log_scale, confidence_level, self.n_evaluations_, self._status
        )
        warn_of(doubts + self._doubts)
        return estimate

    @property
    def _doubts(self) -> list[str]:
        stopped = "Sampling stopped early, so the draws lean toward those that couple quickly."
        return [] if self._status == "ok" else [stopped]

    def _keep(self, draws: list[Draw], plan: Plan, n_pilot_nodes: int, status: str) -> None:
        samples = [draw.sample for draw in draws]
        try:
            self.samples_ = np.array(samples)
        except ValueError:  # states of different shapes
            self.samples_ = np.fromiter(samples, dtype=object)
        self.diagnostics_ = {
            "coupling_time": np.array([draw.coupling_time for draw in draws]),
            "forest_size": np.array([draw.n_nodes for draw in draws]),
            "bound": np.array([draw.bound for draw in draws]),
        }
        self.n_roots_ = plan.n_roots
        self.n_evaluations_ = n_pilot_nodes + sum(draw.n_nodes for draw in draws)
        self._leaf_moments = np.sum([draw.leaf_moments for draw in draws], axis=0)
        self._log_scale, self._status = float(np.log(plan.scales).sum()), status
