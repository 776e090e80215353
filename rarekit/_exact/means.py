"""Estimates from independent draws."""

import math

import numpy as np
from scipy import special

from rarekit._exceptions import ScoreError
from rarekit._numerics import LOG_OVERFLOW
from rarekit.extending import Estimate, Point

_FEW = 30  # draws, or surviving trees, below which a normal interval is a poor guide


def mean_of(
    values: np.ndarray, confidence_level: float, n_evaluations: int, status: str
) -> tuple[Estimate, list[str]]:
    """Student's interval for the mean, or the binomial one for zeros and ones."""
    if not np.isfinite(values).all():
        raise ScoreError(f"function returned {values[~np.isfinite(values)][0]} on a sample")
    n, mean, warnings = len(values), float(values.mean()), []
    error = float(values.std(ddof=1)) / math.sqrt(n) if n > 1 else math.inf
    if np.isin(values, (0, 1)).all():
        point = Point(math.log(mean), n_direct=n) if mean else Point(0.0, n_missed=n)
        low, high = map(math.exp, point.log_interval(confidence_level))
    else:
        half = error * float(special.stdtrit(max(n - 1, 1), (1 + confidence_level) / 2))
        low, high = mean - half, mean + half
        if n < _FEW or error == 0:
            warnings.append(
                f"The interval rests on {n} draws with {len(np.unique(values))} distinct values, "
                "so it may not hold. Use more n_samples."
            )
    logs = [math.log(abs(number)) if number else -math.inf for number in (mean, low, high)]
    fields = logs[0], error / abs(mean) if mean else math.inf, confidence_level, n_evaluations
    return Estimate(mean, low, high, *fields, status, logs[1], logs[2]), warnings


def constant_from_leaves(
    moments: np.ndarray, log_scale: float, confidence_level: float, n_evaluations: int, status: str
) -> tuple[Estimate, list[str]]:
    """A root's mean number of leaves is the normalising constant times all the scales."""
    n, total, squares = moments.tolist()
    error = math.sqrt(max(squares / total**2 - 1 / n, 0.0))
    log_value = math.log(total / n) - log_scale
    half = error * float(special.ndtri((1 + confidence_level) / 2))
    logs = log_value, log_value - half, log_value + half
    value, low, high = (math.exp(log) if log < LOG_OVERFLOW else math.inf for log in logs)
    fields = log_value, error, confidence_level, n_evaluations, status
    few = "Few trees reached the last time, so the interval may not hold. Use more n_samples."
    return Estimate(value, low, high, *fields, *logs[1:]), [few] * (total**2 / squares < _FEW)
