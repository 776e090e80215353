"""Splitting on a system: put its parts on a common scale, and answer in its own units."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cache
from typing import cast

import numpy as np

from rarekit._distributions.bit_lists import is_listed
from rarekit._splitting.atoms import TieExtras
from rarekit._splitting.common_scale import CommonScale
from rarekit._splitting.population import SplittingRun
from rarekit._splitting.system_tail import SystemStratum, SystemTail
from rarekit.extending import Outcome, Particles, Run, Tail, Target, stored

_SEEN = 30  # first particles in the event, with which no mode of any weight can hide
_MAX_PARTS = 300  # each costs a pilot run
_STRATUM_DEPTH = 1.0  # of -log p, between two populations that are kept for the tail
_STRATUM_SIZE = 6000  # particles of each, which then add little to the climb's own error


@stored("system-run", renamed={"rarity": "scale"})
@dataclass(kw_only=True)
class SystemRun(Run):
    """Splitting on a series, parallel or k-out-of-n system, whose parts may be in any units.

    On the system's own score, the part with the smallest units would draw all particles, and the
    other failure modes would be lost. So `climb` runs on a `CommonScale`, and `strata` keeps
    populations from which the tail of the system's own score follows.
    """

    climb: SplittingRun
    keeps_ties: bool = False  # whether a score with ties must be climbed as it is

    is_decided: bool = False
    scale: CommonScale | None = None  # None if the system's own score is climbed
    # For the states that may be alive: their keys, the climbed scores and the system's own.
    log: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    strata: list[SystemStratum] = field(default_factory=list)
    stratum_depth: float = 0.0

    def step(self, target: Target) -> None:
        if not self.is_decided:
            self._begin(target)
        else:
            self.climb.step(target if self.scale is None else target.rescored(self._rescore))
        if self.scale is not None:
            self._keep_stratum(self.climb.leader, self.scale.anchor)
        self.done = self.climb.done

    def progress(self, target: Target) -> tuple[float, float]:
        return self.climb.progress(target)

    def log_weight(self) -> float:
        return self.climb.log_weight()

    def outcome(self, target: Target) -> Outcome | None:
        outcome, goal = self.climb.outcome(target), target.goal
        # A first sample that was cut short leaves no strata, and has the system's own scores.
        if outcome is None or self.scale is None or not self.strata:
            return outcome
        assert isinstance(outcome.tail, Tail)
        anchor, extras = self.scale.anchor, cast(TieExtras, outcome.extras)
        tail = outcome.tail = SystemTail.of(outcome.tail, anchor, self.strata)
        outcome.best = replace(outcome.best, scores=self._own_scores(outcome.best))
        outcome.samples = replace(outcome.samples, scores=self._own_scores(outcome.samples))
        for levels in outcome.levels, outcome.diagnostics["level"].copy():
            lower = goal.sign * levels < anchor
            levels[lower] = goal.to_user(tail.own_levels(goal.sign * levels[lower]))
        outcome.diagnostics["level"] = levels
        outcome.level_samples = [
            replace(seen, scores=tail.own_levels(seen.scores)) for seen in outcome.level_samples
        ]
        if isinstance(poisson_tail := extras.get("poisson_tail"), Tail):
            extras["poisson_tail"] = SystemTail.of(poisson_tail, anchor, self.strata)
        if "atoms" in extras:  # those below the anchor are not the system's
            is_own = goal.sign * extras["atoms"] > np.nextafter(anchor, np.inf)
            extras["atoms"] = extras["atoms"][is_own]
            extras["jump_ratios"] = extras["jump_ratios"][is_own]
        return outcome

    def _begin(self, target: Target) -> None:
        """Draw the first population, and if the parts need it, put them on one scale."""
        seen: list[np.ndarray] = []

        def note(states: np.ndarray, scores: np.ndarray, parts: np.ndarray) -> np.ndarray:
            seen.append(parts)
            return scores

        self.climb.step(target.rescored(note))
        first, [parts], goal = self.climb.leader.population, seen, target.goal
        n_parts, rank = parts.shape[1], target.problem.score.k or parts.shape[1]
        n_needed = rank if goal.sign < 0 else n_parts + 1 - rank
        n_seen = (first.scores > goal.level).sum() + len(first) * (goal.probability or 0)
        has_ties = self.keeps_ties and len(np.unique(first.scores)) < len(first)
        # If all parts are needed there is one failure mode, whatever the parts' units.
        if n_needed < n_parts <= _MAX_PARTS and n_seen < _SEEN and not has_ties:
            self.scale = CommonScale.learn(target, first, parts, n_needed, self.climb.rng)
            first.scores = self._rescore(first.states, first.scores, parts)
            for sample in self.climb.leader.level_samples:
                sample.scores = _look_up(sample, *self.log[0][:2])
        self.is_decided = True

    def _rescore(self, states: np.ndarray, scores: np.ndarray, parts: np.ndarray) -> np.ndarray:
        assert self.scale is not None
        climbed, leader = self.scale(scores, parts), self.climb.leader
        rows = np.flatnonzero(climbed > leader.floor)
        self.log.append((_keys(states.take(rows, axis=0)), climbed[rows], scores[rows]))
        return climbed

    def _own_scores(self, particles: Particles) -> np.ndarray:
        keys, _, own = map(np.concatenate, zip(*self.log, strict=True))
        return _look_up(particles, keys, own)

    def _keep_stratum(self, leader: SplittingRun, anchor: float) -> None:
        if not leader.started:  # a pilot has ended, and the run itself begins at the next step
            self.strata = []
            return
        population, depth = leader.population, -leader.curve.log_p
        is_whole = 2 * len(population) > leader.n_particles
        if self.strata and not (is_whole and depth >= self.stratum_depth + _STRATUM_DEPTH):
            return
        self.stratum_depth = depth
        keys, climbed, own = map(np.concatenate, zip(*self.log, strict=True))
        alive = np.flatnonzero(climbed > leader.floor)
        self.log = [(keys[alive], climbed[alive], own[alive])]
        if leader.floor < anchor:
            kept = population.thinned(_STRATUM_SIZE if self.strata else len(population) + 1)
            self.strata.append(SystemStratum(leader.floor, kept.scores, self._own_scores(kept)))


def climb_of(run: Run) -> SplittingRun:
    """Return the splitting that a run on vectors or traces is, or that it holds for a system."""
    return run.climb if isinstance(run, SystemRun) else cast(SplittingRun, run)


def _look_up(particles: Particles, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    wanted, found = _keys(particles.states), np.empty(len(particles))
    order, rows = np.argsort(keys), np.argsort(wanted)  # a search in order is much quicker
    found[rows] = values[order[keys[order].searchsorted(wanted[rows])]]
    return found


def _keys(states: np.ndarray) -> np.ndarray:
    """Hash each row, exactly. Kernels carry only the climbed score, so the other is looked up."""
    if is_listed(states):
        digests = (hashlib.blake2b(state, digest_size=8).digest() for state in states)
        return np.frombuffer(b"".join(digests), np.uint64)
    if states.dtype == float:
        states = np.ascontiguousarray(states).view(np.uint64)
        states = states ^ (states >> np.uint64(32))  # or rows of opposite signs could collide
    return states @ _multipliers(states.shape[1])


@cache
def _multipliers(n: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1 << 64, size=n, dtype=np.uint64) | np.uint64(1)
