"""The answer that users get."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any

from scipy import special

from rarekit._numerics import LOG_OVERFLOW
from rarekit._storage.tags import stored

_NUMBERS = "value", "low", "high", "log_value", "log_low", "log_high"


@stored("Estimate")
@dataclass(frozen=True)
class Estimate:
    """A probability, a quantile or a mean, with its confidence interval.

    Parameters
    ----------
    value, low, high : float
        The estimate and its interval. An event that was never reached has the value 0, and `high`
        is an upper bound.
    log_value : float
        The natural log of `abs(value)`, right also where `value` underflows.
    relative_error : float
        The standard error over `abs(value)`: the coefficient of variation.
    confidence_level : float
        That of the interval.
    n_evaluations : int
        Rows passed to the score; steps, for paths.
    status : {"ok", "not-reached", "extinct", "budget", "unavailable"}
        The last is for a sensitivity that the samples can't give, whose numbers are NaN.
    log_low, log_high : float
        The natural logs of `abs(low)` and `abs(high)`.
    n_failures : int, default=0
        Evaluations that failed, under `on_error="event"` or `"safe"`, or in the search for failure
        modes.

    See Also
    --------
    TailEstimator.estimate : Returns one from a fit.
    """

    value: float
    low: float
    high: float
    log_value: float
    relative_error: float
    confidence_level: float
    n_evaluations: int
    status: str
    log_low: float
    log_high: float
    n_failures: int = 0

    def __str__(self) -> str:
        value, low, high = self._formatted()
        failed = f", {self.n_failures:,} failed" if self.n_failures else ""
        return (
            f"{value} ({100 * self.confidence_level:g}% interval {low} to {high}; "
            f"{self.n_evaluations:,} evaluations{failed}; {self.status})"
        )

    def _formatted(self) -> tuple[str, ...]:
        """Return the value and its limits, with the digits that tell them apart."""
        error = self.relative_error
        digits = min(max(4, 2 - math.floor(math.log10(error))), 12) if 0 < error < 1 else 4
        pairs = (self.value, self.log_value), (self.low, self.log_low), (self.high, self.log_high)
        return tuple(
            f"{number:.{digits}g}"
            if number != number or sys.float_info.min < abs(number) < math.inf
            else format_log(log, number)
            for number, log in pairs
        )


def as_reliability_index(probability: Estimate) -> Estimate:
    """Return the generalised reliability index `-Φ⁻¹(p)`, with its interval."""
    logs = probability.log_value, probability.log_high, probability.log_low
    value, low, high = (-float(special.ndtri_exp(log)) for log in logs)
    error = math.inf
    if value and math.isfinite(value):  # by the delta method
        slope = math.exp(probability.log_value + value**2 / 2) * math.sqrt(2 * math.pi)
        error = probability.relative_error * slope / abs(value)
    return replace(probability, relative_error=error, **from_values(value, low, high))


def inverse(rate: Estimate) -> Estimate:
    """Invert a positive estimate, such as a rate into a mean time.

    Parameters
    ----------
    rate : Estimate
        The estimate to invert.

    Returns
    -------
    Estimate
        One over it, with the limits inverted and swapped.

    See Also
    --------
    TransitionRate.mean_time : Uses this on a fitted rate.
    """
    return replace(rate, **from_logs(-rate.log_value, -rate.log_high, -rate.log_low))


def from_values(*numbers: float) -> dict[str, Any]:
    """Return the fields of an `Estimate` that follow from its value and limits."""
    return dict(zip(_NUMBERS, [*numbers, *map(log_abs, numbers)], strict=True))


def from_logs(*logs: float) -> dict[str, Any]:
    numbers = [math.exp(log) if log < LOG_OVERFLOW else math.inf for log in logs]
    return dict(zip(_NUMBERS, [*numbers, *logs], strict=True))


def format_log(log: float, sign: float = 1.0) -> str:
    """Write the exponential of a number in scientific notation, also outside the range of floats.

    Parameters
    ----------
    log : float
        The natural log of the size.
    sign : float, default=1
        A number that has the sign to show.

    Returns
    -------
    str
        Four digits and an exponent, such as "1.235e-400".

    See Also
    --------
    Estimate : Prints its numbers in this way.
    """
    if not math.isfinite(log):
        return f"{math.copysign(math.exp(log), sign):g}"
    exponent = math.floor(log / math.log(10))
    mantissa, carry = f"{math.exp(log - exponent * math.log(10)):.3e}".split("e")
    return f"{'-' if sign < 0 else ''}{mantissa}e{exponent + int(carry):+03d}"


def log_abs(number: float) -> float:
    return math.log(abs(number)) if number else -math.inf
