"""The default surrogate of one limit state: a Gaussian process on its compressed margin.

Its covariance is a sum of trends and of a Matérn term that learns its own axes. scikit-learn's
process has no such term, and its gradient takes memory in n² × the number of parameters.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, special

_N_AXES = 3  # that are learnt; a limit state rarely bends in more oblique directions
_RUNS_PER_ENTRY = 2.5  # of an axis; with fewer it would fit anything
# Tuning starts from a smooth score, from one that is nearly a trend, and from a rough one.
_FIRST_AXES, _AXIS_NOISE = (0.5, 0.0, 2.0), 0.3  # their lengths; the random share of them
_LOGS = np.array(  # the parameters begin with these logs: the three first values, and the limits
    [
        (0, 3, 0, -20, 7),  # the variances of the constant,
        (0, 3, -1, -20, 7),  # of trends in the normals,
        (-1, 2, -2, -20, 7),  # in the user's units,
        (-2, 0, -3, -20, 7),  # in the radius,
        (-3, -4, -4, -20, 7),  # and of the second degree,
        (-2, -6, 0, -20, 7),  # of the Matérn term,
        (-10, -14, -6, -18, 0),  # and of noise
        (2, 6, 0, -7, 7),  # the margin at which compression starts, over a typical one
        (0, 0, 2, -12, 12),  # the odds that the Matérn term sees the user's units, not normals
    ]
)
_LOG_RATES = -9.0, 2.5  # limits for an input's inverse length
_LENGTH = 4.0  # deviations: the prior length, in one dimension
_RATE_SPREAD, _FEW_INPUTS = 2.5, 10  # the prior deviation of log rates, less past so many inputs
_FREE_AXIS = 0.3  # the prior size of an axis's entries, with a heavy tail
_USED_AXIS = 0.05  # past this length, an axis costs 1 in log posterior for each input it fits
_JITTER = 1e-12  # of the prior variance, which keeps the factorisation stable
_GROWTH, _SHRINKAGE = 1.25, 0.5  # of a parameter's step, as its slope keeps or changes its sign
_FIRST_STEPS, _LARGEST_STEP = (0.4, 0.03), 1.5  # for a log, and as a share of an axis
_SETTLED, _PATIENCE = 0.3, 6  # tuning ends when so many steps gain less log posterior than this
_LOG_BLUNDER = -5.0  # the most that one wrong sign counts against a process
_CHUNK = 1 << 14  # covariances at a time, which stay in the cache


class Points(NamedTuple):
    states: np.ndarray
    inputs: np.ndarray  # in the user's units, but centred and scaled like the states

    @property
    def offsets(self) -> np.ndarray:
        """From the states to the inputs, where those are one to one."""
        return (
            self.inputs - self.states if self.inputs.shape == self.states.shape else 0 * self.states
        )

    def features(self) -> list[np.ndarray]:
        radii = _norms(self.states)[:, None]
        return [np.ones_like(radii), self.states, self.inputs, radii]


class Parameters(NamedTuple):
    trends: np.ndarray
    matern: float
    noise: float
    width: float
    blend: float
    rates: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray, dim: int) -> "Parameters":
        n = len(_LOGS)
        own, axes = np.exp(vector[: n + dim]), vector[n + dim :].reshape(dim, -1)
        matern, noise, width, odds = own[n - 4 : n].tolist()
        return cls(own[: n - 4], matern, noise, width, odds / (1 + odds), own[n:], axes)

    def blended(self, points: Points) -> np.ndarray:
        return points.states + self.blend * points.offsets

    def embed(self, points: Points) -> np.ndarray:
        blended = self.blended(points)
        return np.hstack([blended * self.rates, blended @ self.axes])


class Solution(NamedTuple):
    loss: float  # minus the log likelihood
    by_width: float  # its slope in the log of the width
    factor: np.ndarray
    inverse: np.ndarray
    weights: np.ndarray
    variance: float
    left_out: np.ndarray  # each point's prediction from the others, in spreads


def first_guesses(directions: np.ndarray, n: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return parameters to start from for `n` runs, with axes near the first `directions`."""
    dim, guesses = directions.shape[1], []
    for logs, length in zip(_LOGS.T, _FIRST_AXES, strict=False):
        axes = rng.normal(0, _AXIS_NOISE / math.sqrt(dim), (min(_N_AXES, dim - 1), dim))
        axes[: len(directions)] += directions[: len(axes)]
        axes[int(n / (_RUNS_PER_ENTRY * dim)) :] = 0  # and there they stay
        guesses.append(np.r_[logs, [_log_rate(dim)] * dim, length * axes.T.ravel()])
    return guesses


