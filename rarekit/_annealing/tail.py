"""The probability against the threshold, from a population in the event."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarekit.extending import Curve, Point, Tail, stored


@stored("annealed-tail")
@dataclass(frozen=True)
class AnnealedTail(Tail):
    """The survival curve from the threshold on: `P(event) P(score > level | event)`.

    The table holds the second factor. A population in the event knows nothing of lower levels.
    """

    floor: float
    first: Point  # the probability of the event

    @classmethod
    def of(cls, floor: float, first: Point, scores: np.ndarray, n_independent: float) -> Self:
        """From the sorted `scores` of samples in the event, which count as `n_independent`."""
        curve, n, reach, beyond = Curve(-math.inf), len(scores), floor, first
        if n:
            reach = max(floor, curve.add_last_sample(scores))
            beyond = replace(first, n_missed=n_independent)
        else:
            curve.add_last_sample(np.array([floor]))
        levels, log_shares, variances = np.concatenate(curve.pieces).T
        if levels[0] > floor:
            levels, log_shares = np.append(floor, levels), np.append(0, log_shares)
            variances = np.append(0, variances)
        ideal = variances * n / max(n_independent, 1)
        columns = levels, log_shares, ideal, np.zeros((1, 3))
        return cls(*columns, 0, -math.inf, reach, beyond, floor, first)

    def widened(self, variance: float) -> "AnnealedTail":
        first = self.first
        if first.n_missed:
            return self
        return replace(self, first=replace(first, variance=first.variance + variance, n_direct=0))

    def at(self, level: float) -> Point:
        if level < self.floor:
            return replace(self.first, is_lower_bound=True)
        given = super().at(level)
        if given.n_missed:
            return given
        return given.times(self.first) if given.log_p else self.first
