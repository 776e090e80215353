"""The tail of a system in its own units, from a run that climbed another score."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rarekit.extending import Point, Tail, WeightedTail, stored

_CORRELATION = 4.0  # particles of a chain that count as one independent draw
_N_STAND_INS = 1000  # for all that lies above the anchor, so that it adds no sampling error
_LAG = 1.0  # of -log p: a value's particles come mostly from strata up to so much deeper


@stored("stratum")
class Stratum(NamedTuple):
    """A population above `floor`: the scores that it climbed by, and the system's own."""

    floor: float
    climbed: np.ndarray
    own: np.ndarray


@stored("system-tail")
@dataclass(frozen=True)
class SystemTail:
    """From `anchor` on, the two scores are one. Below, each stratum weighs what the climb says."""

    climbed: Tail
    anchor: float
    below: WeightedTail

    @classmethod
    def of(cls, climbed: Tail, anchor: float, strata: list[Stratum]) -> Self:
        top = anchor if climbed.reach >= anchor else math.inf
        groups = [(np.full(_N_STAND_INS, np.inf), climbed.at(top).log_value)]
        for stratum, ceiling in zip(strata, [*(s.floor for s in strata[1:]), top], strict=True):
            high, low = climbed.at(stratum.floor).log_value, climbed.at(ceiling).log_value
            if low < high and (inside := stratum.climbed <= ceiling).any():
                groups.append((stratum.own[inside], high + math.log(-math.expm1(low - high))))
        groups = [(own, log_mass) for own, log_mass in groups if log_mass > -math.inf]
        scores = np.concatenate([own for own, _ in groups])
        weights = [np.full(len(own), log_mass - math.log(len(own))) for own, log_mass in groups]
        n, log_weights = len(scores), np.concatenate(weights) + math.log(len(scores))
        below = WeightedTail.of(None, -math.inf, scores, log_weights, n, least_effective=0)
        return cls(climbed, anchor, below)

    @cached_property
    def levels(self) -> np.ndarray:
        lower, upper, anchor = self.below.levels, self.climbed.levels, self.anchor
        return np.concatenate([lower[lower < anchor], [anchor], upper[upper > anchor]])

    @property
    def reach(self) -> float:
        if self.climbed.reach >= self.anchor:
            return self.climbed.reach
        is_known = self.below.log_p >= self.climbed.at(self.climbed.reach).log_p + 3 * _LAG
        return min(float(self.below.knots[is_known].max(initial=-math.inf)), self.anchor)

    def at(self, level: float) -> Point:
        if level >= self.anchor:
            return self.climbed.at(level)
        point = self.below.at(level)
        if level < self.below.knots[:2][-1]:
            return self.climbed.at(-math.inf)
        index = int(np.searchsorted(-self.climbed.log_p, _LAG - point.log_p))
        deeper = float(self.climbed.levels[min(index, len(self.climbed.levels) - 1)])
        shared = self.climbed.at(min(deeper, self.anchor, self.climbed.reach))
        variance = shared.variance + _CORRELATION * point.variance
        noise = shared.noise + _CORRELATION**2 * point.noise
        return replace(point, variance=variance, ideal=variance, noise=noise)

    def own_levels(self, levels: np.ndarray) -> np.ndarray:
        """Return the system's own levels that are as rare as these of the climb."""
        depths = np.interp(levels, self.climbed.levels.clip(-1e300), -self.climbed.log_p)
        knots = self.below.knots.clip(self.below.knots[:2][-1], self.anchor)
        return np.where(levels >= self.anchor, levels, np.interp(depths, -self.below.log_p, knots))
