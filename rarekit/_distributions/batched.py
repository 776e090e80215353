"""Quantiles of a SciPy distribution that has other parameters in each row."""

from typing import Any

import numpy as np
from scipy import special, stats

from rarekit._distributions.marginal import parameters_of
from rarekit._distributions.shape import ATOM_SLACK, DEEPEST, INVERTED, search
from rarekit._numerics import TINY

_TRUSTED_TAIL = np.log(1e-6)  # further out, SciPy's quantiles are checked
# Takahasi and Mori's nodes for a tail, which suit a decay at any rate, as a power too.
_SPACING = 1 / 16
_PLACES = np.arange(-4, 5, _SPACING)
_LOG_GAPS = np.pi / 2 * np.sinh(_PLACES)
_LOG_WEIGHTS = _LOG_GAPS + np.log(np.pi / 2 * np.cosh(_PLACES) * _SPACING)


class BatchedDistribution:
    """A SciPy distribution with `n` sets of parameters, or the subset `rows` of those.

    It checks SciPy's quantiles far out, and mends those that are capped. Use it `quietly`.
    """

    def __init__(self, distribution: Any, n: int, rows: np.ndarray | None = None) -> None:
        self._distribution, self._n = distribution, n
        self._rows = np.arange(n) if rows is None else rows
        self._is_frozen = hasattr(distribution, "kwds")
        self.is_slow = self._is_frozen and type(distribution.dist)._ppf is stats.rv_continuous._ppf

    def take(self, rows: np.ndarray) -> "BatchedDistribution":
        return BatchedDistribution(self._distribution, self._n, self._rows[rows])

    def log_tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        """Frozen logs first find each row's median. New-style plain tails may take a quadrature."""
        found = self._ask(("sf", "logccdf") if upper else ("cdf", "logcdf"), x)
        return np.log(found) if self._is_frozen else found

    def quantiles(
        self, log_q: np.ndarray, upper: bool, is_discrete: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return them, and which are in doubt."""
        values = self._ask(("isf", "iccdf") if upper else ("ppf", "icdf"), np.exp(log_q))
        is_doubtful, far = np.zeros(len(values), bool), np.flatnonzero(log_q < _TRUSTED_TAIL)
        own = self.take(far)
        wrong = far[~_hold(lambda x: own.log_tail(x, upper), values[far], log_q[far], is_discrete)]
        middles = self.take(wrong)._ask(("ppf", "icdf"), np.full(len(wrong), 0.5))
        wrong, middles = wrong[np.isfinite(middles)], middles[np.isfinite(middles)]
        if len(wrong):
            found = self.take(wrong)._mended(
                values[wrong], middles, log_q[wrong], upper, is_discrete
            )
            values[wrong], is_doubtful[wrong] = found
        return values, is_doubtful

    def _mended(
        self,
        guesses: np.ndarray,
        middles: np.ndarray,
        log_q: np.ndarray,
        upper: bool,
        is_discrete: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """SciPy's quantiles or its tail are capped, so invert the density's tail if it has one."""
        ends = np.broadcast_to(self._distribution.support()[upper], self._n)
        is_endless = np.isinf(ends[self._rows])

        def log_tail(x: np.ndarray) -> np.ndarray:
            if is_discrete or not (self._is_frozen and is_endless.all()):
                return self.log_tail(x, upper)
            sizes = np.abs(x - middles) + TINY
            places = x + (1 if upper else -1) * sizes * np.exp(_LOG_GAPS[:, None])
            logs = np.nan_to_num(self._ask(("logpdf", ""), places), nan=-np.inf, posinf=-np.inf)
            found = special.logsumexp(logs + _LOG_WEIGHTS[:, None], axis=0) + np.log(sizes)
            return np.where((x > middles) == upper, found, 0.0)

        if _hold(log_tail, guesses, log_q, is_discrete).all():
            return guesses, np.zeros(len(guesses), bool)
        found = search(log_tail, middles, log_q, upper)
        found = middles + np.ceil(found - middles - ATOM_SLACK) if is_discrete else found
        is_right = _hold(log_tail, found, log_q, is_discrete)
        is_doubtful = ~is_right & is_endless & (log_q > DEEPEST)
        return np.where(is_right | ~np.isfinite(guesses), found, guesses), is_doubtful

    def _ask(self, methods: tuple[str, str], x: np.ndarray) -> np.ndarray:
        """Call the frozen or the new-style method."""
        if not x.size:
            return np.empty(0)
        if self._is_frozen:
            given = parameters_of(self._distribution).items()
            own = {key: np.broadcast_to(value, self._n)[self._rows] for key, value in given}
            return np.array(getattr(self._distribution.dist, methods[0])(x, **own), dtype=float)
        whole = np.full(self._n, 0.5)
        whole[self._rows] = x
        return np.array(getattr(self._distribution, methods[1])(whole), dtype=float)[self._rows]


def _hold(log_tail: Any, x: np.ndarray, log_q: np.ndarray, is_discrete: bool) -> np.ndarray:
    """Return whether each of `x` is the quantile at its tail probability."""
    tails = log_tail(x)
    if not is_discrete:
        return np.abs(tails - log_q) < INVERTED
    before = log_tail(x - 1)
    return (np.minimum(tails, before) <= log_q) & (log_q <= np.maximum(tails, before))
