"""The default model of one limit state: kriging, or Gaussian process regression.

scikit-learn's has no kernel that learns its axes, and its gradient takes memory in n² × the number
of hyperparameters.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, special

from rarekit._correction.mixture import squared_norms
from rarekit._numerics import TINY
from rarekit._surrogates.hyperparameters import Hyperparameters, offsets
from rarekit._surrogates.models import ModelInputs

_JITTER = 1e-12  # of the prior variance, which keeps the factorisation stable
_GROWTH, _LARGEST_STEP = 1.25, 1.5  # of a step of tuning, while its derivative keeps its sign
_SETTLED, _PATIENCE = 0.3, 6  # tuning ends when so many steps gain less log posterior than this
_LOG_BLUNDER = -5.0  # the most that one wrong sign counts against a model
_FARTHEST = 40.0  # correlation lengths; beyond, numbers would be subnormal, and slow
_CHUNK, _LEAST_ROWS = 1 << 14, 64  # covariances at a time, which stay in the cache


class Posterior(NamedTuple):
    """A Gaussian process, given the values y at points whose covariance is K."""

    loss: float  # minus the log likelihood
    by_width: float  # its derivative in the log of the width
    factor: np.ndarray  # K's lower Cholesky factor
    inverse: np.ndarray  # the lower half of K⁻¹
    weights: np.ndarray  # K⁻¹ y
    variance: float  # the factor on K that is likeliest
    left_out: np.ndarray  # each point's signed U, as predicted from the others


class Kriging:
    """A Gaussian process on the compressed margin, `y = arcsinh(margin / width)`.

    For normals u, and the same points x in the user's units, scaled, its covariance is

        c₀ + c₁ u·u' + c₂ x·x' + c₃ |u|² |u'|² + c₄ (u·u')² + c₅ Matérn(|A (z − z')|),

    where z blends u and x. The first five terms are trends, with which planes in either space,
    spheres and quadrics are learnt exactly. The Matérn term has the smoothness 5/2, and A has a row
    for each input and up to three learnt oblique ones. The prediction has the mean `kᵀ K⁻¹ y` and
    the variance `k(x, x) − kᵀ K⁻¹ k`.

    Give it the data, `tune` it if its hyperparameters are not known, and `fit` it.
    """

    def __init__(self, points: ModelInputs, margins: np.ndarray) -> None:
        self._points, self._margins, self._dim = points, margins, points.states.shape[1]
        self._unit = float(np.median(np.abs(margins))) or float(np.abs(margins).max())
        self._sizes = [squared_norms(basis).mean() or 1.0 for basis in _bases(points)]
        pairs = zip(_bases(points), self._sizes, strict=True)
        trends = [basis @ basis.T / size for basis, size in pairs]
        self._trends = np.array([*trends, trends[1] ** 2]).reshape(len(trends) + 1, -1)

    def tune(self, vector: np.ndarray, n_steps: int) -> tuple[float, np.ndarray]:
        """Return the least loss that is found from these hyperparameters, and where.

        Each step follows the signs of the derivatives alone (Rprop), as the axes are thousands of
        times stiffer than the rest, which stalls quasi-Newton methods.
        """
        low, high, steps = Hyperparameters.of(vector, self._dim).limits_and_steps()
        least, best, signs, records = math.inf, vector, np.zeros(len(vector)), []
        for _ in range(n_steps):
            loss, gradient = self.loss(vector)
            if loss < least:
                least, best = loss, vector
            records.append(least)
            if len(records) > _PATIENCE and records[-_PATIENCE - 1] - least < _SETTLED:
                break
            turns = signs * np.sign(gradient)
            steps *= np.where(turns > 0, _GROWTH, np.where(turns < 0, 0.5, 1))
            steps, signs = steps.clip(max=_LARGEST_STEP), np.sign(gradient) * (turns >= 0)
            vector = (vector - signs * steps).clip(low, high)
        return least + Hyperparameters.of(best, self._dim).axis_penalty(), best

    def fit(self, vector: np.ndarray) -> Self:
        """Condition on the data, and set `log_loss`: that of its signs, with each left out."""
        own = self._own = Hyperparameters.of(vector, self._dim)
        self._embedded, self.width = own.embed(self._points), own.width * self._unit
        found = self._posterior(own, _matern(self._embedded, self._embedded)[0], is_final=True)
        self._whitener = linalg.lapack.dtrtri(found.factor, lower=True)[0]
        self._weights, self._variance = found.weights, found.variance
        log_right = special.log_ndtr(np.where(self._margins > 0, 1, -1) * found.left_out)
        self.log_loss = -float(log_right.clip(_LOG_BLUNDER).sum())
        return self

    def predict(self, points: ModelInputs, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        own, known, states = self._own, self._points.states, points.states
        linear, quadratic = own.trends[:-1] / self._sizes, own.trends[-1] / self._sizes[1] ** 2
        bases, embedded = _bases(points), own.embed(points)
        stacked = np.hstack(bases)
        weighted = np.hstack([*map(np.multiply, linear, _bases(self._points))]).T
        # The trends' means are summed over the data first, which spares their covariances.
        form = quadratic * (known.T * self._weights) @ known
        means = stacked @ (weighted @ self._weights) + np.einsum("ij,ij->i", states @ form, states)
        explained, size = np.zeros(len(means)), _CHUNK // len(known) + _LEAST_ROWS
        for rows in (slice(start, start + size) for start in range(0, len(means), size)):
            cross = _matern(embedded[rows], self._embedded)[0]
            means[rows] += own.matern * (cross @ self._weights)
            if with_std:
                cross *= own.matern
                cross += stacked[rows] @ weighted
                cross += np.square(states[rows] @ (math.sqrt(quadratic) * known.T))
                white = linalg.blas.dtrmm(1, self._whitener, cross.T, lower=True, overwrite_b=True)
                explained[rows] = squared_norms(white.T)
        if not with_std:
            return means, explained
        norms = [squared_norms(basis) for basis in bases]
        prior = linear @ norms + quadratic * norms[1] ** 2 + own.matern
        variances = np.maximum(prior - explained, _JITTER * prior) + own.nugget
        return means, np.sqrt(self._variance * variances)

    def loss(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log posterior of the hyperparameters, and its gradient."""
        own, points, dim = Hyperparameters.of(vector, self._dim), self._points, self._dim
        embedded = own.embed(points)
        matern, derivatives = _matern(embedded, embedded)
        found = self._posterior(own, matern)
        # Twice the derivative in K is K⁻¹ − w wᵀ / variance; the chain rule gives the others.
        by_k = np.outer(found.weights, -found.weights / found.variance)
        by_k += found.inverse.T
        by_k += found.inverse
        by_k.flat[:: len(by_k) + 1] -= found.inverse.diagonal()
        by_trends = own.trends * (self._trends @ by_k.ravel()) / 2
        by_matern, by_nugget = own.matern * np.vdot(matern, by_k) / 2, own.nugget * by_k.trace() / 2
        by_k *= derivatives
        by_embedded = own.matern / 3 * (by_k @ embedded - by_k.sum(axis=1)[:, None] * embedded)
        by_blended = by_embedded[:, :dim] * own.rates + by_embedded[:, dim:] @ own.axes.T
        by_blend = own.blend * (1 - own.blend) * np.vdot(by_blended, offsets(points))
        penalty, by_rates, by_axes = own.prior()
        by_rates += (by_embedded * embedded)[:, :dim].sum(axis=0)
        by_axes += own.blended(points).T @ by_embedded[:, dim:]
        by_logs = [*by_trends, by_matern, by_nugget, found.by_width, by_blend]
        return found.loss + penalty, np.concatenate([by_logs, by_rates, by_axes.ravel()])

    def _posterior(
        self, own: Hyperparameters, matern: np.ndarray, is_final: bool = False
    ) -> Posterior:
        """The likelihood is that of the margins themselves, so it counts the compression."""
        ratios = self._margins / (own.width * self._unit)
        values, slopes = np.arcsinh(ratios), 1 / np.hypot(1, ratios)
        factor, inverse, weights = solve(self._covariance(own, matern), own.nugget, values)
        variance, precisions = values @ weights / len(values) + TINY, inverse.diagonal()
        loss = np.log(factor.diagonal() * math.sqrt(variance) * own.width / slopes).sum()
        by_width = slopes @ slopes - weights @ (ratios * slopes) / variance
        left_out = (values - weights / precisions) * np.sqrt(precisions / variance)
        return Posterior(loss, by_width, factor, inverse, weights, variance, left_out)

    def _covariance(self, own: Hyperparameters, matern: np.ndarray) -> np.ndarray:
        covariance = (own.trends @ self._trends).reshape(matern.shape)
        covariance += own.matern * matern
        return covariance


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


def _bases(points: ModelInputs) -> list[np.ndarray]:
    """Return the functions of the first four trends."""
    radii = squared_norms(points.states)[:, None]
    return [np.ones_like(radii), points.states, points.scaled, radii]


def _matern(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlations (1 + r + r² / 3) exp(−r), and −3 / r times their derivatives."""
    squares = left @ (-2 * right.T)
    squares += squared_norms(left)[:, None]
    squares += squared_norms(right)
    distances = np.sqrt(squares.clip(0, _FARTHEST**2, out=squares))
    decays = np.exp(-distances)
    derivatives = (1 + distances) * decays
    squares *= decays
    return squares / 3 + derivatives, derivatives
