"""The tail as importance sampling measured it, above that of the run that explored."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rarekit._results.point import Point
from rarekit._results.tail import Tail

_LEAST_EFFECTIVE = 30  # draws above a level, to answer for it
_RESOLUTION = 0.1  # the spacing of stored points, in standard errors


@dataclass(frozen=True)
class WeightedTail:
    """A step function from `knots[0]` on: each value holds up to the next knot."""

    explored: Tail
    knots: np.ndarray
    log_p: np.ndarray
    variance: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(
        cls, explored: Tail, floor: float, scores: np.ndarray, log_weights: np.ndarray, n: int
    ) -> Self:
        """From the draws above `floor`, out of `n`."""
        order, peak = np.argsort(scores), log_weights.max()
        ordered, weights = scores[order], np.exp(log_weights[order] - peak)
        knots = np.unique(np.append(floor, ordered))[:-1]
        above = ordered.searchsorted(knots, "right")
        first, second, fourth = (
            np.cumsum(weights[::-1] ** k)[::-1][above] + 1e-300 for k in (1, 2, 4)
        )
        usable = first > math.sqrt(_LEAST_EFFECTIVE) * np.sqrt(second)
        usable[0] = True
        knots, first, second, fourth = (column[usable] for column in (knots, first, second, fourth))
        variance = np.maximum(second / first**2 - 1 / n, 1 / n**2)
        log_p = np.minimum(np.log(first / n) + peak, 0.0)
        travelled = np.cumsum(-np.diff(log_p, prepend=log_p[0]) / np.sqrt(variance))
        kept = np.diff(np.floor(travelled / _RESOLUTION), prepend=-1) > 0
        return cls(explored, knots[kept], log_p[kept], variance[kept], (fourth / first**4)[kept])

    @cached_property
    def levels(self) -> np.ndarray:
        return np.append(self.explored.levels[self.explored.levels < self.knots[0]], self.knots)

    @property
    def reach(self) -> float:
        return float(self.knots[-1])

    def at(self, level: float) -> Point:
        if level < self.knots[0]:
            # The explorer's curve, stretched to meet ours; its error is then on the safe side.
            point, joint = self.explored.at(level), self.explored.at(float(self.knots[0]))
            stretch = float(self.log_p[0]) / joint.log_p
            return (
                point
                if point.log_p == 0
                else replace(point, log_p=point.log_p * stretch, n_direct=0)
            )
        index = int(self.knots.searchsorted(level, "right")) - 1
        variance = float(self.variance[index])
        return Point(float(self.log_p[index]), variance, variance, float(self.noise[index]))
