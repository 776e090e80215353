"""Laws by their mean and deviation."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from rarekit.validation import check_number


def lognormal(mean: float, std: float) -> Any:
    """Return the frozen lognormal law with this mean and standard deviation."""
    mean, std = check_number("mean", mean, 0), check_number("std", std, 0)
    log_variance = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))


def gumbel(mean: float, std: float) -> Any:
    """Return the frozen Gumbel law of maxima with this mean and standard deviation."""
    scale = check_number("std", std, 0) * math.sqrt(6) / math.pi
    return stats.gumbel_r(check_number("mean", mean) - np.euler_gamma * scale, scale)


def weibull(mean: float, std: float) -> Any:
    """Return the frozen Weibull law on (0, inf) with this mean and standard deviation."""
    mean, std = check_number("mean", mean, 0), check_number("std", std, 0)
    log_moment = math.log1p(check_number("std / mean", std / mean, 1e-4, 1e4) ** 2)

    def excess(k: float) -> float:
        return special.gammaln(1 + 2 * k) - 2 * special.gammaln(1 + k) - log_moment

    power = optimize.brentq(excess, 1e-5, 50, xtol=1e-15)
    return stats.weibull_min(1 / power, scale=mean / special.gamma(1 + power))
