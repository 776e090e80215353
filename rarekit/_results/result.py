"""Everything that a fit found, and the estimates that follow from it."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rarekit._exceptions import warn_of
from rarekit._fitting import CONFIDENCE_LEVEL
from rarekit._results.estimate import Estimate, format_log, from_logs, from_values
from rarekit._results.point import Point, pool
from rarekit._results.recount import Recount
from rarekit._results.tail import AnyTail
from rarekit._storage.tags import stored
from rarekit.problems._goal import Goal
from rarekit.validation import check_number

_ONE_SIGMA = 0.6827  # the confidence level of one standard error
_MAX_INFLATION = 15.0  # tuned kernels measure 1.5 to 8
# On paths, inflation shows that rare ancestors matter, and rarer ones may be unseen. So much of it
# is tolerated, times the fourth root of the effective number of ancestors.
_PATH_INFLATION = 2.0
_MAX_LOG_ERROR = 0.55  # past it, the error's own estimate is too rough for an interval
_SMALL_SHARE = 0.015  # of -log p: far down the tail, an error below it is all that anyone asks
_LARGEST_PLOTTED = 1e30  # larger scores stand for infinities


@stored("Result", renamed={"doubts": "warnings"})
@dataclass(frozen=True)
class Result:
    """The survival curves of a fit's replicates, pooled, and the estimates that follow from them.

    Parameters
    ----------
    goal : Goal
        The question that the fit was asked.
    tails : list of AnyTail
        The curve of each replicate.
    n_evaluations : int
        Rows passed to the score; steps, for paths.
    ceiling : float
        The level above which scores were not measured.
    status : str, default="ok"
        As for `Estimate`.
    n_failures : int, default=0
        Evaluations that failed.
    warnings : list of str, optional
        Those about the fit as a whole.
    recount : object or None, default=None
        A better estimate of one point, from the search for failure modes.
    jumpiness : float or None, default=None
        On paths, the factor on the variance from overshooting the levels, which no reaction
        coordinate would avoid.
    dt : float or None, default=None
        For a rate, the time of one step. The curves then hold probabilities for each step.
    has_clock : bool, default=False
        Whether a rate's time is that of the problem's clock, so that `dt` is a step's mean time.

    See Also
    --------
    Outcome : What one replicate found.
    Estimate : One answer.
    """

    goal: Goal
    tails: list[AnyTail]
    n_evaluations: int
    ceiling: float
    status: str = "ok"
    n_failures: int = 0
    warnings: list[str] = field(default_factory=list)
    recount: Recount | None = None
    jumpiness: float | None = None
    dt: float | None = None
    has_clock: bool = False

    @property
    def log_unit(self) -> float:
        """The term that turns the log of a curve's probability into that of an answer."""
        return -math.log(self.dt or 1)

    @property
    def _time_unit(self) -> str:
        return "by the problem's clock" if self.has_clock else f"with dt = {self.dt:g}"

    def at(self, level: float) -> Point:
        """Pool the replicates' estimates of the probability that the score exceeds a level.

        Parameters
        ----------
        level : float
            An oriented score.

        Returns
        -------
        Point
            Their mean, with its variance.
        """
        point = pool([tail.at(level) for tail in self.tails])
        return self.recount.applied(level, point) if self.recount else point

    def answer(self, threshold: Any, probability: Any, confidence_level: float) -> Any:
        """Answer a user's question and issue its warnings, as an estimator's `estimate` does.

        Parameters
        ----------
        threshold : float, list of float or None
            The thresholds whose probabilities are wanted.
        probability : float, list of float or None
            The probabilities whose quantiles are wanted. With neither, the question is `goal`.
        confidence_level : float
            Between 0 and 1.

        Returns
        -------
        Estimate or list of Estimate
            A list for a list, and then each warning is issued once.
        """
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        is_list = bool(np.ndim(threshold) or np.ndim(probability))
        pairs = [(threshold, probability)]
        if is_list and (threshold is None or probability is None):
            pairs = (
                [(None, p) for p in probability]
                if threshold is None
                else [(t, None) for t in threshold]
            )
        is_own = threshold is None and probability is None
        goals = [self.goal] if is_own else [Goal.checked(self.goal.event, *pair) for pair in pairs]
        found = [self.estimate(goal, confidence_level) for goal in goals]
        warn_of(dict.fromkeys(own for _, warnings in found for own in warnings), stacklevel=4)
        return [estimate for estimate, _ in found] if is_list else found[0][0]

    def estimate(self, asked: Goal, confidence_level: float) -> tuple[Estimate, list[str]]:
        """Answer one question, without issuing its warnings.

        Parameters
        ----------
        asked : Goal
            A threshold or a probability.
        confidence_level : float
            Between 0 and 1.

        Returns
        -------
        estimate : Estimate
            The answer.
        warnings : list of str
            Every reason to doubt it.
        """
        if self.dt and asked.threshold is None:
            raise ValueError("probability does not apply to a rate; ask for thresholds")
        find = self._quantile if asked.threshold is None else self._probability
        numbers, warnings = find(asked, confidence_level)
        # A run that fell short of its own goal still answers for the range that it explored.
        status = self.status if asked == self.goal or self.status == "budget" else "ok"
        numbers |= {"n_evaluations": self.n_evaluations, "n_failures": self.n_failures}
        return Estimate(confidence_level=confidence_level, status=status, **numbers), warnings

    def curve(self, n_points: int, confidence_level: float) -> dict[str, np.ndarray]:
        """Tabulate the pooled curve for a plot, at knots and just before them, so that jumps show.

        Parameters
        ----------
        n_points : int
            The most points to return.
        confidence_level : float
            That of the band.

        Returns
        -------
        dict of ndarray of shape (n,)
            The columns "threshold", "log_value", "log_low" and "log_high".
        """
        knots = self.levels[(self.levels <= self.reach) & (np.abs(self.levels) < _LARGEST_PLOTTED)]
        if self.goal.level <= self.reach:
            knots = np.append(knots[knots < self.goal.level], self.goal.level)
        n_knots = min(n_points // 2, len(knots))
        knots = knots[np.unique(np.linspace(0, len(knots) - 1, n_knots, dtype=int))]
        levels = np.column_stack([np.nextafter(knots, -np.inf), knots]).ravel()
        levels = levels[levels >= self.floor]
        points = [self.at(level) for level in levels.tolist()]
        rows = [(point.log_value, *point.log_interval(confidence_level)) for point in points]
        value, low, high = np.reshape(rows, (-1, 3)).T + self.log_unit
        columns = {"log_value": value, "log_low": low, "log_high": high}
        # A non-strict threshold is the float just above its level.
        thresholds = np.nextafter(levels, np.inf) if self.goal.event.endswith("=") else levels
        return {"threshold": self.goal.sign * thresholds} | columns

    @property
    def goal_level(self) -> float:
        """The level of the threshold, or of the estimated quantile."""
        goal = self.goal
        return goal.level if goal.probability is None else self.quantile_level(goal.log_probability)

    def quantile_level(self, log_probability: float) -> float:
        """Find a quantile of the oriented score.

        Parameters
        ----------
        log_probability : float
            The log probability of exceeding it.

        Returns
        -------
        float
            The lowest level whose estimate is at most that; inf if none is known.
        """
        return self._first_below(log_probability, self._log_estimate)

    @cached_property
    def levels(self) -> np.ndarray:
        """The levels at which any replicate's curve changes, in rising order."""
        levels = np.unique(np.concatenate([tail.levels for tail in self.tails]))
        return levels[: max(levels.searchsorted(self.ceiling, "right"), 1)]

    @cached_property
    def reach(self) -> float:
        """The highest level that half of the replicates answer for."""
        return min(sorted(tail.reach for tail in self.tails)[len(self.tails) // 2], self.ceiling)

    @cached_property
    def floor(self) -> float:
        """The lowest level that all replicates answer for."""
        return max(getattr(tail, "floor", -math.inf) for tail in self.tails)

    def _probability(self, asked: Goal, confidence_level: float) -> tuple[dict, list[str]]:
        if asked != self.goal and asked.level > self.reach:
            raise self._unexplored("threshold", asked.threshold)
        if asked.level < self.floor:
            raise self._too_mild("threshold", asked.threshold)
        point = self.at(asked.level)
        logs = point.log_value, *point.log_interval(confidence_level)
        numbers = from_logs(*(log + self.log_unit for log in logs))
        error = math.sqrt(point.relative_variance)
        return numbers | {"relative_error": error}, self._warnings(point)

    def _quantile(self, asked: Goal, confidence_level: float) -> tuple[dict, list[str]]:
        level = self.quantile_level(asked.log_probability)
        if asked != self.goal and level > self.reach:
            raise self._unexplored("probability", asked.probability)
        limits = self._quantile_limits(asked.log_probability, confidence_level)
        if limits[0] == self.floor > -math.inf:
            raise self._too_mild("probability", asked.probability)
        if level < math.inf:
            warnings = self._warnings(self.at(level))
        else:  # the furthest score seen is the best guess there is
            level, warnings = float(self.levels[-1]), list(self.warnings)
        if limits[1] == math.inf:
            warnings.append(
                "The run did not go far enough to bound the quantile on both sides. Refit with "
                "a smaller probability, or more particles or samples."
            )
        value, *ends = self.goal.to_user([level, *limits]).tolist()
        low, high = min(value, *ends), max(value, *ends)
        inner, outer = self._quantile_limits(asked.log_probability, _ONE_SIGMA)
        error = (outer - inner) / 2 if outer > inner else 0.0
        error = error / abs(value) if 0 < abs(value) < math.inf else error and math.inf
        return from_values(value, low, high) | {"relative_error": error}, warnings

    def _quantile_limits(self, log_probability: float, confidence: float) -> tuple[float, float]:
        """Invert the band of the tail: return where its lower and its upper edge cross."""
        inner = self._first_below(log_probability, lambda at: at.log_interval(confidence)[0])
        outer = self._first_below(log_probability, lambda at: at.log_interval(confidence)[1])
        return min(inner, float(self.levels[-1])), outer

    def _first_below(self, log_probability: float, read: Callable[[Point], float]) -> float:
        index = bisect.bisect_left(
            self.levels, True, key=lambda level: read(self.at(float(level))) <= log_probability
        )
        return float(self.levels[index]) if index < len(self.levels) else math.inf

    @staticmethod
    def _log_estimate(point: Point) -> float:
        return point.log_interval(CONFIDENCE_LEVEL)[1] if point.n_missed else point.log_p

    def _warnings(self, point: Point) -> list[str]:
        warnings = list(self.warnings)
        if point.is_lower_bound:
            warnings.append(
                "This part of the tail comes from splitting, which missed a failure mode, so "
                "the estimate may be too low. Refit on a problem that asks this very question."
            )
        tolerated = min(_PATH_INFLATION / (point.variance**0.25 or 1), _MAX_INFLATION)
        best = point.ideal * (self.jumpiness or 1)
        if self.jumpiness and point.variance > max(tolerated, _PATH_INFLATION) * best:
            warnings.append(
                f"Poor coordinate: the variance is {point.variance / best:.0f} times what the "
                "best one gives, so the estimate may be far too low. Use LearnCoordinate, or give "
                "the problem a better coordinate."
            )
        elif point.variance > _MAX_INFLATION * best:
            warnings.append(
                f"Poor mixing: the variance is {point.variance / point.ideal:.0f} times that of "
                "independent draws, so the interval may not hold. Use more n_steps, or a kernel "
                "that moves further."
            )
        tolerated = max(_MAX_LOG_ERROR, -_SMALL_SHARE * point.log_p)
        if not point.n_missed and point.variance**0.5 > tolerated:
            warnings.append(
                f"The probability has a relative error of {point.relative_variance**0.5:.2g}, "
                "too large for the interval to be trusted. Use more particles or samples."
            )
        return warnings

    def _too_mild(self, name: str, value: float | None) -> ValueError:
        return ValueError(
            f"{name}={value:g} lies before the explored range, as this fit looked only within its "
            "event. Refit on a problem that asks for it."
        )

    def _unexplored(self, name: str, value: float | None) -> ValueError:
        edge = float(self.goal.to_user(self.reach))
        return ValueError(
            f"{name}={value:g} lies past the explored range, which ends near the threshold "
            f"{edge:.6g} and the probability {format_log(self.at(self.reach).log_p)}. "
            f"Refit on a problem with {name}={value:g}."
        )
