"""One replicate: find odds at which the event is common, draw from it there, and anneal."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict

import numpy as np

from rarekit._annealing.ladder import Ladder, Rung
from rarekit._annealing.schedule import AnnealingSchedule
from rarekit._annealing.tail import AnnealedTail
from rarekit._distributions.tilt import UNUSUAL, Direction, TiltedBits
from rarekit._fitting import N_BEST, N_SHOWN
from rarekit._numerics import effective_size
from rarekit.extending import (
    Kernel,
    NoiseCurve,
    Outcome,
    Particles,
    Point,
    Population,
    Run,
    RunStopped,
    Target,
    move_tilted,
    stored,
)

_LEAST_EFFECTIVE = 0.8  # share of the particles, below which they are resampled
FEW_FOUNDERS = 12.0  # a variance that is read from fewer families is no guide
_POINT_SPACING = 0.1  # of the curve, in standard deviations of the count; a chord errs by 0.1%
_MOST_SET = 2_000_000  # bits that the tilt sets in one batch of draws, which bounds its memory
_ANCHOR_REACH = 0.3  # of the tilt, at most: the Metropolis step then drops few proposals


class AnnealingExtras(TypedDict):
    """What annealing adds to its outcome."""

    noise_curve: NoiseCurve


@stored("annealing-run", renamed={"plan": "schedule"})
@dataclass(kw_only=True)
class AnnealingRun(Run):
    """Population annealing on the family `P(x) exp(tilt × count(x)) / Z(tilt)`, within the event.

    `_search` finds a tilt at which the event is common, `_gather` draws the first particles there,
    and `_anneal` lowers the tilt to 0. Between steps, the weighted particles follow the tilted
    distribution given the event.
    """

    kernel: Kernel
    rng: np.random.Generator
    schedule: AnnealingSchedule
    prefers_unusual: bool = False  # whether any direction will do, as no curve is wanted

    ladder: Ladder | None = None
    start: Rung | None = None  # the draws that found the population
    hits: list[Particles] = field(default_factory=list)  # those in the event, until then
    best: Particles | None = None
    population: Population | None = None
    tilt: float = 0.0
    anchor: float = math.inf  # the tilt for which the kernel proposes
    log_ratio: float = 0.0  # of the event's unnormalised weight at `tilt` to that at the start
    length: float = 0.0  # of the tilts passed, in standard deviations of the count, or of 1
    tilts: list[float] = field(default_factory=list)  # of the curve
    points: list[Point] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)  # the diagnostics, for each of those

    def step(self, target: Target) -> None:
        n_before = target.n_evaluations
        if self.start is None:
            self._search(target)
        elif self.population is None:
            self._gather(self.start, target)
        else:
            self._anneal(self.population, target)
        self.schedule.n_spent += target.n_evaluations - n_before

    def progress(self, target: Target) -> tuple[float, float]:
        if not self.points:
            return 0.0, 0.0
        return 1 - self.tilt / (self.tilts[0] or 1), self.points[-1].log_p

    def log_weight(self) -> float:
        if self.population is None:
            return -math.log(self.schedule.n_particles)
        return self.points[-1].log_p - math.log(len(self.population))

    def outcome(self, target: Target) -> Outcome[AnnealingExtras] | None:
        if self.ladder is None or self.best is None:
            return None
        samples, families, point, n_independent = self._at_true_odds(self.ladder, self.best)
        tail = AnnealedTail.of(target.goal.level, point, np.sort(samples.scores), n_independent)
        outcome: Outcome = Outcome(tail, samples, self.best, families=families)
        outcome.is_failure_rough = True
        outcome.level_samples = [samples.thinned(N_SHOWN)] if len(samples) else []
        outcome.warnings = self._warnings(self.ladder)
        outcome.extras = AnnealingExtras(noise_curve=self._curve(point))
        return self._tabulated(outcome, target)

    def _search(self, target: Target) -> None:
        """Draw at the ladder's next rung, or choose the rung to start from."""
        if self.ladder is None:
            families = self._families(target)
            self.ladder = Ladder.of(
                families, self.schedule.starting_share, self.schedule.n_searching
            )
        if rung := self.ladder.next_rung():
            self._draw(rung, self.ladder.batch_size, target)
            return
        chosen = self.ladder.best(self.prefers_unusual)
        self.schedule.size_start(chosen)
        # Draws that chose the rung would bias it.
        self.start = Rung(chosen.direction, chosen.tilt, chosen.length)

    def _gather(self, start: Rung, target: Target) -> None:
        """Draw the first particles, or found the population on those that there are."""
        if n := self.schedule.n_to_draw(start):
            hits = self._draw(start, n, target)
            room = self.schedule.n_particles - sum(map(len, self.hits))
            if room > 0:
                self.hits.append(hits.take(np.arange(min(room, len(hits)))))
        elif start.n_hits:
            self.population, self.hits = Population.founded(Particles.join(self.hits)), []
            self.tilt, self.done = start.tilt, start.tilt == 0
            self._record(self.population, start, target)
        else:
            raise RunStopped(
                "not-reached",
                "The event was not reached: hardly any draw fell in it, with the odds raised or "
                "lowered. It may be impossible, or need some bits set and others clear. Use "
                "AdaptiveSplitting, with a score that shows how near the event is.",
            )

    def _draw(self, rung: Rung, n: int, target: Target) -> Particles:
        """Add to a rung's independent draws, and return the new ones that are in the event."""
        n_fitting = math.ceil(_MOST_SET / (1 + rung.length**2 / 4))  # as for a Poisson count
        # The first draw is alone, so that any budget gives a result.
        n = 1 if self.best is None else min(n, self.schedule.largest_batch, n_fitting)
        states = self._families(target)[rung.direction].draw(rung.tilt, n, self.rng)
        draws = Particles(states, target.score(states))
        hits = draws.above(target.goal.level)
        rung.n_draws, rung.n_hits = rung.n_draws + n, rung.n_hits + len(hits)
        self.best = Particles.join([self.best, draws] if self.best else [draws]).highest(N_BEST)
        return hits

    def _anneal(self, population: Population, target: Target) -> None:
        """Move each particle once, lower the tilt a little, reweight, and resample if need be."""
        assert self.start is not None
        family = self._families(target)[self.start.direction]
        std = population.std_of(family.counts(population.particles.states))
        self._move(population, family, std, target)
        step = self.schedule.tilt_step(self.tilt, std, len(population), self.kernel)
        self.log_ratio += population.reweight(-step * family.counts(population.particles.states))
        n_points = self.length // _POINT_SPACING
        self.tilt, self.length = self.tilt - step, self.length + step * max(std, 1)
        self.done = self.tilt == 0
        if self.done or self.length // _POINT_SPACING > n_points:
            self._record(population, self.start, target)
        if self.done or effective_size(population.weights) < _LEAST_EFFECTIVE * len(population):
            self.population = population.resampled(len(population), self.rng)

    def _move(self, population: Population, family: TiltedBits, std: float, target: Target) -> None:
        """A kernel's tables take a pass over all bits, so they serve a range around the anchor."""
        reach = 1 / max(std, 1 / _ANCHOR_REACH)
        if is_far := self.anchor > self.tilt + reach:
            self.anchor = max(self.tilt - reach, 0.0)
        n_before, tilts = target.n_evaluations, (self.tilt, self.anchor)
        move_tilted(self.kernel, population.particles, target, family, tilts, is_far, self.rng)
        self.schedule.note_move(target.n_evaluations - n_before, len(population))

    def _record(self, population: Population, start: Rung, target: Target) -> None:
        """Add the present tilt to the curve and the diagnostics."""
        family, point = self._families(target)[start.direction], start.point
        if self.points:
            log_p = point.log_p + self.log_ratio
            log_p += family.log_normaliser(start.tilt) - family.log_normaliser(self.tilt)
            variance, noise = population.variance(len(population))
            # Independent particles after each standard deviation would give this.
            ideal = point.variance + min(variance, max(self.length, 1) / len(population))
            point = Point(min(log_p, 0.0), point.variance + variance, ideal, noise)
        survival = math.exp(point.log_p - (self.points[-1].log_p if self.points else 0.0))
        statistics = *self.kernel.take_statistics(), population.n_founders, target.n_evaluations
        self.rows.append([target.goal.level, survival, *statistics])
        self.tilts.append(self.tilt)
        self.points.append(point)

    def _at_true_odds(
        self, ladder: Ladder, best: Particles
    ) -> tuple[Particles, np.ndarray | None, Point, float]:
        """Return samples, their families, the probability, and how many samples count."""
        if self.done and self.population is not None:
            particles, founders = self.population.particles, self.population.founders
            return particles, founders, self.points[-1], self.population.n_founders
        # A run that was cut short has only its plain draws.
        is_plain = self.start is not None and self.start.tilt == 0 and self.start.n_draws
        plain = self.start if self.start and is_plain else ladder.rungs[0]
        samples = Particles.join([best.take(np.arange(0)), *(self.hits if is_plain else [])])
        return samples, None, plain.point, len(samples)

    def _curve(self, point: Point) -> NoiseCurve:
        """Tilts that push some odds up and others down scale no noise, except for 0."""
        if self.start is None or not self.points:
            return NoiseCurve(np.zeros(1), [point])
        log_scales = self.start.direction[0] * np.array(self.tilts, float)
        rows = np.argsort(log_scales)
        rows = rows[log_scales[rows] == 0] if self.start.direction == UNUSUAL else rows
        return NoiseCurve(log_scales[rows], [self.points[row] for row in rows])

    def _tabulated(self, outcome: Outcome, target: Target) -> Outcome:
        outcome.tabulate(self.rows, target)
        outcome.levels = outcome.levels[:1]
        sign = self.start.direction[0] if self.start else 1
        outcome.diagnostics["noise"] = np.exp(sign * np.array(self.tilts))
        return outcome

    def _warnings(self, ladder: Ladder) -> list[str]:
        if self.population is None or self.start is None or not self.start.tilt:
            return []
        warnings = []
        if (n_founders := self.population.n_founders) < FEW_FOUNDERS:
            warnings.append(
                f"Poor mixing: the particles came down to {n_founders:.1f} effective ancestors, so "
                "the interval may not hold. Use more n_particles or n_steps, or a larger budget."
            )
        if ladder.is_two_sided and self.start.direction != UNUSUAL:
            warnings.append(
                "Both higher and lower odds make the event common, and annealing followed only one "
                "of them, so the estimate may be too low. Estimate each side by itself."
            )
        return warnings

    def _families(self, target: Target) -> dict[Direction, TiltedBits]:
        if not self._tables:
            self._tables.update(TiltedBits.all_of(target.problem.inputs))
        return self._tables

    @cached_property
    def _tables(self) -> dict[Direction, TiltedBits]:
        """A cache, which a checkpoint leaves out."""
        return {}
