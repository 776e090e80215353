"""Tails and quantiles from a density alone, to the same relative error however far out.

The density is taken in a variable `t` in which power tails and singular ends are straight lines in
log scale. Its log is fitted by polynomials on panels, which are halved until they fit. Those are
cut into cells over which it changes little, and only these are integrated.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from rarekit._distributions.shape import GROWTH, QUICK_SECONDS

_N_NODES = 14  # of a panel's Chebyshev polynomial
_NODES = chebyshev.chebpts1(_N_NODES)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _N_NODES - 1)).T  # from values to coefficients
_EDGE = 1 - 1e-9  # where a panel's ends are probed, just inside it
_TOLERANCE, _NOISE = 1e-11, 1e-5  # in log density: that a panel aims at, and accepts if it is noise
_LARGE_LOG = 30  # past this size, rounding makes that tolerance a relative one
_END_SLACK = 10  # on the error at a panel's ends, which lie outside its nodes
_LEAST_GAIN = 8  # by which halving a panel cuts an error that is not noise
_STEEPEST = 100.0  # change of the log density over a panel, so that rounding does not swamp it
_NARROWEST = 1e-13  # panel, relative to its place; it holds a jump or a zero
_NEGLIGIBLE = -760.0  # log mass; no normal that a float's tail can hold lies further out
_UNDERFLOW = -705.0  # log density, near which one that was computed as a plain number ends
_FARTHEST = 700.0  # in t, which nearly spans the floats
_NEAREST = 1e-7  # to a finite end, relative to it; rounding blurs the density nearer
_WIDEST_GAP = 1e-3  # of a finite support, that this may leave out at each end
_SPACINGS = math.inf, 1 / 16, 1 / 512  # of the first panels near t = 0, until all mass is found
_FINE_REACH = 24.0  # in t, of that spacing: from 1e-10 to 1e10
_MASS_ERROR = 1e-5  # in the total, past which some mass was missed, or the density is wrong
_LOST_MASS, _SPARE_SECONDS = 1e-10, 1.0  # past the first, finer panels are tried for so long
_MAX_PANELS = 200_000  # which bounds the memory that a rough density takes
_N_NEWTON = 8  # steps to a quantile within its cell, where the density changes little
_N_EXTRA_CELLS = 2  # in each panel, however flat
MAX_SECONDS = 6.0  # after which a density is refused as too slow


class Unusable(ValueError):
    """A density can't be integrated. The message completes "its density ..."."""


