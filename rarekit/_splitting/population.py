"""A population that passes through rising levels: what all splitting runs share."""

import bisect
import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarekit._distributions.bit_lists import is_listed
from rarekit._fitting import CONFIDENCE_LEVEL
from rarekit._splitting.atoms import AtomCrossing, cross
from rarekit._splitting.genealogy import Genealogy
from rarekit._splitting.overshoot import overshoot_factor
from rarekit.extending import (
    Curve,
    Kernel,
    Outcome,
    Particles,
    Run,
    RunStopped,
    Tail,
    Target,
    format_log,
    just_below,
    stored,
)

_DEEPEST = 5000 * math.log(10)  # no run aims below a probability of 1e-5000
STALL_WINDOW = 15 * math.log(10)  # long enough that noise does not look like a stall
_PROGRESS_WINDOW = 3.0  # of -log p: the last level or two, which best foretell the next
_QUANTILE_CONFIDENCE = 0.998  # a quantile run goes on until it has this interval
_SMALLEST_HALF = 0.2  # of the population; a smaller one teaches a kernel too little
_MAX_SHOWN_LEVELS, _MAX_SHOWN = 12, 200  # levels, and particles of each, that a plot can show
_VARIANCE_SPACING = 3  # past the last level, the factor in p between two readings of the variance
_FEW_ANCESTORS = 4.0  # a variance read from fewer families is no guide
_DRAWS_PER_INDEPENDENT = 10  # how upper bounds discount the draws of a chain


