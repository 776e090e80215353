"""Importance densities for an approximation's event: mixtures of normals, and their draws."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.stats import qmc

from rarekit._modes.half_spaces import NEAR, TangentPlanes
from rarekit._numerics import effective_size, standard_normal
from rarekit.extending import stored

_DEFENSIVE = 0.03, 0.12  # shares of the draws: from the inputs' distribution, and from a wide one
_LEAST_WIDE = 1.2  # the wide one's standard deviation, which is otherwise half the relevant index
_FLATTENING = 0.6  # the power of a component's probability that is its share; small modes gain
_MAX_COMPONENTS = 16  # the density of each is computed at every draw
_NEGLIGIBLE = math.log(1e-4)  # of the largest component's probability
_SAME = 0.8  # standard deviations; closer components draw for each other
_SCALES = 0.75, 2.0  # limits for a standard deviation; a narrower one gives heavy weights
_N_SOBOL = 12  # coordinates; in further ones, quasi-random points are no better than random ones


@stored("cloud")
@dataclass
class IsotropicMixture:
    """An importance density for one region of standard normal space, `Σ share N(mean, scale² I)`.

    The arrays have a row for each component. `log_masses` are the log probabilities of the parts
    of the region that the components cover, and give their shares.
    """

    means: np.ndarray
    scales: np.ndarray
    log_masses: np.ndarray

    @classmethod
    def around(cls, states: np.ndarray) -> Self:
        """Return a component at each of the likeliest of these states, which may be none."""
        means = states[np.argsort(squared_norms(states))[:_MAX_COMPONENTS]]
        return cls(means, np.ones(len(means)), special.log_ndtr(-np.linalg.norm(means, axis=1)))

    def __len__(self) -> int:
        return len(self.scales)

    @property
    def shares(self) -> np.ndarray:
        return special.softmax(_FLATTENING * self.log_masses) if len(self) else self.scales

    def with_means(self, means: np.ndarray) -> Self:
        """Add components on trial, each with the share of the largest."""
        ones, log_mass = np.ones(len(means)), max(self.log_masses, default=0.0)
        scales, log_masses = np.r_[self.scales, ones], np.r_[self.log_masses, log_mass * ones]
        return type(self)(np.vstack([self.means, means]), scales, log_masses)

    def refitted(
        self, states: np.ndarray, log_weights: np.ndarray, n_most: int = _MAX_COMPONENTS
    ) -> Self:
        """Take a cross-entropy (EM) step toward these weighted draws, and drop idle components."""
        if not len(states) or not len(self):
            return self.around(states[:0])
        logs, dim = _log_ratios(states, self.means, self.scales), states.shape[1]
        logs = logs - special.logsumexp(logs, axis=1, keepdims=True) + log_weights[:, None]
        log_masses, weights = special.logsumexp(logs, axis=0), special.softmax(logs, axis=0).T
        sizes = np.array([effective_size(row) for row in weights])
        trust = sizes / (sizes + dim / 2)  # the mean of a few draws is mostly noise
        means = self.means + trust[:, None] * (weights @ states - self.means)
        squares = weights @ squared_norms(states)
        squares += np.einsum("ij,ij->i", means, means - 2 * weights @ states)
        # Draws beyond a plane hardly vary across it, but the density must.
        scales = np.sqrt(np.maximum(np.minimum(squares + 1, dim), squares) / dim).clip(*_SCALES)
        kept: list[int] = []
        for k in np.argsort(-log_masses).tolist():
            gaps = squared_norms(means[kept] - means[k])
            if kept and gaps.min() < _SAME**2:
                twin = kept[gaps.argmin()]
                log_masses[twin] = np.logaddexp(log_masses[twin], log_masses[k])
            elif log_masses[k] > log_masses.max() + _NEGLIGIBLE and len(kept) < n_most:
                kept.append(k)
        return type(self)(means[kept], scales[kept], log_masses[kept])

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        """Return the log of the inputs' density over the mixture's."""
        return -special.logsumexp(_log_ratios(states, self.means, self.scales), 1, self.shares)

    def confirmed(self, hits: np.ndarray) -> Self:
        """Return the components that one of these true hits lies toward."""
        kept = (hits @ self.means.T > NEAR * (squared_norms(self.means) - 1)).any(axis=0)
        return type(self)(self.means[kept], self.scales[kept], self.log_masses[kept])

    @property
    def planes(self) -> TangentPlanes:
        """Those that the means lie behind: beyond a plane, the inputs' mean is near β + 1 / β."""
        lengths = np.linalg.norm(self.means, axis=1)
        means, lengths = self.means[lengths > 1], lengths[lengths > 1]
        return TangentPlanes(means / lengths[:, None], lengths - 1 / lengths)

    def draw_weighted(
        self, max_index: float, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `n` states, and log weights whose sum over a region estimates its probability.

        This is multiple importance sampling from the components, and from two defensive densities
        at the origin. The wider of those reaches failure modes as far out as `max_index`.
        """
        dim = self.means.shape[1]
        means = np.vstack([np.zeros((2, dim)), self.means])
        scales = np.r_[1.0, max(max_index / 2, _LEAST_WIDE), self.scales]
        shares = np.r_[_DEFENSIVE, (1 - sum(_DEFENSIVE)) * self.shares]
        edges = np.round(n * np.cumsum(shares / shares.sum())).astype(int)
        states, counts = sobol_normals(n, dim, rng), np.diff(edges, prepend=0)
        for block, mean, scale in zip(np.split(states, edges[:-1]), means, scales, strict=True):
            # The first coordinate is the most even, so a reflection turns it toward the mean.
            mirror = mean + np.eye(1, dim)[0] * math.copysign(np.linalg.norm(mean), mean[0])
            block -= np.outer(block @ mirror, 2 * mirror / (mirror @ mirror or 1))
            block *= scale
            block += mean
        is_used = counts > 0
        logs = _log_ratios(states, means[is_used], scales[is_used])
        peaks = logs.max(axis=1)
        return states, -peaks - np.log(np.exp(logs - peaks[:, None]) @ counts[is_used])


def sobol_normals(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """Return standard normals that fill the space evenly, as does any stretch of their rows."""
    seed = int(rng.integers(2**63))  # SciPy would spawn from `rng`, which a checkpoint can't keep
    sobol = qmc.Sobol(min(dim, _N_SOBOL), rng=seed)
    points = sobol.random_base2(math.ceil(math.log2(n)))[:n] + 0.5 / 2**sobol.bits
    return np.hstack([special.ndtri(points), standard_normal(rng, (n, dim - sobol.d))])


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _log_ratios(states: np.ndarray, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the log of each normal's density over the inputs', a column for each."""
    norms = squared_norms(states)[:, None]
    squares = norms - 2 * states @ means.T + squared_norms(means)
    return (norms - squares / scales**2) / 2 - states.shape[1] * np.log(scales)