@dataclass(frozen=True)
class _Axis:
    """The map from `t` to the support."""

    low: float
    high: float

    def __call__(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and the log of dx/dt."""
        low, high, width = self.low, self.high, self.high - self.low
        if math.isfinite(width):
            gaps = width * special.expit(-np.abs(t))
            log_jacobians = math.log(width) + special.log_expit(t) + special.log_expit(-t)
            return np.where(t < 0, low + gaps, high - gaps), log_jacobians
        if math.isfinite(low):
            return low + np.exp(t), t
        if math.isfinite(high):
            return high - np.exp(-t), -t
        return np.sinh(t), np.logaddexp(t, -t) - math.log(2)

    def invert(self, x: np.ndarray) -> np.ndarray:
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh(x)
        ends = (x - self.low, self.low), (self.high - x, self.high)
        above, below = (
            np.log(np.maximum(gap, 0)) if math.isfinite(end) else 0 for gap, end in ends
        )
        return np.asarray(above - below)

    def limits(self) -> tuple[float, float]:
        """Return the range of `t` in which floats resolve the density."""
        ends = np.array([self.low, self.high])
        gaps = np.minimum(_NEAREST * np.abs(ends), _WIDEST_GAP * (self.high - self.low))
        t = np.nan_to_num(self.invert(ends + gaps * [1, -1]), nan=np.inf)
        low, high = np.where(np.isfinite(ends), t, [-np.inf, np.inf]).clip(-_FARTHEST, _FARTHEST)
        return float(low), float(high)


class DensityTails:
    """The tails and quantiles of a distribution, by adaptive quadrature of its density.

    It raises `Unusable` if the density is slow, rough, or does not integrate to 1. Without
    `has_log`, the log density is that of a plain number, which underflows. `peaks` are places that
    it must look at, as it could miss a narrow peak there.
    """

    def __init__(
        self,
        log_density: Callable[[np.ndarray], np.ndarray],
        support: tuple[float, float],
        has_log: bool,
        peaks: Sequence[float] = (),
    ) -> None:
        self._axis, deadline = _Axis(*support), time.monotonic() + MAX_SECONDS
        known = self._axis.invert(np.array(peaks))

        def logs_at(t: np.ndarray) -> np.ndarray:
            x, log_jacobians = self._axis(t)
            logs = _in_time(log_density, x.ravel(), deadline).reshape(t.shape)
            return np.where(
                (has_log | (logs > _UNDERFLOW)) & (logs < np.inf), logs + log_jacobians, -np.inf
            )

        self._log_total = -math.inf
        for spacing in _SPACINGS:
            is_usable = abs(self._log_total) < _MASS_ERROR
            try:
                self._integrate(*_fit_panels(logs_at, self._first_edges(spacing, known)))
            except Unusable:
                if not is_usable:
                    raise
            if -_LOST_MASS < self._log_total < _MASS_ERROR:
                return
            if abs(self._log_total) < _MASS_ERROR:
                deadline = min(deadline, time.monotonic() + _SPARE_SECONDS)
        if not abs(self._log_total) < _MASS_ERROR:
            total = math.exp(min(self._log_total, _FARTHEST))
            raise Unusable(f"integrates to {total:.6g}, and not to 1")

    def log_tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        t = self._axis.invert(x)
        cells = (self._starts.searchsorted(t, "right") - 1).clip(0)
        places = (2 * (t - self._starts[cells]) / self._widths[cells] - 1).clip(-1, 1)
        shares = chebyshev.chebval(places, self._integrals[cells].T, tensor=False).clip(0, 1)
        own = self._log_masses[cells] + np.log(1 - shares if upper else shares)
        logs = np.logaddexp(self._log_beyond[upper][cells], own)
        past = t - self._ends[upper] if upper else self._ends[upper] - t
        return np.where(past > 0, self._log_rests[upper] - self._decays[upper] * past, logs)

    def quantiles(self, log_q: np.ndarray, upper: bool) -> np.ndarray:
        beyond, sign = self._log_beyond[upper], 1 if upper else -1
        inward = beyond[::-1] if upper else beyond
        cells = (inward.searchsorted(log_q, "right") - 1).clip(0)
        cells = len(beyond) - 1 - cells if upper else cells
        logs = self._log_masses[cells]
        shares = (np.exp(log_q - logs) - np.exp(beyond[cells] - logs)).clip(0, 1)
        shares, integrals = 1 - shares if upper else shares, self._integrals[cells].T
        places, derivatives = 2 * shares - 1, chebyshev.chebder(integrals)
        for _ in range(_N_NEWTON):
            gaps = chebyshev.chebval(places, integrals, tensor=False) - shares
            steps = gaps / chebyshev.chebval(places, derivatives, tensor=False)
            places = (places - steps).clip(-1, 1)
        t = self._starts[cells] + self._widths[cells] * (places + 1) / 2
        past = self._ends[upper] + sign * (self._log_rests[upper] - log_q) / self._decays[upper]
        return self._axis(np.where(log_q < self._log_rests[upper], past, t))[0]

    def _first_edges(self, spacing: float, known: np.ndarray) -> np.ndarray:
        low, high = self._axis.limits()
        doublings = 2.0 ** np.arange(math.log2(_FARTHEST))
        edges = np.r_[0, doublings, np.arange(0, _FINE_REACH, min(spacing, _FINE_REACH))]
        return np.unique(np.r_[edges, -edges, known, low, high].clip(low, high))

    def _integrate(self, starts: np.ndarray, widths: np.ndarray, fits: np.ndarray) -> None:
        if not len(starts):
            self._log_total = -math.inf
            return
        derivatives = chebyshev.chebval(_NODES, chebyshev.chebder(fits.T))
        counts = (2 * np.abs(derivatives).max(axis=1)).astype(int) + _N_EXTRA_CELLS
        panels = np.repeat(np.arange(len(starts)), counts)
        steps = np.arange(len(panels)) - (np.cumsum(counts) - counts)[panels]
        places = (2 * steps + 1 + _NODES[:, None]) / counts[panels] - 1
        logs = chebyshev.chebval(places, fits[panels].T, tensor=False).T
        peaks, self._widths = logs.max(axis=1), (widths / counts)[panels]
        integrals = chebyshev.chebint(np.exp(logs - peaks[:, None]) @ _FIT, lbnd=-1, axis=1)
        self._starts, totals = starts[panels] + steps * self._widths, integrals.sum(axis=1)
        self._integrals, masses = (
            integrals / totals[:, None],
            peaks + np.log(totals * self._widths / 2),
        )
        # Past the ends, the log density goes on as a straight line.
        self._ends = starts[0], starts[-1] + widths[-1]
        span = min(1.0, (self._ends[1] - self._ends[0]) / 2)
        t = np.r_[self._ends, self._ends[0] + span, self._ends[1] - span]
        owners = (starts.searchsorted(t, "right") - 1).clip(0)
        places = (2 * (t - starts[owners]) / widths[owners] - 1).clip(-1, 1)
        heights, inner = chebyshev.chebval(places, fits[owners].T, tensor=False).reshape(2, 2)
        self._decays = ((inner - heights) / span).tolist()
        is_cut = np.isclose(self._ends, self._axis.limits(), rtol=1e-12, atol=0)
        goes_on = (is_cut | (heights < _UNDERFLOW / 4)) & np.greater(self._decays, 0)
        rests = np.where(goes_on, heights - np.log(self._decays), -np.inf)
        self._log_total = float(np.logaddexp.reduce(np.r_[masses, rests]))
        self._log_masses, self._log_rests = (
            masses - self._log_total,
            (rests - self._log_total).tolist(),
        )
        below = np.logaddexp.accumulate(np.r_[self._log_rests[0], self._log_masses[:-1]])
        above = np.logaddexp.accumulate(np.r_[self._log_rests[1], self._log_masses[:0:-1]])
        self._log_beyond = below, above[::-1]


def _fit_panels(
    logs_at: Callable[[np.ndarray], np.ndarray], edges: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the starts, widths and coefficients of the panels that hold any mass, in order."""
    starts, widths, found = edges[:-1], np.diff(edges), list[tuple[np.ndarray, ...]]()
    parent_errors = np.full(len(starts), np.inf)
    while len(starts):
        if len(starts) + sum(len(part[0]) for part in found) > _MAX_PANELS:
            raise Unusable("is too rough to integrate")
        # The ends are only looked at, as the nodes would miss a jump beside them.
        logs = logs_at(starts[:, None] + widths[:, None] * (np.r_[_NODES, -_EDGE, _EDGE] + 1) / 2)
        is_whole, peaks = np.isfinite(logs).all(axis=1), logs.max(axis=1)
        fits = np.where(is_whole[:, None], logs[:, :-2], 0) @ _FIT
        misses = chebyshev.chebval([-_EDGE, _EDGE], fits.T) - logs[:, -2:]
        errors = np.where(
            is_whole, np.abs(np.c_[fits[:, -2:], misses / _END_SLACK]).max(axis=1), np.inf
        )
        # Noise stays as large in both halves; the error of a kink moves into one.
        least = np.tile(errors.reshape(2, -1).min(axis=0), 2) if found else errors
        is_noise = (least > parent_errors / _LEAST_GAIN) & (errors < _NOISE)
        is_fit = (errors < _TOLERANCE * np.maximum(1, np.abs(peaks) / _LARGE_LOG)) | is_noise
        is_fit &= np.ptp(logs, axis=1) < _STEEPEST
        is_left = (peaks + np.log(widths) > _NEGLIGIBLE) & (
            widths > _NARROWEST * np.maximum(np.abs(starts), 1e-20)
        )
        found.append((starts[is_fit], widths[is_fit], fits[is_fit]))
        rows = np.flatnonzero(is_left & ~is_fit)
        widths, parent_errors = np.tile(widths[rows] / 2, 2), np.tile(errors[rows], 2)
        starts = np.r_[starts[rows], starts[rows] + widths[: len(rows)]]
    starts, widths, fits = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(starts)
    return starts[order], widths[order], fits[order]


def _in_time(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, deadline: float
) -> np.ndarray:
    """Call it on ever larger pieces, so that a slow one is given up soon."""
    values, size, start = np.empty(len(x)), _N_NODES, 0
    while start < len(x):
        if (before := time.monotonic()) > deadline:
            raise Unusable(f"takes over {MAX_SECONDS:g} seconds to integrate")
        values[start : start + size] = function(x[start : start + size])
        is_quick = time.monotonic() - before < QUICK_SECONDS
        start, size = start + size, size * (GROWTH if is_quick else 1)
    return values