@stored("SplittingRun", renamed={"glimpses": "level_samples", "glimpse_stride": "sample_stride"})
@dataclass(kw_only=True)
class SplittingRun(Run):
    """One replicate of multilevel splitting: `p = P(S > L₁) P(S > L₂ | S > L₁) ...`.

    Between steps, `population` follows the distribution of the inputs given a score above `floor`,
    and `curve` holds the product so far. A subclass writes `_climb`, which chooses the next level
    and renews the population above it. The depth of a level is its `-log p`.
    """

    kernel: Kernel
    rng: np.random.Generator
    n_particles: int
    n_steps: int | None
    patience: int
    atom_allowance: float = math.inf  # draws on one atom, after which fewer survivors will do

    started: bool = False
    population: Particles = field(init=False)
    genealogy: Genealogy = field(init=False)
    curve: Curve = field(init=False)
    floor: float = -math.inf
    n_direct: int = 0
    direct_level: float = -math.inf
    n_missed: int = 0  # draws on the last atom, if none of them left it
    quantile_samples: Particles | None = None
    quantile_families: np.ndarray | None = None
    families_before: np.ndarray | None = None  # of the population that a step began with
    rows: list[list[float]] = field(default_factory=list)  # the diagnostics
    depths: list[float] = field(default_factory=list)  # -log p, for each row
    fewest_ancestors: float = math.inf
    level_samples: list[Particles] = field(default_factory=list)
    sample_stride: int = 1  # in rows
    entries: tuple[np.ndarray, ...] = ()  # on paths: the scores with which they passed each level

    @property
    def leader(self) -> "SplittingRun":
        """The run whose population is climbing: this one, unless it waits for a pilot."""
        return self

    def step(self, target: Target) -> None:
        if self.started:
            self._check_progress(target)
            if target.goal.threshold is None:
                self.families_before = self.genealogy.labels[0]
            self._climb(target)
            return
        try:
            self.begin(target.sample(self.n_particles, self.rng), target)
        except RunStopped as stop:
            if stop.finished:
                self.begin(stop.finished, target)
            raise

    def outcome(self, target: Target) -> Outcome | None:
        if not self.started:
            return None
        tail, goal_level = self._close(self.curve)
        samples, level = self.population, target.goal.level
        families: np.ndarray | None = self.genealogy.labels[0]
        if target.goal.threshold is None:
            level = just_below(goal_level)
            if self.quantile_samples is not None:
                samples, families = self.quantile_samples, self.quantile_families
        outcome: Outcome = Outcome(tail, samples.above(level), self.population)
        outcome.tabulate(self.rows, target)
        outcome.families = None if families is None else families[samples.scores > level]
        outcome.level_samples = self.level_samples
        outcome.is_failure_rough = bool(self.rows)  # chains meet one region again and again
        if self.entries:
            outcome.founders = self.genealogy.founders[self.population.scores > level]
            outcome.jumpiness = overshoot_factor(self.entries, tail, target.goal.level)
        if self.fewest_ancestors < _FEW_ANCESTORS:
            outcome.warnings.append(
                f"Poor mixing: the particles came down to {self.fewest_ancestors:.1f} effective "
                f"ancestors, so the interval may not hold. Use more n_particles, "
                f"{target.mixing_remedy}."
            )
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        if len(self.rows) < 2:
            return 0.0, 0.0
        depth, needed = self.depths[-1], -target.goal.log_probability
        if target.goal.threshold is not None:
            rate, _ = self._rate_before(len(self.rows) - 1, _PROGRESS_WINDOW)
            needed = depth + (target.goal.level - self.floor) / rate if rate > 0 else math.inf
        return min(depth / needed, 1.0) if needed > 0 else 0.0, -depth

    def log_weight(self) -> float:
        return (self.curve.log_p if self.started else 0.0) - math.log(self.n_particles)

    def _climb(self, target: Target) -> None:
        raise NotImplementedError

    def begin(self, population: Particles, target: Target) -> None:
        """Start from independent draws."""
        self.population, self.n_direct = population, len(population)
        self.genealogy = Genealogy.founded(len(population))
        self.curve = Curve(target.goal.log_probability)
        self.started = True
        self._keep_level_sample()

    def _adapt(self) -> None:
        self.genealogy.slide(-self.curve.log_p)
        # Halves are inherited, and drawn anew only when one has dwindled: each new division
        # briefly lets a kernel move particles with what it learnt from their own kin.
        if not _SMALLEST_HALF < self.population.halves.mean() < 1 - _SMALLEST_HALF:
            self.population.halves = self.genealogy.halves
        self.kernel.adapt(self.population, self.rng)

    def _move(
        self, particles: Particles, levels: float | np.ndarray, n_steps: int, target: Target
    ) -> None:
        levels = np.full(len(particles), levels)
        for _ in range(n_steps):
            self.kernel.move(particles, levels, target, self.rng)

    def _replace_population(self, population: Particles, parents: np.ndarray) -> None:
        self.genealogy.reproduce(np.bincount(parents))
        self.genealogy.select(parents)
        self.population = population

    def _top_up(self, n: int, n_steps: int, target: Target) -> None:
        """Bring the population to `n`, with moved copies spread evenly over it."""
        n_old = len(self.population)
        if n <= n_old:
            return
        parents = np.resize(self.rng.permutation(n_old), n - n_old)
        clones = self.population.take(parents)
        self._move(clones, self.floor, n_steps, target)
        population = Particles.join([self.population, clones])
        self._replace_population(population, np.append(range(n_old), parents))

    def _cross(
        self, atom: float, n_needed: int, n_steps: int, target: Target
    ) -> AtomCrossing | None:
        """Draw until `n_needed` particles lie above `atom`; None if that ends a quantile run."""
        self._adapt()

        def move(particles: Particles) -> bool:
            before = target.n_evaluations
            self._move(particles, just_below(atom), n_steps, target)
            return target.is_stuck(target.n_evaluations - before)

        crossing = cross(
            self.population, atom, n_needed, self.patience, move, self.rng, self.atom_allowance
        )
        if len(crossing.successes):
            return crossing
        self.n_missed = crossing.n_draws
        bound = self._close(self.curve)[0].beyond.log_interval(CONFIDENCE_LEVEL)[1]
        if bound <= self.curve.log_goal:
            self.done = True
            return None
        raise RunStopped(
            "not-reached",
            f"The event was not reached: {crossing.n_draws:,} draws stayed on the score "
            f"{float(target.goal.to_user(atom)):.10g}. It may be impossible. If not, raise "
            "patience, or use a score that varies there.",
        )

    def _leave_atom(self, atom: float, crossing: AtomCrossing, n_kept: int, target: Target) -> None:
        """Go on from at most `n_kept` successes, once the curve holds the atom's jump."""
        before, n_found = self.population, len(crossing.successes)
        kept = self.rng.permutation(n_found)[:n_kept]
        self.genealogy.reproduce(crossing.n_chain_draws)
        self.genealogy.select(crossing.parents[kept])
        self.population = crossing.successes.take(kept)
        self._reach(atom, before, target)

    def _reach(self, level: float, before: Particles | None, target: Target) -> None:
        """Close a level, which the curve and the population have reached from `before`."""
        self.floor = level
        self._mark(*self.genealogy.measure())
        ancestors = self.genealogy.ancestors
        self.fewest_ancestors = min(self.fewest_ancestors, ancestors)
        survival = math.exp(self.curve.log_p + (self.depths[-1] if self.depths else 0.0))
        acceptance, step = self.kernel.take_statistics()
        self.rows.append([level, survival, acceptance, step, ancestors, target.n_evaluations])
        self.depths.append(-self.curve.log_p)
        if (entries := target.entry_scores(self.population.states, level)) is not None:
            self.entries += (entries,)
        if len(self.rows) % self.sample_stride == 0:
            self._keep_level_sample()
        self._keep_quantile_samples(before, target)
        deep_enough = self.curve.log_p <= self.curve.log_goal and (
            self.curve.end.log_interval(_QUANTILE_CONFIDENCE)[1] <= self.curve.log_goal
        )
        self.done = deep_enough or level >= target.goal.level

    def _keep_level_sample(self) -> None:
        states = self.population.states
        if getattr(states, "ndim", 0) == 2 or is_listed(states):  # vectors
            n_shown = min(self.n_particles // _MAX_SHOWN_LEVELS + 1, _MAX_SHOWN)
            self.level_samples.append(self.population.thinned(n_shown))
        if len(self.level_samples) > _MAX_SHOWN_LEVELS:
            self.level_samples, self.sample_stride = self.level_samples[::2], 2 * self.sample_stride

    def _mark(self, excess: float, noise: float) -> None:
        self.curve.mark(excess, noise)

    def _keep_quantile_samples(self, before: Particles | None, target: Target) -> None:
        if self.quantile_samples is None and self.curve.goal_level < math.inf:
            level = target.goal.level_of(target.goal.sign * self.curve.goal_level)
            source = self.population if before is None or level >= self.floor else before
            families = (
                self.genealogy.labels[0] if source is self.population else self.families_before
            )
            self.quantile_samples = source.above(level)
            self.quantile_families = None if families is None else families[source.scores > level]

    def _close(self, curve: Curve) -> tuple[Tail, float]:
        """Return `curve` carried on through the present population, and its goal's level."""
        order = np.argsort(self.population.scores)
        ordered, n = self.population.scores[order], len(order)
        untouched = not curve.pieces
        n_draws = self.n_missed or n
        if not (self.kernel.exact or (untouched and not self.n_missed)):
            n_draws = math.ceil(n_draws / _DRAWS_PER_INDEPENDENT)
        beyond = replace(curve.end, n_missed=n_draws)
        curve = curve.branch()
        base, n_left = curve.ideal, n // _VARIANCE_SPACING
        while n_left >= Tail.n_answerable:
            measured = self.genealogy.measure(order[-n_left:])
            curve.excess.append([base + 1 / n_left - 1 / n, *measured])
            n_left //= _VARIANCE_SPACING
        reach = max(self.floor, curve.add_last_sample(ordered))
        direct_level = math.inf if untouched else self.direct_level
        return curve.to_tail(self.n_direct, direct_level, reach, beyond), curve.goal_level

    def _check_progress(self, target: Target) -> None:
        """Stop if the levels have slowed so much that the threshold is out of reach."""
        if target.goal.threshold is None or not self.rows or self.depths[-1] < 2 * STALL_WINDOW:
            return
        recent, start = self._rate_before(len(self.rows) - 1, STALL_WINDOW)
        earlier, _ = self._rate_before(start, STALL_WINDOW)
        gap, depth_left = target.least_gap(self.floor), _DEEPEST - self.depths[-1]
        if depth_left < 0 or (recent <= earlier and gap > recent * depth_left):
            raise RunStopped(
                "not-reached",
                "The event was not reached: the levels stalled near "
                f"{float(target.goal.to_user(self.floor)):.6g}, at a probability of "
                f"{format_log(self.curve.log_p)}. It may be impossible; check the threshold, "
                "the direction of the event, and the kernel's mixing.",
            )

    def _rate_before(self, end: int, window: float) -> tuple[float, int]:
        """Return the levels' rise per unit of depth before row `end`, and the window's start."""
        start = max(bisect.bisect_right(self.depths, self.depths[end] - window) - 1, 0)
        depth = self.depths[end] - self.depths[start]
        return (self.rows[end][0] - self.rows[start][0]) / depth if depth else math.inf, start
