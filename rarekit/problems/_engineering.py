"""Laws by their mean and deviation, and systems of limit states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from rarekit.validation import check_callable, check_count, check_number

LimitState = Callable[[np.ndarray], Any]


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


def series(*limit_states: Any) -> LimitState:
    """Return the limit state of a system that fails, below 0, when any of its parts does."""
    return k_of_n(1, *limit_states)


def parallel(*limit_states: Any) -> LimitState:
    """Return the limit state of a system that fails, below 0, when all of its parts do."""
    return k_of_n(len(_parts(limit_states)), *limit_states)


def k_of_n(k: int, *limit_states: Any) -> LimitState:
    """Return the limit state of a system that fails, below 0, when at least `k` parts do."""
    parts = _parts(limit_states)
    if check_count("k", k) > len(parts):
        raise ValueError(f"k must be at most the number of limit states, {len(parts)}, got {k}")
    return _System(int(k), parts)


@dataclass(frozen=True)
class _System:
    k: int
    parts: tuple[LimitState, ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        values = [np.array(part(x.copy())).reshape(x.shape[:-1]) for part in self.parts]
        margins = np.sort(values, axis=0)
        return np.where(np.isnan(margins[-1]), np.nan, margins[self.k - 1])


def _parts(given: tuple[Any, ...]) -> tuple[LimitState, ...]:
    parts = tuple(given[0]) if len(given) == 1 and isinstance(given[0], list | tuple) else given
    if not parts:
        raise ValueError("limit_states must hold at least one function")
    for part in parts:
        check_callable("each of limit_states", part)
    return parts
