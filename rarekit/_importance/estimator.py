"""Importance sampling from a density that is fitted to what splitting finds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._distributions.bernoulli import Bernoulli, are_fair
from rarekit._distributions.exponential_families import has_many_marginals
from rarekit._fitting import N_RESEEDED
from rarekit._importance.allotted import AllottedSplitting
from rarekit._importance.budget import Allocation
from rarekit._importance.exploration import Exploration
from rarekit._importance.run import ImportanceExtras, ImportanceRun
from rarekit._importance.simulators import EXPLORING_SHARE, TraceImportanceRun
from rarekit._splitting import AdaptiveSplitting, SplittingEstimator
from rarekit.extending import (
    N_RECHECKED,
    Outcome,
    Result,
    Run,
    TailEstimator,
    Target,
    planned_limit,
    prepared_kernel,
    require_memory,
    stored,
)
from rarekit.validation import check_count, check_flag

_LEAST_SAMPLES = 100  # fewer can't explore and then draw
_EVALUATIONS_PER_PARTICLE = 16  # of the explorer: about what reaching 1e-8 takes
_MANY_INPUTS = 100  # with more, a low-rank fit or a search by finite differences may fail
_LEAST_ANNEALING, _ANNEALING_SHARES = 100, (0.04, 0.12)  # for each bit; limits, of the budget
_PARTICLES = 200, 50_000  # fewer lose modes, and more fit no better density
_TRACE_PARTICLES = 50, 20_000  # the same for a simulator, whose calls may be few
_TRACE_SURVIVAL = 0.3  # shallow levels give the kernel more survivors to fit its density to
_FEW_PARTICLES = 1000  # up to here the budget is tight, and levels are deeper to save on it


@stored("splitting-importance-sampling")
@dataclass(kw_only=True, eq=False, repr=False)
class SplittingImportanceSampling(TailEstimator):
    """Adaptive multiple importance sampling, after a short splitting run has found the event.

    For inputs that map to standard normals, for bits, and for simulators. It finds the failure
    modes, fits a mixture of importance densities to them on pilot samples, and spends the rest on
    independent weighted draws. The densities lie at design points or within minimal cut sets,
    follow curved limit states, and with many inputs tilt each by its term in an additive model of
    the score. For a simulator they are hidden Markov chains over its draws. If the weights fail
    their checks, the estimate is that of the method that explored, with a warning.

    Parameters
    ----------
    n_samples : int, default=50_000
        The evaluations of one replicate, exploration included. If exploration takes more than
        three quarters, the draws still get a quarter; with hundreds of modes among hundreds of
        inputs, a replicate can take six times as many. Without a checkpoint, the fit plans to end
        within `max_evaluations`.
    explorer : splitting estimator, optional
        Only its algorithm's parameters count. By default an `AdaptiveSplitting` sized to take at
        most 40% of `n_samples`, or 12% on a model with many inputs. On many bits with a
        pass-or-fail score, noise annealing takes over from it.
    scout : bool, default=True
        Whether to search for failure modes that the score does not point to, and aim draws at each.
    {parameters}

    Attributes
    ----------
    {samples_}
    {input_names_}
    {modes_}
    {design_point_}
    {importances_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}
    fell_back_ : bool
        Whether any replicate gave the estimate of splitting or of noise annealing.
    checks_ : dict
        Of the first replicate's final sample, if it got to that: "effective_sample_size",
        "tail_shape" (of the weights; heavy past 0.7) and "disagreement" (with the explorer, in
        standard errors; suspect past 4). A simulator whose draws vary has "coverage" in place of
        the shape: the share of the event that the draws reach, by Markov chains within it.

    See Also
    --------
    AdaptiveSplitting : The explorer by itself, which also takes paths.
    ActiveLearning : For scores that allow only hundreds of evaluations.
    AutoEstimator : Chooses among these, for a budget.

    References
    ----------
    .. [1] F. Cérou, P. Del Moral, T. Furon and A. Guyader, "Sequential Monte Carlo for rare event
       estimation", Statistics and Computing, 2012. The explorer's method.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=5)
    >>> f"{rk.SplittingImportanceSampling(random_state=0).fit(problem).estimate().value:.1e}"
    '2.9e-07'
    """

    n_samples: int = 50_000
    explorer: SplittingEstimator | None = None
    scout: bool = True

    prefers_traces = True

    def new_run(self, target: Target, rng: np.random.Generator) -> Run:
        if target.has_traces:
            return self._run_on_traces(target, rng)
        if not (target.is_normal or isinstance(getattr(target.problem, "inputs", 0), Bernoulli)):
            raise ValueError(
                "SplittingImportanceSampling needs Bernoulli inputs or inputs that map to standard "
                f"normals, which {target.problem!r} does not have; use AdaptiveSplitting"
            )
        require_memory("n_samples", min(self._budget(), 2 * target.max_rows), target.particle_bytes)
        n = self._budget()
        budget = Allocation(n, n - N_RECHECKED, self._ceiling() - N_RECHECKED, _is_large(target))
        explorer, n_annealing = self._explorer(target, budget), self._n_annealing(target, budget)
        first, reserve = (explorer.new_climb(target, rng) for _ in range(2))
        return ImportanceRun(
            rng=rng,
            budget=budget,
            exploration=Exploration(first, self.explorer is None, n_annealing),
            reserve=reserve,
            seeks_modes=check_flag("scout", self.scout),
        )

    def fitted_attributes(
        self, outcomes: list[Outcome[ImportanceExtras]], result: Result
    ) -> dict[str, Any]:
        fell_back = any(outcome.extras["fell_back"] for outcome in outcomes)
        return {"fell_back_": fell_back, "checks_": outcomes[0].extras["checks"]}

    def _run_on_traces(self, target: Target, rng: np.random.Generator) -> TraceImportanceRun:
        n, scout = self._budget() - N_RECHECKED, check_flag("scout", self.scout)
        n -= N_RESEEDED * target.problem.inputs.has_seeds
        allowance = EXPLORING_SHARE * n
        size = min(allowance // _EVALUATIONS_PER_PARTICLE, target.max_particles)
        n_particles = int(np.clip(size, *_TRACE_PARTICLES))
        default = AdaptiveSplitting(
            n_particles=n_particles, survival=_TRACE_SURVIVAL, n_steps=1, scout=scout
        )
        explorer = self._given_explorer() or default
        first, reserve = (explorer.new_run(target, rng) for _ in range(2))
        allotted = AllottedSplitting(run=first, allowance=math.inf if self.explorer else allowance)
        return TraceImportanceRun(
            rng=rng,
            n_samples=n,
            explorer=allotted,
            reserve=reserve,
            searcher=default.new_climb(target, rng) if scout else None,
            kernel=prepared_kernel("trace-metropolis", target).set_params(jumps=False),
        )

    def _ceiling(self) -> float:
        return max(planned_limit(self), _LEAST_SAMPLES)

    def _budget(self) -> int:
        return int(min(check_count("n_samples", self.n_samples, _LEAST_SAMPLES), self._ceiling()))

    def _n_annealing(self, target: Target, budget: Allocation) -> int:
        if target.is_normal or not budget.is_large or are_fair(target.problem.inputs):
            return 0
        least = _LEAST_ANNEALING * target.problem.inputs.dim
        return int(np.clip(least, *np.multiply(_ANNEALING_SHARES, budget.planned)))

    def _explorer(self, target: Target, budget: Allocation) -> SplittingEstimator:
        if given := self._given_explorer():
            return given
        n = min(budget.n_exploring // _EVALUATIONS_PER_PARTICLE, target.max_rows)
        n = int(np.clip(n, *_PARTICLES))
        if budget.is_large:  # the kernel then has no jumps, and needs its longer chains
            return AdaptiveSplitting(n_particles=n)
        survival = 0.2 if n > _FEW_PARTICLES else 0.1
        return AdaptiveSplitting(n_particles=n, survival=survival, n_steps=1)

    def _given_explorer(self) -> SplittingEstimator | None:
        if self.explorer is None:
            return None
        if not isinstance(self.explorer, SplittingEstimator):
            raise TypeError(f"explorer must be a splitting estimator, got {self.explorer!r}")
        for name, default in TailEstimator().get_params().items():
            if name not in ("random_state", "verbose") and getattr(self.explorer, name) != default:
                raise ValueError(f"explorer's {name} does not apply; set it on this estimator")
        return self.explorer


def _is_large(target: Target) -> bool:
    """Return whether the inputs are so many that they may be best tilted one by one."""
    return (inputs := target.problem.inputs).dim > _MANY_INPUTS or has_many_marginals(inputs)
