"""The tail as weighted draws measured it, above that of the run that explored, if one did."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rarekit._results.point import Point
from rarekit._results.tail import Tail
from rarekit._storage.tags import stored

LEAST_EFFECTIVE = 30  # draws above a level, to answer for it
_RESOLUTION = 0.1  # the spacing of stored points, in standard errors


@stored("WeightedTail")
@dataclass(frozen=True)
class WeightedTail:
    """A step function from `knots[0]` on: each value holds up to the next knot."""

    explored: Tail | None
    knots: np.ndarray
    log_p: np.ndarray
    variance: np.ndarray
    noise: np.ndarray
    top: float = math.inf  # the highest score drawn
    is_joined: bool = True  # whether the explorer agrees at `knots[0]`

    @classmethod
    def of(
        cls,
        explored: Tail | None,
        floor: float,
        scores: np.ndarray,
        log_weights: np.ndarray,
        n: float,
        exact_level: float = -math.inf,
        least_effective: float = LEAST_EFFECTIVE,
    ) -> Self:
        """From the draws above `floor`, out of `n`. There is always a knot at `exact_level`."""
        order, peak = np.argsort(scores), log_weights.max()
        ordered, weights = scores[order], np.exp(log_weights[order] - peak)
        knots = np.union1d([floor, np.clip(exact_level, floor, ordered[-1])], ordered)[:-1]
        above = ordered.searchsorted(knots, "right")
        sums = (np.cumsum(weights[::-1] ** power)[::-1] for power in (1, 2, 4))
        first, second, fourth = (column[above] + 1e-300 for column in sums)
        usable = (first > math.sqrt(least_effective) * np.sqrt(second)) | (knots == exact_level)
        usable[0] = True
        knots, first, second, fourth = (column[usable] for column in (knots, first, second, fourth))
        variance = np.maximum(second / first**2 - 1 / n, 1 / n**2)
        log_p = np.minimum(np.log(first / n) + peak, 0.0)
        travelled = np.cumsum(-np.diff(log_p, prepend=log_p[0]) / np.sqrt(variance))
        kept = (np.diff(np.floor(travelled / _RESOLUTION), prepend=-1) > 0) | (knots == exact_level)
        columns = knots, log_p, variance, (np.minimum(fourth**0.25, np.sqrt(second)) / first) ** 4
        knots, log_p, variance, noise = (column[kept] for column in columns)
        return cls(explored, knots, log_p, variance, noise, float(ordered[-1]))

    @cached_property
    def levels(self) -> np.ndarray:
        lower = self.knots if self.explored is None else self.explored.levels
        return np.append(lower[lower < self.knots[0]], self.knots)

    @property
    def reach(self) -> float:
        return float(self.knots[-1])

    def at(self, level: float) -> Point:
        if level < self.knots[0] and self.explored is not None:
            return self._below(level, self.explored)
        index = int(self.knots.searchsorted(level, "right")) - 1
        variance = float(self.variance[index])
        point = Point(float(self.log_p[index]), variance, variance, float(self.noise[index]))
        return point if level < self.top else replace(point, n_missed=1)

    def _below(self, level: float, explored: Tail) -> Point:
        point, floor = explored.at(level), float(self.knots[0])
        if point.log_value == 0:
            return point
        if self.is_joined:  # stretched to meet ours; its error is then on the safe side
            stretch = float(self.log_p[0]) / explored.at(floor).log_p
            return replace(point, log_p=point.log_p * stretch, n_direct=0)
        if point.n_direct and not point.n_missed:  # plain draws miss nothing
            return point
        best = max(point, self.at(floor), key=lambda candidate: candidate.log_value)
        return replace(best, is_lower_bound=True)
