"""The expected shortfall: the mean of the worst share `p` of the outcomes.

For the quantile `q` it is `q + ∫ P(score > x) dx / p`, over `x > q`, which splits an atom at `q`.
No other `q` gives a smaller value, so an error in the quantile hardly matters.
"""

import math
from dataclasses import replace

import numpy as np

from rarekit._numerics import HUGE, TINY
from rarekit._results.estimate import Estimate, from_values
from rarekit._results.event import FEW_FAMILIES, Event
from rarekit._results.point import Point, pool
from rarekit._results.result import Result
from rarekit._results.tail import AnyTail
from rarekit._results.weighted_tail import WeightedTail
from rarekit.problems._goal import Goal

_DECADE = math.log(10)
_HEAVY_GROWTH = math.sqrt(10)  # of the gaps between decades' quantiles, at an infinite variance
_BASE = -30.0  # a log probability deep enough that its interval is the usual one in log scale


def shortfall_of(
    result: Result, event: Event, asked: Goal, confidence_level: float
) -> tuple[Estimate, list[str]]:
    """Return the estimate, and every reason to doubt it."""
    quantile, warnings = result.estimate(asked, confidence_level)
    level, log_p = result.quantile_level(asked.log_probability), asked.log_probability
    if level == math.inf:  # not reached, so only the inner limit is known
        ends = sorted([quantile.value, asked.sign * math.inf])
        return replace(
            quantile, relative_error=math.inf, **from_values(quantile.value, *ends)
        ), warnings
    if max(result.levels[-1], event.scores.max(initial=-math.inf)) >= HUGE:
        numbers = from_values(*[asked.sign * math.inf] * 3)
        warnings.append("Some samples have an infinite score, so the shortfall is infinite.")
        return replace(quantile, relative_error=math.inf, **numbers), warnings
    excesses, error = _mean_excess(result, event, level, log_p, confidence_level)
    value, *ends = (asked.sign * (level + excesses)).tolist()
    numbers = from_values(value, min(ends), max(ends))
    if _is_heavy(result, log_p):
        warnings.append(
            "The tail falls so slowly that the score may have no finite variance, so the "
            "shortfall may be too low, and its interval may not hold."
        )
    relative_error = error / abs(value) if value else error and math.inf
    return replace(quantile, relative_error=relative_error, **numbers), warnings


def _mean_excess(
    result: Result, event: Event, level: float, log_p: float, confidence_level: float
) -> tuple[np.ndarray, float]:
    """Return `∫ P(score > x) dx / p` with its two limits, and its standard error."""
    areas = [_area(tail, event, level, result.goal_level, log_p) for tail in result.tails]
    largest = max(area for area, *_ in areas)
    if not largest:  # nothing was seen above an atom; the next may lie as far off as the last
        gap = np.diff(result.levels[-2:]).max(initial=0.0)
        log_most = result.at(level).log_interval(confidence_level)[1] - log_p
        return np.array([0, 0, gap * math.exp(log_most)]), 0.0
    point = pool([
        Point(_BASE + math.log(area / largest + TINY), variance, variance, noise)
        for area, variance, noise in areas
    ])  # fmt: skip
    # The bias of a product of many factors, which moves such an interval, is not this one's.
    logs = np.array([point.log_p, *point.log_interval(confidence_level)]) - _BASE
    excesses = largest * np.exp(logs)
    return excesses, float(excesses[0] * math.sqrt(point.relative_variance))


def _area(
    tail: AnyTail, event: Event, level: float, event_level: float, log_p: float
) -> tuple[float, float, float]:
    """Return one replicate's area over `p`, the variance of its log, and the noise in that."""
    edges = np.append(level, np.unique(tail.levels[tail.levels > level]))
    points = [tail.at(x) for x in (edges[:-1] / 2 + edges[1:] / 2).tolist()]
    heights = np.exp([point.log_value - log_p for point in points])
    strips, variances = heights * np.diff(edges), np.array([own.variance for own in points])
    last, rest, rest_error = tail.at(float(edges[-1])), 0.0, 0.0
    if not last.n_missed and len(event.scores):  # weighted draws go on past the curve's last knot
        mean = event.mean_of((event.scores - edges[-1]).clip(0))
        share = math.exp(tail.at(event_level).log_value - log_p)
        rest, rest_error = share * mean.value, share * min(mean.error, mean.value)
    if not (area := float(strips.sum()) + rest):
        return 0.0, 0.0, 0.0
    strips, later = strips / area, (area - np.cumsum(strips)) / area
    if isinstance(tail, WeightedTail):
        terms = _weighted_terms(strips, heights, np.diff(edges) / area, variances, tail.n_drawn)
    else:  # two points of a product share the error of the nearer one
        terms = variances * strips * (strips + 2 * later)
    variance = max(float(terms.sum()), 0.0) + (rest_error / area) ** 2
    noises = [math.sqrt(own.noise) / (own.variance or 1) for own in points]
    noise = min(float(terms.clip(0) @ noises) + (rest_error / area) ** 2, variance) ** 2
    return area, variance, min(noise, 2 * variance**2 / FEW_FAMILIES)


def _weighted_terms(
    strips: np.ndarray, heights: np.ndarray, widths: np.ndarray, variances: np.ndarray, n: float
) -> np.ndarray:
    """For `n` weighted draws, two points share the draws above the further one.

    Their covariance is `E[w²; score > further] / n` less the product of their values over `n`.
    """
    squares = heights**2 * (variances + 1 / n)
    return squares * widths * (2 * np.cumsum(widths) - widths) - strips * strips.sum() / n


def _is_heavy(result: Result, log_p: float) -> bool:
    """Pickands' test, on the quantiles of three decades that end as far out as the fit reached."""
    deepest = max(result.at(result.reach).log_p + _DECADE / 2, log_p - _DECADE)
    levels = [result.quantile_level(deepest + k * _DECADE) for k in (2, 1, 0)]
    nearer, further = levels[1] - levels[0], levels[2] - levels[1]
    return deepest + 2 * _DECADE < 0 and 0 < _HEAVY_GROWTH * nearer < further < math.inf
