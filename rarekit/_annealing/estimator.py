"""The estimator that anneals the noise."""

import math
from dataclasses import dataclass

import numpy as np

from rarekit._annealing.run import AnnealingRun
from rarekit._annealing.schedule import AnnealingSchedule
from rarekit._annealing.single_bits import CHECKING_SHARE, single_bit_warnings
from rarekit._distributions.bernoulli import Bernoulli
from rarekit._distributions.bit_lists import is_listed
from rarekit._modes.review import n_scouting
from rarekit.extending import (
    N_RECHECKED,
    Kernel,
    NoiseCurveMixin,
    Outcome,
    Particles,
    Result,
    Run,
    TailEstimator,
    Target,
    planned_limit,
    require_memory,
    scout_after,
    stored,
    tiltable_kernel,
)
from rarekit.validation import check_count, check_flag

_MOST_ROWS = 20_000  # of a batch or a population of our own size; more only leave the cache
_USED = 0.96  # of the evaluations that `annealing_within` is given


@stored("noise-annealing")
@dataclass(kw_only=True, eq=False, repr=False)
class NoiseAnnealing(NoiseCurveMixin, TailEstimator):
    """Population annealing of the odds of `Bernoulli` inputs, which needs only pass or fail.

    It multiplies the odds of all bits by one factor, until plain draws often fall in the event.
    Then it takes that factor back to 1 in small steps, with particles that stay in the event. A
    step from `s` to `t` weights a particle that has `k` bits set by `(t / s) ** k`, and the mean
    weights multiply into the probability. The factor is below 1 if that makes the event common.

    Parameters
    ----------
    n_particles : int, default=2000
        The size of the population.
    n_steps : int, optional
        Moves of each particle, while the log of the factor changes by one over the standard
        deviation of `k`. By default the kernel decides. Without a checkpoint, a replicate takes
        fewer moves and particles if it must, to end within `max_evaluations`.
    kernel : Kernel or str, default="auto"
        `BitExchange`, `CoordinateRefresh`, `Gibbs`, their names, or a kernel that defines `propose`
        for the bits as they are. "auto" is the first, unless the score has its own `sweep`.
    scout : bool, default=True
        Whether to search for failure modes that the particles missed. Past 1,000 sparse bits, it
        only tries the rarest ones singly.
    {parameters}

    Attributes
    ----------
    noise_range_ : tuple of float
        The least and the greatest factor on the odds that `at_noise` answers for.
    {samples_}
    {input_names_}
    {modes_}
    {design_point_}
    {importances_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}

    See Also
    --------
    NoiseDisplay : Plots the probability against the noise.
    SplittingImportanceSampling : Usually more precise, where few minimal cut sets matter.

    References
    ----------
    .. [1] W. Wang, J. Machta and H. G. Katzgraber, "Population annealing: theory and application in
       spin glasses", arXiv:1508.05647.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.Bernoulli([1e-3] * 50), lambda x: x.sum(axis=1) >= 5, 0.5)
    >>> model = rk.NoiseAnnealing(random_state=0).fit(problem)
    >>> f"{model.estimate().value:.0e}, {model.at_noise(10).value:.0e}"
    '2e-09, 1e-04'
    """

    n_particles: int = 2000
    n_steps: int | None = None
    kernel: Kernel | str = "auto"
    scout: bool = True

    def new_run(self, target: Target, rng: np.random.Generator) -> Run:
        _check_target(target)
        n_particles = check_count("n_particles", self.n_particles, 2)
        require_memory("n_particles", n_particles, target.particle_bytes)
        budget = planned_limit(self) - N_RECHECKED
        if check_flag("scout", self.scout) and budget < math.inf:
            n = self.n_replicates
            n_checking = n_scouting(target, n * budget) / n or 2 * CHECKING_SHARE * budget
            budget -= min(n_checking, budget / 2)
        schedule = AnnealingSchedule(
            n_particles=n_particles,
            n_steps=None if self.n_steps is None else check_count("n_steps", self.n_steps),
            budget=max(budget, 1),
            largest_batch=_largest_population(target),
        )
        return AnnealingRun(kernel=tiltable_kernel(self.kernel, target), rng=rng, schedule=schedule)

    def review(
        self, outcomes: list[Outcome], result: Result, target: Target, rng: np.random.Generator
    ) -> None:
        if not self.scout:
            return
        failed = [(own, own.log_failed) for own in outcomes if own.log_failed > -math.inf]
        scout_after(outcomes, result, target, rng)
        for own, log_failed in failed:  # the search weighs a few cut sets, which may be countless
            own.log_failed, own.is_failure_rough = max(log_failed, own.log_failed), True
        samples = Particles.join([own.samples for own in outcomes])
        point = result.at(result.goal_level)
        if is_listed(samples.states) and not point.n_direct:
            outcomes[0].warnings += single_bit_warnings(samples, point, target, rng)


def annealing_within(n_evaluations: int, target: Target, rng: np.random.Generator) -> Run:
    """Return a run that sizes itself to spend nearly all of `n_evaluations`, and no more."""
    _check_target(target)
    n = _largest_population(target)
    schedule = AnnealingSchedule(
        n_particles=n, n_steps=math.inf, budget=_USED * n_evaluations, largest_batch=n
    )
    kernel = tiltable_kernel("auto", target)
    return AnnealingRun(kernel=kernel, rng=rng, schedule=schedule, prefers_unusual=True)


def _largest_population(target: Target) -> int:
    return min(max(target.max_particles, 2), _MOST_ROWS)


def _check_target(target: Target) -> None:
    if not isinstance(getattr(target.problem, "inputs", None), Bernoulli):
        raise ValueError(
            f"NoiseAnnealing needs Bernoulli inputs, which {target.problem!r} does not have; use "
            "AdaptiveSplitting"
        )
    if target.goal.threshold is None:
        raise ValueError(
            "NoiseAnnealing needs a threshold, and can't find the quantile at a probability; use "
            "AdaptiveSplitting"
        )
