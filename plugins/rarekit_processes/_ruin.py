"""The gambler's ruin formula."""

import math


def ruin_probability(rate: float, start: float, barrier: float) -> float:
    """The chance of reaching `barrier` before 0, if exp(rate × position) is a martingale."""
    if start >= barrier or rate == 0:
        return min(start / barrier, 1.0)
    ratio = math.expm1(-abs(rate) * start) / math.expm1(-abs(rate) * barrier)
    return ratio * math.exp(-max(rate, 0) * (barrier - start))
