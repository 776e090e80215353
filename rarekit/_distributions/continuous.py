"""Quantiles of continuous distributions."""

import functools
from typing import Any

import numpy as np

from rarekit._distributions.density import DensityTails, Unusable
from rarekit._distributions.shape import (
    BISECTIONS,
    DEEPEST,
    GROWTH,
    INVERTED,
    QUICK_SECONDS,
    ROUNDING,
    Shape,
    bisect,
    is_quick,
)
from rarekit._distributions.tables import polynomial_table

_TRUSTED_TAIL = 1e-4  # further out, many of SciPy's quantile functions lose digits, or are capped
_NEWTON_STEPS = 5  # from a fair guess they reach full precision
_POLISHED = 1e-9  # the error in log P that those steps reach
_PROBES = 1, GROWTH, GROWTH**2  # quantiles; if these are quick, a table takes at most 3 seconds
_LOG_CHECKED = -np.geomspace(np.log(2), -DEEPEST, 200)  # tails at which the two are compared
_MISSED = 1e-4  # of a tail: a smaller gap between the two is no missed peak
_N_PEAKS, _MAX_INTEGRATIONS = 8, 5  # that are sought on each side at a time; and such rounds


class ContinuousShape(Shape):
    """A continuous distribution, whose quantiles are SciPy's where its own tail confirms them.

    Elsewhere they come from the integrated density, or failing that from a bisection of the tail.
    """

    def __init__(self, given: Any) -> None:
        super().__init__(given)
        self._fault = "is not given"
        self._has_quantiles = self._writes_quantiles() and is_quick(
            lambda n: [self._own_quantiles(np.linspace(-25, -1, n), up) for up in (False, True)],
            _PROBES,
            QUICK_SECONDS,
        )
        if not (self._has_quantiles or self._density or self._has_quick_tails()):
            raise ValueError(
                f"has no quick quantiles, and its density {self._fault}. Give it exact methods, "
                "or write that input as a function of a normal"
            )

    @functools.cached_property
    def _density(self) -> DensityTails | None:
        if self.is_frozen and not self._has_own("_pdf", "_logpdf"):
            return None
        try:
            return self._integrated()
        except Unusable as error:
            self._fault = str(error)
            return None

    def _integrated(self) -> DensityTails:
        """Integrate the density; and again, while the tail itself shows peaks that this missed."""
        arguments = functools.partial(self._ask, "logpdf"), self.support, self._has_own("_logpdf")
        peaks = [float(own.median()) for own in getattr(self.given, "components", ())]
        found = DensityTails(*arguments, peaks)
        for _ in range(_MAX_INTEGRATIONS):
            if not len(missed := self._missed_peaks(found)):
                return found
            before, found = found, DensityTails(*arguments, peaks := [*peaks, *missed])
            logs = [own.log_tail(missed, up) for up in (False, True) for own in (before, found)]
            if np.allclose(logs[::2], logs[1::2], 0, _MISSED):  # the tail was at fault
                return found
        raise Unusable("has too many narrow peaks to integrate")

    def _missed_peaks(self, density: DensityTails) -> np.ndarray:
        """Return places across which SciPy's tail falls further than the density's does."""
        if self.is_frozen and not self._has_own("_cdf", "_sf"):
            return np.empty(0)
        middle = density.quantiles(_LOG_CHECKED[:1], True)
        sizes = *_PROBES, len(_LOG_CHECKED)
        if not is_quick(lambda n: self._tail(middle.repeat(n), True), sizes, QUICK_SECONDS):
            return np.empty(0)
        return np.append(*(self._missed_on_side(density, upper) for upper in (False, True)))

    def _missed_on_side(self, density: DensityTails, upper: bool) -> np.ndarray:
        def excess(x: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self._tail(x, upper) - np.exp(density.log_tail(x, upper)))

        places = density.quantiles(_LOG_CHECKED, upper)
        inner = excess(places)
        drops = inner - np.append(inner[1:], 0)
        rows = np.flatnonzero(drops > _MISSED * np.exp(_LOG_CHECKED))[:_N_PEAKS]
        if not len(rows):
            return np.empty(0)
        ends = places[rows], np.append(places, self.support[upper])[rows + 1]
        halfway = inner[rows] - drops[rows] / 2
        return bisect(lambda x: (excess(x) < halfway) == upper, *np.sort(ends, axis=0))

    def _tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        """A frozen distribution's log of it would search for the median, for each value."""
        if self.is_frozen:
            return self._ask("sf" if upper else "cdf", x)
        return np.exp(self.log_tail(x, upper))

    def _writes_quantiles(self) -> bool:
        """If not, SciPy would search for each value on its own."""
        if self.is_frozen:
            return self._has_own("_ppf")
        for method in self.given.icdf, self.given.iccdf:
            try:
                return bool(np.isfinite(method(0.5, method="formula")))
            except (NotImplementedError, TypeError):
                continue
        return False

    def _has_quick_tails(self) -> bool:
        if self.is_frozen and not self._has_own("_cdf", "_sf"):
            return False
        middle = np.clip(0.5, *np.clip(self.support, -1e3, 1e3).tolist())
        middle = (
            np.mean(self.support)
            if np.isfinite(self.support).all()
            else middle + (middle == self.support[0]) - (middle == self.support[1])
        )
        sizes = (*_PROBES, BISECTIONS * _PROBES[-1])
        return is_quick(
            lambda n: self.log_tail(np.full(n, middle), True), sizes, QUICK_SECONDS
        ) and bool(np.isfinite(self.median))

    def _tabulate(self) -> np.ndarray:
        return polynomial_table(self.from_normal)

    def _log_tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._has_quantiles or not self._density:
            return super()._log_tails(values)
        return self._density.log_tail(values, False), self._density.log_tail(values, True)

    def _from_tail(self, log_q: np.ndarray, upper: bool) -> tuple[np.ndarray, Any]:
        values, wrong = np.full(len(log_q), np.nan), np.arange(len(log_q))
        if self._has_quantiles:
            values, wrong = self._own_quantiles(log_q, upper)
        is_doubtful = np.zeros(len(log_q), bool)
        if len(wrong) and self._density:
            values[wrong] = self._density.quantiles(log_q[wrong], upper)
        elif len(wrong):  # invert the tail itself, and keep a guess where that is the poorer guide
            found = self._search(log_q[wrong], upper)
            is_inverted = np.abs(self.log_tail(found, upper) - log_q[wrong]) < INVERTED
            is_kept = ~is_inverted & np.isfinite(values[wrong])
            values[wrong] = np.where(is_kept, values[wrong], found)
            is_doubtful[wrong] = ~is_inverted & ~is_kept & np.isinf(self.support[upper])
        return values, is_doubtful & (log_q > DEEPEST)

    def _own_quantiles(self, log_q: np.ndarray, upper: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return SciPy's quantiles after Newton's steps on its tail, and the rows still wrong."""
        name = (("ppf", "isf") if self.is_frozen else ("icdf", "iccdf"))[upper]
        values, sign = self._ask(name, np.exp(log_q)), 1 if upper else -1
        rows = np.flatnonzero(~np.isfinite(values) | (log_q < np.log(_TRUSTED_TAIL)))
        trials = values[rows]
        for _ in range(_NEWTON_STEPS):
            if not len(rows):
                return values, rows
            tails = self.log_tail(trials, upper)
            is_right = np.abs(tails - log_q[rows]) < _POLISHED
            values[rows[is_right]] = trials[is_right]
            rows, tails, trials = rows[~is_right], tails[~is_right], trials[~is_right]
            trials = trials + sign * (tails - log_q[rows]) * np.exp(
                tails - self._ask("logpdf", trials)
            )
        # Beside a finite end, floats are too coarse for that test.
        steps = sign * ROUNDING * np.spacing(np.abs(values[rows]))
        inner, outer = (self.log_tail(values[rows] + step, upper) for step in (-steps, steps))
        return values, rows[~((outer <= log_q[rows]) & (log_q[rows] <= inner))]
