"""Fitting a `RegimeDensity` to weighted traces, by penalised maximum likelihood (Baum-Welch).

It is the cross-entropy method's step. Chains are added while they gain more than they cost, each
begun from the traces that the others fit worst.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit._mixtures import regime_loops
from rarekit._mixtures.regime_loops import DEPTHS_PER_UNIT, N_BINS, N_DEPTHS, N_REGIMES
from rarekit._mixtures.regimes import CENTRES, MASSES, RegimeDensity, binned
from rarekit._mixtures.tilt_loops import fitted_tilt
from rarekit._numerics import TINY, log_mixture, resampled_rows
from rarekit._simulators.sites import is_seed
from rarekit._simulators.traces import N_BLOCKS, Traces, length_of

_MAX_CHAINS, _MAX_COLUMNS = 6, 96  # the blocks that draw most get the columns
_UNLIKE = 3.5  # standard errors, at which a block gets its own tilt; noise does in 1 site of 100
# A fit's time is bounded by the draws that it reads: more if the traces would be too few.
_USUAL_DRAWS, _MOST_DRAWS, _USUAL_TRACES, _LEAST_TRACES = 150_000, 1_000_000, 60, 8
_LEAST_ITERATIONS = 2  # on so many draws; the next fit goes on from this one
_N_ITERATIONS, _CONVERGED = 12, 0.02  # of EM, and the gain in mean log ratio that ends them
_CHAIN_PENALTY = 3.0  # in log likelihood, for a chain's share, start and hazards
_NEW_SHARE, _WORST = 0.3, 0.25  # of a new chain, and the share of the traces that it begins from
_LEAST_SHARE = 0.01  # of a chain, and of a regime at its start
_SPAN = 3  # longest traces, that a regime lasts on average at most; so a tilted call still ends
_PRIOR_PASSAGES = 2.0  # that draw a column's hazard toward the regime's
_SLOPES = np.array([0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0])  # of a log hazard, on the log ratio
_SLOPE_PENALTY = 2.0
_POWER, _HEAVIEST = 0.75, math.log(1000)  # of a weight over P(event); best on held-out traces
_FACTORS = np.exp(np.outer(_SLOPES, np.arange(N_DEPTHS) / DEPTHS_PER_UNIT))
_FEATURES = np.array([CENTRES, -special.log_ndtr(CENTRES), -special.log_ndtr(-CENTRES)])


class _Counts(NamedTuple):
    """The expected counts of Baum-Welch, by chain and regime; the last three also by column."""

    starts: np.ndarray
    passed: np.ndarray  # to the next regime, by bin of the log ratio so far
    exposed: np.ndarray  # chances to do so, in the same bins
    drawn: np.ndarray  # by bin of the normal

    @classmethod
    def zeros(cls, n_chains: int, n_columns: int) -> "_Counts":
        shape = n_chains, N_REGIMES, n_columns
        tables = (np.zeros((*shape, n)) for n in (N_DEPTHS, N_DEPTHS, N_BINS))
        return cls(np.zeros(shape[:2]), *tables)


class _Fitted(NamedTuple):
    """A density, with its log ratios by chain and trace, and the penalties of its chains."""

    density: RegimeDensity
    by_chain: np.ndarray
    penalties: np.ndarray

    @property
    def log_ratios(self) -> np.ndarray:
        return log_mixture(self.by_chain, self.density.shares)


def fit_regimes(
    states: np.ndarray,
    weights: np.ndarray,
    n_effective: float,
    earlier: RegimeDensity | None = None,
    n_additions: int = _MAX_CHAINS,
) -> RegimeDensity:
    """Return the density of these traces, which count as `n_effective` independent ones.

    It goes on from an `earlier` density, and tries so many times to add a chain.
    """
    sample = _Sample(states, weights, n_effective, earlier)
    best = sample.improved(sample.adopted(earlier)) if earlier else None
    for _ in range(n_additions):
        if best and len(best.density.shares) >= _MAX_CHAINS:
            break
        tried = max(map(sample.improved, sample.with_new_chain(best)), key=sample.merit)
        if best and sample.merit(tried) <= sample.merit(best):
            break
        best = tried
    assert best is not None
    return best.density


def widened_fits(
    states: np.ndarray, weights: np.ndarray, density: RegimeDensity, log_p: float, n_fits: int
) -> list[RegimeDensity]:
    """Return refits that lean more and more toward the traces with heavy importance weights.

    Maximum likelihood leaves those traces too rare. A power of the weights brings the fit near the
    one of least variance. `weights` add up to the effective number of the traces.
    """
    total, leaning, fits = weights.sum(), np.ones(len(weights)), [density]
    for _ in range(n_fits):
        powers = np.exp(_POWER * np.minimum(-fits[-1].log_ratios(states) - log_p, _HEAVIEST))
        leaning = (leaning + powers / (weights @ powers / total + TINY)) / 2  # or it would swing
        n_effective = total**2 / (weights @ leaning**2)
        fits.append(fit_regimes(states, weights * leaning, n_effective, fits[-1], n_additions=1))
    return fits[1:]


class _Sample:
    """The traces of one fit, whose weights add up to their effective number."""

    def __init__(
        self,
        states: np.ndarray,
        weights: np.ndarray,
        n_effective: float,
        earlier: RegimeDensity | None,
    ) -> None:
        longest = max(map(length_of, states))
        n_afforded = min(max(_USUAL_DRAWS // longest, _USUAL_TRACES), _MOST_DRAWS // longest)
        n_most = max(n_afforded, _LEAST_TRACES)
        if len(states) > n_most:
            rows, weights = np.unique(resampled_rows(weights, n_most, True), return_counts=True)
            states, n_effective = states[rows], min(n_effective, len(rows))
        self._traces = Traces.of(states, earlier.labels if earlier else [])
        self._labels, self._columns = self._traces.labels, _columns_of(self._traces, earlier)
        self._binned = binned(self._traces, self._columns)
        self._n_columns = int(self._columns.max()) + 1
        self._weights = weights * (n_effective / weights.sum())
        self._least_hazard = 1 / (_SPAN * self._traces.lengths.max())

    def merit(self, fitted: _Fitted) -> float:
        return float(self._weights @ fitted.log_ratios - fitted.penalties.sum())

    def adopted(self, earlier: RegimeDensity) -> _Fitted:
        return self._judged(earlier.extended(self._labels, self._columns), np.zeros(1))

    def improved(self, fitted: _Fitted) -> _Fitted:
        """Take steps of EM."""
        n_afforded = _N_ITERATIONS * _USUAL_DRAWS // len(self._traces.normals)
        for _ in range(min(max(n_afforded, _LEAST_ITERATIONS), _N_ITERATIONS)):
            before = fitted.log_ratios
            fitted = self._maximised(self._counts(fitted))
            if abs(self._weights @ (fitted.log_ratios - before)) < _CONVERGED * self._weights.sum():
                break
        return fitted

    def with_new_chain(self, fitted: _Fitted | None) -> list[_Fitted]:
        """Return it with one more chain, in two ways: for a long burst, and for one large draw."""
        weights, traces = self._weights, self._traces
        if fitted is not None:
            order = fitted.log_ratios.argsort()
            is_worst = np.zeros(len(order), bool)
            is_worst[order] = weights[order].cumsum() - weights[order] < _WORST * weights.sum()
            weights = weights * is_worst * (_NEW_SHARE / _WORST)
        sizes = np.abs(traces.normals)
        is_largest = sizes == np.maximum.reduceat(sizes, traces.offsets[:-1])[traces.owners]
        news = [self._burst(weights, np.ones(len(sizes), bool)), self._burst(weights, is_largest)]
        if fitted is None:
            return list(map(self._maximised, news))
        old = self._counts(fitted)
        return [self._maximised(_Counts(*map(np.concatenate, zip(old, new)))) for new in news]  # noqa: B905

    def _burst(self, weights: np.ndarray, is_in_burst: np.ndarray) -> _Counts:
        """Return a chain's counts if its middle regime made the marked draws, and no others."""
        (_, columns, bins, _), n_columns, total = self._binned, self._n_columns, weights.sum()
        each, counts = weights[self._traces.owners], _Counts.zeros(1, n_columns)
        np.add.at(counts.drawn[0, 1], (columns, bins), each * is_in_burst)
        by_column, in_burst = np.bincount(columns, each, n_columns), counts.drawn[0, 1].sum(axis=1)
        counts.starts[0, :2] = total / 2
        counts.exposed[0, ..., 0] = by_column / 2, in_burst, by_column
        counts.passed[0, ..., 0] = [
            total * own / own.sum() for own in (in_burst, by_column, by_column)
        ]
        return counts

    def _counts(self, fitted: _Fitted) -> _Counts:
        density = fitted.density
        owned = density.shares[:, None] * np.exp(fitted.by_chain - fitted.log_ratios)
        weights = self._weights * owned * (owned > _LEAST_SHARE)
        counts = _Counts.zeros(len(weights), self._n_columns)
        regime_loops.add_counts(self._binned, density.chains, weights, tuple(counts))
        return counts

    def _maximised(self, counts: _Counts) -> _Fitted:
        totals = counts.starts.sum(axis=1)
        counts = _Counts(*(own[totals > _LEAST_SHARE * totals.sum()] for own in counts))
        totals = counts.starts.sum(axis=1)
        starts = counts.starts / totals[:, None] + _LEAST_SHARE
        hazards, factors = _hazards(counts)
        tilts, ratios = np.zeros(hazards.shape, int), [np.ones(N_BINS)]
        penalties = np.full(len(totals), _CHAIN_PENALTY)
        by_site = [own[own > 0] for own in self._columns if own.any()]
        for chain, regime in np.ndindex(starts.shape):
            for columns in _alike(drawn := counts.drawn[chain, regime], by_site):
                own, penalty = fitted_tilt(drawn[columns].sum(axis=0), MASSES, _FEATURES)
                if penalty:
                    tilts[chain, regime, columns] = len(ratios)
                    penalties[chain] += penalty
                    ratios.append(own)
        density = RegimeDensity(
            self._labels,
            self._columns,
            totals / totals.sum(),
            starts / starts.sum(axis=1, keepdims=True),
            hazards,
            factors,
            tilts,
            np.array(ratios),
            self._least_hazard,
        )
        return self._judged(density, penalties)

    def _judged(self, density: RegimeDensity, penalties: np.ndarray) -> _Fitted:
        return _Fitted(density, regime_loops.log_ratios(self._binned, density.chains), penalties)


