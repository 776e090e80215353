"""The survival curve that one run measured."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rarekit._results.point import Point, with_excess
from rarekit._storage.tags import stored


class AnyTail(Protocol):
    """What a `Result` reads of a replicate's tail."""

    @property
    def levels(self) -> np.ndarray:
        """Where it changes, in rising order."""

    @property
    def reach(self) -> float:
        """The highest level that it answers for."""

    def at(self, level: float) -> Point: ...


@stored("Tail")
@dataclass(frozen=True)
class Tail:
    """A polyline of log P(score > level). A level stands twice, before and after its jump."""

    levels: np.ndarray
    log_p: np.ndarray
    ideal: np.ndarray  # the variance of `log_p` with independent draws
    excess: np.ndarray  # rows of (ideal variance, further variance in the genealogy, its noise)
    n_direct: int  # the size of the first, independent sample
    direct_level: float  # up to here, that sample alone gives the estimate
    reach: float  # the highest level with enough particles above it to answer for
    beyond: Point  # the upper bound above the highest score seen

    def widened(self, variance: float) -> "Tail":
        """Return the same curve with this much more variance."""
        excess = self.excess.copy()
        excess[:, 1] = excess[:, 1].clip(0) + variance * (excess[:, 0] > 0)
        return replace(self, excess=excess)

    def at(self, level: float) -> Point:
        after = int(self.levels.searchsorted(level, "right"))
        if after == len(self.levels):
            return self.beyond
        if after == 0:
            return Point(0.0, n_direct=self.n_direct)
        left, right = float(self.levels[after - 1]) / 2, float(self.levels[after]) / 2
        share = (level / 2 - left) / (right - left) if -math.inf < left < right else 0.0
        log_p, ideal = (
            float(values[after - 1] + share * (values[after] - values[after - 1]))
            for values in (self.log_p, self.ideal)
        )
        if level <= self.direct_level or log_p == 0:
            return Point(log_p, ideal, ideal, n_direct=self.n_direct)
        marks, excesses, noises = self.excess.T
        excess, noise = np.interp(ideal, marks, excesses), np.interp(ideal, marks, noises)
        return with_excess(log_p, ideal, float(excess), float(noise))
