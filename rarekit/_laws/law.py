"""One view of SciPy's frozen and new-style distributions, with exact quantiles in both tails."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from rarekit._exceptions import EstimateWarning

_TRUSTED_TAIL = 1e-4  # further out, many of SciPy's quantile functions lose digits, or are capped
_NEWTON_STEPS = 5  # from a fair guess they reach full precision; other guesses go to bisection
_BISECTIONS = 64  # one for each bit of a float
_POLISHED, _INVERTED = 1e-9, 1e-6  # errors in log P: what Newton reaches, and what is no cap
_END = 8.3  # deviations that stand for the end of a support, which rounding reaches there
MAX_ATOMS = 1 << 16  # that are listed or summed on each side of the median


def is_distribution(candidate: Any) -> bool:
    return any(hasattr(candidate, name) for name in ("ppf", "iccdf"))


class Law:
    """A scalar distribution. It is only ever asked for values, never for random numbers."""

    def __init__(self, given: Any, name: str) -> None:
        if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not given.shapes:
            given = given()
        if not is_distribution(given) or isinstance(
            given, type | stats.rv_continuous | stats.rv_discrete
        ):
            raise TypeError(
                f"{name} must be a SciPy distribution with its parameters, got {given!r}"
            )
        self.given, self.name, self.is_frozen = given, name, hasattr(given, "ppf")
        kinds = {kind.__name__ for kind in type(getattr(given, "dist", given)).__mro__}
        self.is_discrete = bool(kinds & {"rv_discrete", "DiscreteDistribution"})
        with np.errstate(all="ignore"):
            median = given.median()
        if np.ndim(median) or not np.isfinite(median):
            raise ValueError(f"{name} must be one distribution with valid scalar parameters")
        self.median = float(median)
        low, high = given.support()
        self.support = float(low), float(high)

    @property
    def family(self) -> str:
        return self.given.dist.name if hasattr(self.given, "dist") else type(self.given).__name__

    @property
    def variance(self) -> float:
        return float(self.given.var() if self.is_frozen else self.given.variance())

    def log_tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        """Return log P(X > x) if `upper`, else log P(X <= x)."""
        name = ("logsf" if self.is_frozen else "logccdf") if upper else "logcdf"
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self.given, name)(x), dtype=float)

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        """Return the quantiles at the same probabilities as `normals`, each from its own tail."""
        values = np.empty(normals.shape)
        for upper in False, True:
            side = (normals > 0) == upper
            if side.any():
                values[side] = self._from_tail(np.abs(normals[side]), upper)
        return values

    def to_normal(self, values: np.ndarray) -> np.ndarray:
        """Invert `from_normal`, to the middle of an atom; NaN for a value that is impossible."""
        below, above = self.log_tail(values, False), self.log_tail(values, True)
        is_possible = (values >= self.support[0]) & (values <= self.support[1])
        if self.is_discrete:
            with np.errstate(all="ignore"):
                half = np.asarray(self.given.logpmf(values)) - np.log(2)
                below, above = below + np.log1p(-np.exp(half - below)), np.logaddexp(above, half)
            is_possible &= half > -np.inf
        normals = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        normals = np.nan_to_num(normals, nan=np.nan, posinf=_END, neginf=-_END)
        return np.where(is_possible, normals, np.nan)

    def _from_tail(self, depths: np.ndarray, upper: bool) -> np.ndarray:
        log_q = special.log_ndtr(-depths)
        if self.is_discrete:
            return self._search_atoms(log_q, upper)
        if self._leaves_to_scipy("_ppf"):  # which would search for each value on its own
            return self._better(np.full(len(log_q), np.nan), log_q, upper)
        name = (("ppf", "isf") if self.is_frozen else ("icdf", "iccdf"))[upper]
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            try:
                values = np.array(getattr(self.given, name)(np.exp(log_q)), dtype=float)
            except (ValueError, RuntimeError, OverflowError):  # a root search gave up
                values = np.full(len(log_q), np.nan)
            far = np.flatnonzero(~np.isfinite(values) | (log_q < np.log(_TRUSTED_TAIL)))
            wrong = self._polish(values, far, log_q, upper)
        if len(wrong):
            values[wrong] = self._better(values[wrong], log_q[wrong], upper)
        return values

    def _leaves_to_scipy(self, method: str) -> bool:
        """Whether the family lacks its own version of one of the methods meant for subclasses."""
        generic = getattr(stats.rv_discrete if self.is_discrete else stats.rv_continuous, method, 0)
        return getattr(type(getattr(self.given, "dist", None)), method, None) is generic

    def _polish(
        self, values: np.ndarray, rows: np.ndarray, log_q: np.ndarray, upper: bool
    ) -> np.ndarray:
        """Take Newton steps on `values[rows]`, in place; return the rows that are still wrong."""
        tails, trials = self.log_tail(values[rows], upper), values[rows]
        for _ in range(_NEWTON_STEPS):
            is_right = np.abs(tails - log_q[rows]) < _POLISHED
            values[rows[is_right]] = trials[is_right]
            rows, tails, trials = rows[~is_right], tails[~is_right], trials[~is_right]
            if not len(rows):
                break
            steps = (tails - log_q[rows]) * np.exp(tails - self.given.logpdf(trials))
            trials = trials + (steps if upper else -steps)
            tails = self.log_tail(trials, upper)
        return rows

    def _search_atoms(self, log_q: np.ndarray, upper: bool) -> np.ndarray:
        """Where SciPy only sums the masses, stop short of sums that would fill the memory."""
        if not (upper and self._leaves_to_scipy("_cdf") and self._leaves_to_scipy("_sf")):
            return self._search(log_q, upper)
        values = np.full(len(log_q), self.median + MAX_ATOMS)
        within = log_q >= self.log_tail(values[:1], upper)
        if not within.all():
            self._warn_unresolved(upper)
        values[within] = self._search(log_q[within], upper)
        return values

    def _better(self, guesses: np.ndarray, log_q: np.ndarray, upper: bool) -> np.ndarray:
        """Invert the tail itself, and keep the guesses only where the tail is the poorer guide."""
        found = self._search(log_q, upper)
        inverted = np.abs(self.log_tail(found, upper) - log_q) < _INVERTED
        kept = ~inverted & np.isfinite(guesses)
        if np.isinf(self.support[upper]) and (~inverted & ~kept & (log_q > -700)).any():
            self._warn_unresolved(upper)
        return np.where(kept, guesses, found)

    def _warn_unresolved(self, upper: bool) -> None:
        warnings.warn(
            f"SciPy can't resolve the {('lower', 'upper')[upper]} tail of {self.name} "
            f"({self.family}) as far as this run went, so the estimate may be wrong.",
            EstimateWarning,
            stacklevel=2,
        )

    def _search(self, log_q: np.ndarray, upper: bool) -> np.ndarray:
        """Return the least float x with P(X > x) <= q, or with P(X <= x) >= q."""

        def is_enough(x: np.ndarray) -> np.ndarray:
            tail = self.log_tail(x, upper)
            return ~(tail > log_q) if upper else tail >= log_q

        step = np.full(len(log_q), 1.0 if upper else -1.0)
        with np.errstate(over="ignore"):
            while (short := (is_enough(self.median + step) != upper) & np.isfinite(step)).any():
                step[short] *= np.clip(np.abs(step[short]) ** 0.25, 4, 1e20)
        inner = np.full(len(log_q), self.median - (upper and self.is_discrete))
        ends = (inner, self.median + step) if upper else (self.median + step, inner)
        values = _bisect(is_enough, *ends)
        if self.is_discrete and not hasattr(getattr(self.given, "dist", None), "xk"):
            values = self.median + np.ceil(values - self.median - 1e-9)
        return np.clip(values, *self.support)


def _bisect(
    is_enough: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Bisect on the floats' order, which reaches adjacent floats at any magnitude."""
    below, above = _flip(low.view(np.int64)), _flip(high.view(np.int64))
    for _ in range(_BISECTIONS):
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        enough = is_enough(_flip(middle).view(float))
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return _flip(above).view(float)


def _flip(bits: np.ndarray) -> np.ndarray:
    """Map a float's bits to an integer in the same order, and back."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)
