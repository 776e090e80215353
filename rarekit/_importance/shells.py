"""Draws that follow a curved boundary or a corner, for the few modes with enough samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from rarekit._isolation import single_thread
from rarekit._numerics import standard_normal
from rarekit.extending import stored

_MAX_SHELLS = 16  # every draw is weighed against each
_LEAST_DRAWS = 25  # effective ones, in a mode
_MAX_FULL_DIM = 24  # above it, curvature is sought only among the normals that scouts measured
_MAX_RANK = 10  # of a shell; each axis has three numbers to fit
_ODD = 1.25  # times the range of variances that chance gives, outside which a direction is curved
_SUSPECTED = 0.3  # of that range, among the scouts' normals, which turn only where it is curved
_OUTWARD = 0.3  # a further power of spreads above 1, as draws that were too narrow understate them
_WIDENING = 1.15  # of fitted spreads: too narrow costs far more than too wide
DOF = 4  # of Student laws along a normal: tails that forgive a misplaced boundary
LOG_STUDENT_OVER_NORMAL = math.log(3 / 8 * math.sqrt(2 * math.pi))  # their densities at 0
LEAST_SPREAD = 0.02  # deviations, about the spread beyond a plane at 1e-500


@stored("shell")
class Shell(NamedTuple):
    """Along `axes`, a normal law; along `normal`, a Student law around a paraboloid over them."""

    normal: np.ndarray
    axes: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    bends: np.ndarray  # the paraboloid's height, slopes and curvatures
    scale: float

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        across = self.means + self.spreads * rng.standard_normal((n, len(self.axes)))
        along = _features(across) @ self.bends + self.scale * rng.standard_t(DOF, n)
        states, basis = (
            standard_normal(rng, (n, len(self.normal))),
            np.vstack([self.normal, self.axes]),
        )
        return states + (np.column_stack([along, across]) - states @ basis.T) @ basis

    def log_ratio(self, columns: np.ndarray) -> np.ndarray:
        """For states that are columns, so that each step runs along memory."""
        along, rank = self.normal @ columns, len(self.axes)
        gaps, total = along - self.bends[0], along * along / 2
        for k, across in enumerate(self.axes @ columns):
            gaps -= (self.bends[1 + k] + self.bends[1 + rank + k] * across) * across
            total += (across**2 - ((across - self.means[k]) / self.spreads[k]) ** 2) / 2
        total -= (DOF + 1) / 2 * np.log(1 + gaps**2 / (DOF * self.scale**2))
        return total + (LOG_STUDENT_OVER_NORMAL - math.log(self.scale) - np.log(self.spreads).sum())


@stored("shells")
@dataclass
class Shells:
    shells: list[Shell]
    shares: np.ndarray

    floors, least_share = (1.0,), 0.02

    @classmethod
    def fit(
        cls,
        normals: np.ndarray,
        span: np.ndarray,
        samples: np.ndarray,
        counts: np.ndarray,
        owners: np.ndarray,
    ) -> list[Self]:
        """Return one source, or none if no mode is seen to be curved."""
        sizes, dim = np.bincount(owners, counts, len(normals)), normals.shape[1]
        span, shells = span[:_MAX_FULL_DIM], {}
        rest = linalg.null_space(span).T if len(span) < dim <= _MAX_FULL_DIM else span[:0]
        with single_thread():
            for k in np.argsort(-sizes)[:_MAX_SHELLS].tolist():
                if sizes[k] >= _LEAST_DRAWS:
                    own = samples[owners == k], counts[owners == k]
                    axes = (
                        _curved(span, normals[k], *own, _SUSPECTED),
                        _curved(rest, normals[k], *own, 1),
                    )
                    shells[k] = _fit(normals[k], np.vstack(axes)[:_MAX_RANK], *own)
        if not any(len(shell.axes) for shell in shells.values()):
            return []
        return [cls(list(shells.values()), sizes[list(shells)] / sizes[list(shells)].sum())]

    def draw_part(self, part: int, n: int, rng: np.random.Generator) -> np.ndarray:
        pairs = zip(self.shells, rng.multinomial(n, self.shares).tolist(), strict=True)
        with single_thread():
            return np.concatenate([shell.draw(count, rng) for shell, count in pairs])

    def survivals(self, rng: np.random.Generator) -> list[float]:
        return [1.0]

    def log_ratios(self, states: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(states.T)
        ratios = np.array([shell.log_ratio(columns) for shell in self.shells])
        peaks = ratios.max(axis=0)
        return (peaks + np.log(self.shares @ np.exp(ratios - peaks)))[:, None]


def _curved(
    basis: np.ndarray, normal: np.ndarray, samples: np.ndarray, counts: np.ndarray, doubt: float
) -> np.ndarray:
    """Return the axes in `basis`, across `normal`, along which the samples' spread is odd."""
    _, sizes, rows = np.linalg.svd(basis - np.outer(basis @ normal, normal), full_matrices=False)
    rows = rows[sizes > 0.5]
    across = samples @ rows.T
    moments, turns = np.linalg.eigh((across.T * counts) @ across / counts.sum())
    noise = doubt * min(math.sqrt(len(rows) / counts.sum()), 0.9)
    oddity = np.maximum(moments / (1 + noise) ** 2, (1 - noise) ** 2 / moments.clip(1e-12))
    return turns.T[np.argsort(-oddity)[: np.count_nonzero(oddity > _ODD)]] @ rows


def _fit(normal: np.ndarray, axes: np.ndarray, samples: np.ndarray, counts: np.ndarray) -> Shell:
    axes, weights = np.linalg.qr(np.vstack([normal, axes]).T)[0].T[1:], counts / counts.sum()
    across, along, roots = samples @ axes.T, samples @ normal, np.sqrt(weights)
    means = weights @ across
    spreads = np.sqrt(weights @ (across - means) ** 2).clip(LEAST_SPREAD)
    spreads *= _WIDENING * np.maximum(spreads, 1) ** _OUTWARD
    bends = np.linalg.lstsq(_features(across) * roots[:, None], along * roots)[0]
    scale = math.sqrt(weights @ (along - _features(across) @ bends) ** 2)
    return Shell(normal, axes, means, spreads, bends, max(scale, LEAST_SPREAD))


def _features(across: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(across)), across, across**2])
