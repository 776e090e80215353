"""A scalar distribution without its shift and scale, with exact quantiles in both tails."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from rarekit._distributions.tables import look_up
from rarekit._isolation import in_turn, muted

DEEPEST = -700.0  # log P, past which no tail need be resolved
INVERTED = 1e-6  # the error in log P within which a quantile is right, and is no cap
ROUNDING = 4  # floats, by which a quantile may be off
ATOM_SLACK = 1e-9  # by which rounding may move a value off its atom
BISECTIONS = np.finfo(float).bits  # one for each bit of a float
QUICK_SECONDS, GROWTH = 0.05, 8  # a call that is this quick may be tried on so many times more
_END = 8.3  # standard deviations that stand for the end of a support, which rounding reaches there


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Every value is checked, so SciPy's own complaints are of no use."""
    with in_turn(), muted(), np.errstate(all="ignore"):
        yield


class Shape:
    """A scalar distribution in standard form, with the map F⁻¹(Φ(z)) exact in both tails.

    It only ever asks SciPy for values, never for random numbers. Use it `quietly`.
    """

    def __init__(self, given: Any) -> None:
        self.given, self.is_frozen = given, hasattr(given, "ppf")
        low, high = given.support()
        if np.ndim(low) or np.ndim(high) or not low <= high:
            raise ValueError("must be one distribution with valid scalar parameters")
        self.support = float(low), float(high)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "table"}  # which is built again

    @functools.cached_property
    def table(self) -> Any:
        """The table of quantiles, which spares SciPy's cost on nearly all normals."""
        with quietly():
            return self._tabulate()

    @functools.cached_property
    def median(self) -> float:
        return float(self.given.median())

    @functools.cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        with quietly():
            mean, std = moments_of(self.given)
        return float(mean), float(std)

    def tabulated(self, normals: np.ndarray) -> np.ndarray:
        """Return the quantiles from the table; NaN where it has none."""
        return look_up(self.table, normals)

    def jumps(self, reach: float) -> np.ndarray:
        """Return the normals at which one atom gives way to the next, up to one past `reach`."""
        return np.empty(0)

    def from_normal(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles, each from its own tail, and which of them are in doubt."""
        values, is_doubtful = np.empty(normals.shape), np.zeros(normals.shape, bool)
        for upper in False, True:
            if (side := (normals > 0) == upper).any():
                log_q = special.log_ndtr(-np.abs(normals[side]))
                values[side], is_doubtful[side] = self._from_tail(log_q, upper)
        return values, is_doubtful

    def to_normal(self, values: np.ndarray) -> np.ndarray:
        """Invert `from_normal`, to the middle of an atom; NaN for a value that is impossible."""
        below, above = self._log_tails(values)
        normals = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        normals = np.nan_to_num(normals, nan=np.nan, posinf=_END, neginf=-_END)
        return np.where((values >= self.support[0]) & (values <= self.support[1]), normals, np.nan)

    def log_tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        """Return SciPy's log P(X > x) if `upper`, else log P(X <= x)."""
        return self._ask(("logsf" if self.is_frozen else "logccdf") if upper else "logcdf", x)

    def _tabulate(self) -> Any:
        raise NotImplementedError

    def _from_tail(self, log_q: np.ndarray, upper: bool) -> tuple[np.ndarray, Any]:
        raise NotImplementedError

    def _log_tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.log_tail(values, False), self.log_tail(values, True)

    def _ask(self, method: str, x: np.ndarray) -> np.ndarray:
        """Return NaN where SciPy gives up."""
        try:
            return np.array(getattr(self.given, method)(x), dtype=float)
        except (ValueError, RuntimeError, ArithmeticError):
            if len(x) < 2:
                return np.full(len(x), np.nan)
        return np.concatenate([self._ask(method, half) for half in np.array_split(x, 2)])

    def _has_own(self, *methods: str) -> bool:
        """Whether a frozen distribution's family defines one of these methods itself."""
        kind, bases = (
            type(getattr(self.given, "dist", None)),
            (stats.rv_continuous, stats.rv_discrete),
        )
        return self.is_frozen and any(
            getattr(kind, name, 0) not in [getattr(base, name, None) for base in bases]
            for name in methods
        )

    def _search(self, log_q: np.ndarray, upper: bool) -> np.ndarray:
        middles = np.full(len(log_q), self.median)
        found = search(lambda x: self.log_tail(x, upper), middles, log_q, upper)
        return np.clip(found, *self.support)


def search(
    log_tail: Callable[[np.ndarray], np.ndarray],
    middles: np.ndarray,
    log_q: np.ndarray,
    upper: bool,
) -> np.ndarray:
    """Return the least float x with P(X > x) <= q, or with P(X <= x) >= q."""

    def is_enough(x: np.ndarray) -> np.ndarray:
        return ~(log_tail(x) > log_q) if upper else log_tail(x) >= log_q

    step = np.full(len(log_q), 1.0 if upper else -1.0)
    while (short := (is_enough(middles + step) != upper) & np.isfinite(step)).any():
        step[short] *= np.clip(np.abs(step[short]) ** 0.25, 4, 1e20)
    ends = (middles - 1, middles + step) if upper else (middles + step, middles)
    return bisect(is_enough, *ends)


def moments_of(given: Any) -> tuple[Any, Any]:
    try:
        return given.mean(), given.std() if hasattr(given, "ppf") else given.standard_deviation()
    except (ValueError, RuntimeError, ArithmeticError):
        return np.nan, np.nan


def is_quick(function: Callable[[int], Any], sizes: tuple[int, ...], seconds: float) -> bool:
    """Time it on growing sizes. A second try allows for a cold start or a busy machine."""

    def is_in_time(n: int) -> bool:
        started = time.thread_time()
        function(n)
        return time.thread_time() - started < seconds

    return all(is_in_time(n) or is_in_time(n) for n in sizes)


def bisect(
    is_enough: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Bisect on the floats' order, which reaches adjacent floats at any magnitude."""
    below, above = _flip(low.view(np.int64)), _flip(high.view(np.int64))
    for _ in range(BISECTIONS):
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        enough = is_enough(_flip(middle).view(float))
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return _flip(above).view(float)


def _flip(bits: np.ndarray) -> np.ndarray:
    """Map a float's bits to an integer in the same order, and back."""
    return bits ^ np.where(bits < 0, np.iinfo(np.int64).max, 0)
