"""The survival curve from importance sampling, above that of any splitting run before it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rarekit._numerics import TINY
from rarekit._results.point import Point
from rarekit._results.tail import AnyTail, Tail
from rarekit._storage.tags import stored

LEAST_EFFECTIVE = 30  # draws above a level, to answer for it


@stored("WeightedTail")
@dataclass(frozen=True)
class WeightedTail:
    """The survival curve `sum(w * (score > level)) / n` of weighted draws, as a step function.

    Each value holds from its knot up to the next.

    Parameters
    ----------
    explored : AnyTail or None
        The curve that answers below the first knot, from the splitting that led the draws there.
    knots : ndarray of shape (m,)
        Oriented scores, in rising order.
    log_p : ndarray of shape (m,)
        The log probability of exceeding each.
    variance : ndarray of shape (m,)
        The variance of `log_p`.
    noise : ndarray of shape (m,)
        The variance of the estimate of `variance`.
    top : float, default=inf
        The highest score drawn.
    is_joined : bool, default=True
        Whether `explored` agrees with this curve at the first knot.
    n_drawn : float, default=inf
        The number of draws, where they are independent ones.

    See Also
    --------
    Tail : The curve that splitting and plain draws measure.
    """

    explored: AnyTail | None
    knots: np.ndarray
    log_p: np.ndarray
    variance: np.ndarray
    noise: np.ndarray
    top: float = math.inf
    is_joined: bool = True
    n_drawn: float = math.inf

    @classmethod
    def of(
        cls,
        explored: AnyTail | None,
        floor: float,
        scores: np.ndarray,
        log_weights: np.ndarray,
        n: float,
        exact_level: float = -math.inf,
        least_effective: float = LEAST_EFFECTIVE,
    ) -> Self:
        """Tabulate the curve of independent weighted draws.

        Parameters
        ----------
        explored : AnyTail or None
            The curve below `floor`.
        floor : float
            The first knot.
        scores : ndarray of shape (k,)
            The oriented scores of the draws above `floor`.
        log_weights : ndarray of shape (k,)
            Their log likelihood ratios.
        n : float
            The number of all draws.
        exact_level : float, default=-inf
            A level that always gets a knot.
        least_effective : float, default=30
            The effective sample size above a level that a knot needs.

        Returns
        -------
        WeightedTail
            The curve.
        """
        order, peak = np.argsort(scores), log_weights.max()
        ordered, weights = scores[order], np.exp(log_weights[order] - peak)
        knots = np.union1d([floor, np.clip(exact_level, floor, ordered[-1])], ordered)[:-1]
        above = ordered.searchsorted(knots, "right")
        sums = (np.cumsum(weights[::-1] ** power)[::-1] for power in (1, 2, 4))
        first, second, fourth = (column[above] + TINY for column in sums)
        usable = (first > math.sqrt(least_effective) * np.sqrt(second)) | (knots == exact_level)
        usable[0] = True
        knots, first, second, fourth = (column[usable] for column in (knots, first, second, fourth))
        variance = np.maximum(second / first**2 - 1 / n, 1 / n**2)
        log_p = np.minimum(np.log(first / n) + peak, 0.0)
        travelled = np.cumsum(-np.diff(log_p, prepend=log_p[0]) / np.sqrt(variance))
        # A step function needs twice the rows of a piecewise linear one.
        kept = Tail.worth_keeping(2 * travelled) | (knots == exact_level)
        columns = knots, log_p, variance, (np.minimum(fourth**0.25, np.sqrt(second)) / first) ** 4
        knots, log_p, variance, noise = (column[kept] for column in columns)
        return cls(explored, knots, log_p, variance, noise, float(ordered[-1]), n_drawn=n)

    @cached_property
    def levels(self) -> np.ndarray:
        """The levels at which the curve changes, in rising order."""
        lower = self.knots if self.explored is None else self.explored.levels
        return np.append(lower[lower < self.knots[0]], self.knots)

    @property
    def reach(self) -> float:
        """The highest level that the curve answers for."""
        return float(self.knots[-1])

    def at(self, level: float) -> Point:
        """Estimate the probability that the score exceeds a level.

        Parameters
        ----------
        level : float
            An oriented score.

        Returns
        -------
        Point
            The estimate, with its variance.
        """
        if level < self.knots[0] and self.explored is not None:
            return self._below(level, self.explored)
        index = int(self.knots.searchsorted(level, "right")) - 1
        variance = float(self.variance[index])
        point = Point(float(self.log_p[index]), variance, variance, float(self.noise[index]))
        return point if level < self.top else replace(point, n_missed=1)

    def _below(self, level: float, explored: AnyTail) -> Point:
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