class Process:
    """Give it the data, `tune` it if its parameters are not known, and `condition` it."""

    def __init__(self, points: Points, margins: np.ndarray) -> None:
        self._points, self._margins, self._dim = points, margins, points.states.shape[1]
        self._unit = float(np.median(np.abs(margins))) or float(np.abs(margins).max())
        self._sizes = [_norms(part).mean() or 1.0 for part in points.features()]
        pairs = zip(points.features(), self._sizes, strict=True)
        trends = [part @ part.T / size for part, size in pairs]
        self._trends = np.array([*trends, trends[1] ** 2]).reshape(len(trends) + 1, -1)

    def tune(self, vector: np.ndarray, n_steps: int) -> tuple[float, np.ndarray]:
        """Return the least loss that is found from these parameters, and where.

        Each step follows the signs of the slopes alone (Riedmiller and Braun's Rprop), as the
        axes are thousands of times stiffer than the rest, which stalls quasi-Newton methods.
        """
        dim, axes = self._dim, Parameters.of(vector, self._dim).axes
        limits = np.vstack([_LOGS[:, -2:], [_LOG_RATES] * dim, *[(-np.inf, np.inf)] * axes.size])
        lengths = (np.sqrt(_norms(axes.T)) + _FREE_AXIS) / math.sqrt(dim)
        steps = np.r_[
            [_FIRST_STEPS[0]] * (len(_LOGS) + dim), np.tile(_FIRST_STEPS[1] * lengths, dim)
        ]
        best, signs, records = (math.inf, vector), np.zeros(len(vector)), []
        for _ in range(n_steps):
            loss, slopes = self._loss(vector)
            best = (loss, vector) if loss < best[0] else best
            records.append(best[0])
            if len(records) > _PATIENCE and records[-_PATIENCE - 1] - best[0] < _SETTLED:
                break
            turns = signs * np.sign(slopes)
            steps *= np.where(turns > 0, _GROWTH, np.where(turns < 0, _SHRINKAGE, 1))
            steps, signs = steps.clip(max=_LARGEST_STEP), np.sign(slopes) * (turns >= 0)
            vector = (vector - signs * steps).clip(*limits.T)
        lengths = _norms(Parameters.of(best[1], dim).axes.T)
        return best[0] + dim / 2 * np.log1p(lengths / _USED_AXIS**2).clip(max=2).sum(), best[1]

    def condition(self, vector: np.ndarray) -> Self:
        own = self._parameters = Parameters.of(vector, self._dim)
        self._embedded, self.width = own.embed(self._points), own.width * self._unit
        fit = self._solve(own, _matern(self._embedded, self._embedded)[0], is_final=True)
        self._whitener = linalg.lapack.dtrtri(fit.factor, lower=True)[0]
        self._weights, self._variance = fit.weights, fit.variance
        log_right = special.log_ndtr(np.where(self._margins > 0, 1, -1) * fit.left_out)
        self.confusion = -float(log_right.clip(_LOG_BLUNDER).sum())  # of signs, from the others
        return self

    def predict(self, points: Points, with_spread: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the deviation of `arcsinh(margin / width)`."""
        own, (means, explained) = self._parameters, np.zeros((2, len(points.states)))
        heights, quadratic = own.trends[:-1] / self._sizes, own.trends[-1] / self._sizes[1] ** 2
        features, embedded, known = points.features(), own.embed(points), self._points.states
        stacked = np.hstack(features)
        weighted = np.hstack(list(map(np.multiply, heights, self._points.features()))).T
        size = _CHUNK // len(known) + 64
        for rows in (slice(start, start + size) for start in range(0, len(means), size)):
            cross = _matern(embedded[rows], self._embedded)[0]
            if not with_spread:
                means[rows] = cross @ self._weights
                continue
            cross *= own.matern
            cross += stacked[rows] @ weighted
            cross += np.square(points.states[rows] @ (math.sqrt(quadratic) * known.T))
            means[rows] = cross @ self._weights
            cross = linalg.blas.dtrmm(1.0, self._whitener, cross.T, lower=True, overwrite_b=True)
            explained[rows] = _norms(cross.T)
        if not with_spread:  # the trends can then be summed over the data first
            form = quadratic * (known.T * self._weights) @ known
            trend = stacked @ (weighted @ self._weights)
            trend += np.einsum("ij,ij->i", points.states @ form, points.states)
            return own.matern * means + trend, explained
        norms = [_norms(part) for part in features]
        prior = heights @ norms + quadratic * norms[1] ** 2 + own.matern
        variances = np.maximum(prior - explained, _JITTER * prior) + own.noise
        return means, np.sqrt(self._variance * variances)

    def _solve(self, own: Parameters, matern: np.ndarray, is_final: bool = False) -> Solution:
        """Fit to the compressed margins, with the overall variance at its best."""
        ratios = self._margins / (own.width * self._unit)
        values, rises = np.arcsinh(ratios), 1 / np.hypot(1, ratios)
        factor, inverse, weights = solve(self._covariance(own, matern), own.noise, values)
        variance, precisions = values @ weights / len(values) + 1e-300, inverse.diagonal()
        loss = np.log(factor.diagonal() * math.sqrt(variance) * own.width / rises).sum()
        by_width = rises @ rises - weights @ (ratios * rises) / variance
        left_out = (values - weights / precisions) * np.sqrt(precisions / variance)
        return Solution(loss, by_width, factor, inverse, weights, variance, left_out)

    def _covariance(self, own: Parameters, matern: np.ndarray) -> np.ndarray:
        covariance = (own.trends @ self._trends).reshape(matern.shape)
        covariance += own.matern * matern
        return covariance

    def _loss(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log posterior, and its gradient."""
        own, points, (n, dim) = (
            Parameters.of(vector, self._dim),
            self._points,
            self._points.states.shape,
        )
        embedded = own.embed(points)
        matern, slopes = _matern(embedded, embedded, with_slopes=True)
        loss, by_width, _, lower, weights, variance, _ = self._solve(own, matern)
        pull = np.outer(weights, -weights / variance)  # twice d loss / d covariance
        pull += lower.T
        pull += lower
        pull.flat[:: n + 1] -= lower.diagonal()
        by_trends = own.trends * (self._trends @ pull.ravel()) / 2
        by_matern, by_noise = own.matern * np.vdot(matern, pull) / 2, own.noise * pull.trace() / 2
        pull *= slopes
        by_embedded = own.matern * (pull @ embedded - pull.sum(axis=1)[:, None] * embedded)
        by_blended = by_embedded[:, :dim] * own.rates + by_embedded[:, dim:] @ own.axes.T
        by_blend = own.blend * (1 - own.blend) * np.vdot(by_blended, points.offsets)
        by_rates = (by_embedded * embedded)[:, :dim].sum(axis=0)
        by_axes = own.blended(points).T @ by_embedded[:, dim:]

        logs, tightness = np.log(own.rates), max(dim / _FEW_INPUTS, 1) ** 2
        shift, spread = logs.mean() - _log_rate(dim), logs - logs.mean()
        sizes = _norms(own.axes.T) + dim * _FREE_AXIS**2
        loss += (shift**2 + tightness * spread @ spread) / (2 * _RATE_SPREAD**2)
        loss += dim / 2 * np.log(sizes).sum()
        by_rates += (shift / dim + tightness * spread) / _RATE_SPREAD**2
        by_axes += dim * own.axes / sizes
        by_logs = [*by_trends, by_matern, by_noise, by_width, by_blend]
        return loss, np.concatenate([by_logs, by_rates, by_axes.ravel()])


def solve(covariance: np.ndarray, noises: Any, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the lower Cholesky factor, the inverse's lower half, and the inverse × `values`."""
    noisy, diagonal, jitter = covariance.copy(), covariance.diagonal() + noises, _JITTER
    while True:
        np.fill_diagonal(noisy, diagonal * (1 + jitter))
        factor, has_failed = linalg.lapack.dpotrf(noisy.T, lower=True)
        if not has_failed or jitter > 1:
            break
        jitter *= 100
    inverse = linalg.lapack.dpotri(factor, lower=True)[0]
    return factor, inverse, linalg.lapack.dpotrs(factor, values, lower=True)[0]


def _log_rate(dim: int) -> float:
    return -math.log(_LENGTH * math.sqrt(dim))


def _norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _matern(left: np.ndarray, right: np.ndarray, with_slopes: bool = False) -> list[np.ndarray]:
    from rarekit._surrogates.matern_loop import correlate

    products, slopes = left @ right.T, np.empty((len(left) if with_slopes else 1, len(right)))
    correlate(products, _norms(left), _norms(right), slopes)
    return [products, slopes]
