"""Everything that a fit found, and the estimates that follow from it."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rarekit._results.estimate import Estimate, format_log, log_abs
from rarekit._results.point import Point, pool
from rarekit._results.tail import Tail
from rarekit._results.weighted_tail import WeightedTail
from rarekit.problems._goal import Goal

_ONE_SIGMA = 0.6827
_MAX_INFLATION = 15.0  # tuned kernels measure 1.5 to 8
_MAX_LOG_ERROR = 0.55


@dataclass(frozen=True)
class Result:
    goal: Goal
    tails: list[Tail | WeightedTail]  # one a replicate
    n_evaluations: int
    ceiling: float  # scores above it were not measured
    status: str = "ok"
    n_failures: int = 0
    doubts: list[str] = field(default_factory=list)  # about the fit as a whole

    def at(self, level: float) -> Point:
        return pool([tail.at(level) for tail in self.tails])

    def estimate(self, asked: Goal, confidence_level: float) -> tuple[Estimate, list[str]]:
        """Return the answer to `asked`, and every reason to doubt it."""
        if asked.threshold is not None:
            return self._probability(asked, confidence_level)
        return self._quantile(asked, confidence_level)

    def curve(self, n_points: int, confidence_level: float) -> dict[str, np.ndarray]:
        """Return points of the tail, each at a knot or just before it, so that jumps show."""
        knots = self.levels[(self.levels <= self.reach) & (np.abs(self.levels) < 1e30)]
        if self.goal.level <= self.reach:
            knots = np.append(knots[knots < self.goal.level], self.goal.level)
        knots = knots[
            np.unique(np.linspace(0, len(knots) - 1, min(n_points // 2, len(knots)), dtype=int))
        ]
        levels = np.column_stack([np.nextafter(knots, -np.inf), knots]).ravel()
        points = [self.at(level) for level in levels.tolist()]
        rows = [(point.log_value, *point.log_interval(confidence_level)) for point in points]
        columns = dict(
            zip(("log_value", "log_low", "log_high"), np.reshape(rows, (-1, 3)).T, strict=True)
        )
        # A non-strict threshold is the float just above its level.
        thresholds = np.nextafter(levels, np.inf) if self.goal.event.endswith("=") else levels
        return {"threshold": self.goal.sign * thresholds} | columns

    def quantile_level(self, log_probability: float) -> float:
        """Return the lowest level whose estimated tail is at most this; inf if none is known."""
        return self._first_below(log_probability, self._log_estimate)

    @cached_property
    def levels(self) -> np.ndarray:
        levels = np.unique(np.concatenate([tail.levels for tail in self.tails]))
        return levels[: max(levels.searchsorted(self.ceiling, "right"), 1)]

    @cached_property
    def reach(self) -> float:
        return min(sorted(tail.reach for tail in self.tails)[len(self.tails) // 2], self.ceiling)

    def _probability(self, asked: Goal, confidence_level: float) -> tuple[Estimate, list[str]]:
        if asked != self.goal and asked.level > self.reach:
            raise self._unexplored("threshold", asked.threshold)
        point = self.at(asked.level)
        log_low, log_high = point.log_interval(confidence_level)
        estimate = Estimate(
            value=math.exp(point.log_value),
            low=math.exp(log_low),
            high=math.exp(log_high),
            log_value=point.log_value,
            relative_error=math.sqrt(point.relative_variance),
            confidence_level=confidence_level,
            n_evaluations=self.n_evaluations,
            status=self._status(asked),
            log_low=log_low,
            log_high=log_high,
            n_failures=self.n_failures,
        )
        return estimate, self._doubts(point)

    def _quantile(self, asked: Goal, confidence_level: float) -> tuple[Estimate, list[str]]:
        level = self.quantile_level(asked.log_probability)
        if asked != self.goal and level > self.reach:
            raise self._unexplored("probability", asked.probability)
        limits = self._quantile_limits(asked.log_probability, confidence_level)
        if level < math.inf:
            doubts = self._doubts(self.at(level))
        else:  # the furthest score seen is the best guess there is
            level, doubts = float(self.levels[-1]), list(self.doubts)
        if limits[1] == math.inf:
            doubts.append(
                "The run did not go far enough to bound the quantile on both sides. Refit with "
                "a smaller probability, or more particles or samples."
            )
        value, *ends = self.goal.to_user([level, *limits]).tolist()
        low, high = min(value, *ends), max(value, *ends)
        inner, outer = self._quantile_limits(asked.log_probability, _ONE_SIGMA)
        error = (outer - inner) / 2 if outer > inner else 0.0
        estimate = Estimate(
            value=value,
            low=low,
            high=high,
            log_value=log_abs(value),
            relative_error=error / abs(value) if 0 < abs(value) < math.inf else error and math.inf,
            confidence_level=confidence_level,
            n_evaluations=self.n_evaluations,
            status=self._status(asked),
            log_low=log_abs(low),
            log_high=log_abs(high),
            n_failures=self.n_failures,
        )
        return estimate, doubts

    def _quantile_limits(self, log_probability: float, confidence: float) -> tuple[float, float]:
        """Invert the band of the tail: return where its lower and its upper edge cross."""
        return (
            min(
                self._first_below(log_probability, lambda at: at.log_interval(confidence)[0]),
                float(self.levels[-1]),
            ),
            self._first_below(log_probability, lambda at: at.log_interval(confidence)[1]),
        )

    def _first_below(self, log_probability: float, read: Callable[[Point], float]) -> float:
        index = bisect.bisect_left(
            self.levels, True, key=lambda level: read(self.at(float(level))) <= log_probability
        )
        return float(self.levels[index]) if index < len(self.levels) else math.inf

    @staticmethod
    def _log_estimate(point: Point) -> float:
        return point.log_interval(0.95)[1] if point.n_missed else point.log_p

    def _status(self, asked: Goal) -> str:
        """A run that fell short of its own goal still answers for the range that it explored."""
        return self.status if asked == self.goal or self.status == "budget" else "ok"

    def _doubts(self, point: Point) -> list[str]:
        doubts = list(self.doubts)
        if point.variance > _MAX_INFLATION * point.ideal:
            doubts.append(
                f"Poor mixing: the variance is {point.variance / point.ideal:.0f} times that of "
                "independent draws, so the interval may not hold. Use kernel='auto', a larger "
                "step, or more n_steps."
            )
        # Far down the tail, an error that is small beside log p is all that anyone asks.
        if not point.n_missed and point.variance**0.5 > max(_MAX_LOG_ERROR, -0.015 * point.log_p):
            doubts.append(
                f"The probability has a relative error of {point.relative_variance**0.5:.2g}, "
                "too large for the interval to be trusted. Use more particles or samples."
            )
        return doubts

    def _unexplored(self, name: str, value: float | None) -> ValueError:
        edge = float(self.goal.to_user(self.reach))
        return ValueError(
            f"{name}={value:g} lies past the explored range, which ends near the threshold "
            f"{edge:.6g} and the probability {format_log(self.at(self.reach).log_p)}. "
            f"Refit on a problem with {name}={value:g}."
        )
