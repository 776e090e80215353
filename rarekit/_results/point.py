"""One point of the tail: its probability, variance and interval, all in log scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from rarekit._fitting import CONFIDENCE_LEVEL
from rarekit._numerics import LOG_OVERFLOW, TINY
from rarekit._results.estimate import log_abs
from rarekit._storage.tags import stored

_ENOUGH_REPLICATES = 10  # from here on, their spread is a better guide than their genealogies
_LARGEST_VARIANCE = 50  # of a log; the square of its exponential is still a float
_SPREAD_FALSE_ALARM = 0.01  # of the test that fewer replicates disagree
# The ideal variance is a floor, which shields an interval from most of the noise in the excess:
# that noise counts up to these shares of the excess and of the floor.
_EXCESS_NOISE, _IDEAL_NOISE = 0.5, 0.2


@stored("Point")
@dataclass(frozen=True)
class Point:
    """An estimate of `P(score > level)` with its variance, in log scale.

    Parameters
    ----------
    log_p : float
        The log probability.
    variance : float, default=0
        The variance of `log_p`.
    ideal : float, default=0
        What `variance` would be with independent draws.
    noise : float, default=0
        The variance of the estimate of `variance`.
    n_direct : int, default=0
        If not 0, the estimate is a binomial proportion of this many independent draws.
    n_missed : float, default=0
        If not 0, this many draws from a level with `log_p` all missed, so only an upper bound is
        known.
    is_lower_bound : bool, default=False
        Whether the replicate that measured it is known to have missed a failure mode.

    See Also
    --------
    Estimate : The answer that users get from it.
    """

    log_p: float
    variance: float = 0.0
    ideal: float = 0.0
    noise: float = 0.0
    n_direct: int = 0
    n_missed: float = 0.0
    is_lower_bound: bool = False

    @classmethod
    def from_counts(cls, n_hits: int, n: int) -> Self:
        """Estimate a binomial proportion.

        Its interval is Jeffreys', with Clopper and Pearson's limit for 0, 1 or `n` hits.

        Parameters
        ----------
        n_hits : int
            The draws in the event.
        n : int
            All the independent draws.

        Returns
        -------
        Point
            The estimate `n_hits / n`.
        """
        if not n_hits:
            return cls(0.0, n_direct=n, n_missed=n)
        variance = (1 - n_hits / n) / n_hits
        return cls(math.log(n_hits / n), variance, variance, n_direct=n)

    def times(self, factor: "Point") -> "Point":
        """Multiply by an independent estimate.

        Parameters
        ----------
        factor : Point
            The other estimate, which must have reached its event.

        Returns
        -------
        Point
            The product, whose log has the sum of the variances.
        """
        return replace(
            self,
            log_p=self.log_p + factor.log_p,
            variance=self.variance + factor.variance,
            ideal=self.ideal + factor.ideal,
            noise=self.noise + factor.noise,
            n_direct=0,
        )

    @property
    def log_value(self) -> float:
        """The log of the estimate, which is -inf if every draw missed."""
        return -math.inf if self.n_missed else self.log_p

    @property
    def relative_variance(self) -> float:
        """The squared coefficient of variation of the estimate."""
        if self.n_missed:
            return math.inf
        return self.variance if self.n_direct else math.expm1(min(self.variance, LOG_OVERFLOW))

    def log_interval(self, confidence_level: float) -> tuple[float, float]:
        """Compute the confidence interval of the log probability.

        A proportion gets a binomial interval. Any other estimate gets that of a Poisson count with
        its mean and variance, widened by Student's t for the noise in the variance.

        Parameters
        ----------
        confidence_level : float
            Between 0 and 1.

        Returns
        -------
        low, high : float
            The natural logs of the limits.
        """
        tail = (1 - confidence_level) / 2
        if self.n_missed:
            ceiling = replace(self, n_missed=0).log_interval(confidence_level)[1]
            return -math.inf, ceiling + math.log(-math.expm1(math.log(tail) / self.n_missed))
        if self.n_direct:
            n_hits = round(self.n_direct * math.exp(self.log_p))
            return _binomial_limits(n_hits, self.n_direct, tail)
        if self.variance == 0:
            return self.log_p, self.log_p
        if self.noise > 0:  # widen by Student's t, as the variance is itself estimated
            dof = max(2 * self.variance**2 / self.noise, 1.0)
            tail = max(special.ndtr(special.stdtrit(dof, tail)), TINY)
        # Limits for the Poisson count that has this mean and variance. They are exact for the
        # last particle method, and tend to normal limits in log scale.
        depth = max(-self.log_p - self.variance / 2, -self.log_p / 2, self.variance)
        shift = max(math.sqrt(self.variance) - depth, 0)  # near 1, the count would be below 1
        count, unit = (depth + shift) ** 2 / self.variance, self.variance / (depth + shift)
        low = shift - unit * special.gammainccinv(count + 1, tail)
        high = shift - unit * special.gammaincinv(count, tail)
        # With a variance of several units, those limits both move past the estimate.
        room = -special.ndtri(tail) * math.sqrt(self.variance) / 2
        least_high = self.log_p + min(room, -self.log_p / 2)
        return float(min(low, self.log_p - room)), float(max(min(high, 0.0), least_high))


def with_excess(log_p: float, ideal: float, excess: float, noise: float) -> Point:
    """Return the point whose variance is the ideal one plus a noisy measure of the excess."""
    excess = max(excess, 0.0)
    noise = min(noise, (_EXCESS_NOISE * excess + _IDEAL_NOISE * ideal) ** 2)
    return Point(log_p, ideal + excess, ideal, noise)


def _binomial_limits(n_hits: int, n: int, tail: float) -> tuple[float, float]:
    """Jeffreys' limits, which hold on average; Clopper and Pearson's at the ends."""
    if n_hits == n:
        return math.log(tail) / n, 0.0
    low, high = special.betaincinv(n_hits + 0.5, n - n_hits + 0.5, [tail, 1 - tail])
    return log_abs(low if n_hits > 1 else -math.expm1(math.log1p(-tail) / n)), math.log(high)


def pool(points: Sequence[Point]) -> Point:
    """Average the independent replicates of one point."""
    if len(points) == 1:
        return points[0]
    return replace(_average(points), is_lower_bound=any(p.is_lower_bound for p in points))


def _average(points: Sequence[Point]) -> Point:
    n = len(points)
    n_direct = sum(point.n_direct for point in points) * all(point.n_direct for point in points)
    reached = [point for point in points if not point.n_missed]
    if not reached:
        if n_direct:
            return Point.from_counts(0, n_direct)
        return max(points, key=lambda point: point.log_interval(CONFIDENCE_LEVEL)[1])
    logs = np.array([point.log_value for point in points])
    log_p = min(float(np.logaddexp.reduce(logs)) - math.log(n), 0.0)
    if n_direct:
        variance = math.expm1(-log_p) / n_direct
        return Point(log_p, variance, variance, n_direct=n_direct)
    ideal = _mean([math.expm1(min(point.ideal, _LARGEST_VARIANCE)) for point in reached]) / n
    within = _mean([math.expm1(min(point.variance, _LARGEST_VARIANCE)) for point in reached]) / n
    spread = float(np.exp(logs - log_p).var(ddof=1)) / n
    disagree = (n - 1) * spread > within * special.chdtri(n - 1, _SPREAD_FALSE_ALARM)
    if disagree or n >= _ENOUGH_REPLICATES:
        variance = math.log1p(max(spread, ideal))
        return Point(log_p, variance, math.log1p(ideal), 2 * math.log1p(spread) ** 2 / (n - 1))
    noise = _mean([point.noise for point in reached]) / n**3
    return Point(log_p, math.log1p(within), math.log1p(ideal), noise)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