def _columns_of(traces: Traces, earlier: RegimeDensity | None) -> np.ndarray:
    """Keep the earlier columns, and give new ones to the other blocks, except those of seeds."""
    columns = np.zeros((len(traces.labels) + 1, N_BLOCKS), int)
    if earlier:
        columns[: len(earlier.columns)] = earlier.columns
    is_open = (columns == 0) & ~np.array([*map(is_seed, traces.labels), True])[:, None]
    sizes = np.bincount(traces.blocks, minlength=columns.size) * is_open.ravel()
    busiest = np.argsort(-sizes, kind="stable")[: min(_MAX_COLUMNS - columns.max(), sum(sizes > 0))]
    columns.flat[busiest] = columns.max() + 1 + np.arange(len(busiest))
    return columns


def _alike(drawn: np.ndarray, by_site: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the groups of columns that share a tilt: a site's, less those whose means stand out."""
    sizes, sums, squares = (drawn @ CENTRES**power for power in range(3))
    for columns in by_site:
        while (n := sizes[columns].sum()) > 1:
            mean = sums[columns].sum() / n
            variance = max(squares[columns].sum() / n - mean**2, 1)
            gaps = (sums[columns] - mean * sizes[columns]) ** 2 / (sizes[columns] + 1) / variance
            if gaps.max() < _UNLIKE**2:
                yield columns
                break
            yield columns[[gaps.argmax()]]
            columns = np.delete(columns, gaps.argmax())


def _hazards(counts: _Counts) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns' hazards and the factors on them, by Poisson regression over `_SLOPES`."""
    passed, exposures = counts.passed.sum(axis=-1), counts.exposed.clip(0) @ _FACTORS.T
    likelihoods = counts.passed.sum(axis=2) @ np.log(_FACTORS.T) - _SLOPE_PENALTY * (_SLOPES > 0)
    likelihoods -= special.xlogy(passed[..., None], exposures + TINY).sum(axis=2)
    best = likelihoods.argmax(axis=-1)
    exposed = np.take_along_axis(exposures, best[..., None, None], -1)[..., 0]
    pooled = (passed.sum(axis=2, keepdims=True) + TINY**0.5) / (
        exposed.sum(axis=2, keepdims=True) + 1
    )
    return (passed + _PRIOR_PASSAGES) / (exposed + _PRIOR_PASSAGES / pooled), _FACTORS[best]
