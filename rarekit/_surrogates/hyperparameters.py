"""The hyperparameters of kriging: what they mean, their prior, and where tuning starts."""

import math
from typing import NamedTuple, Self

import numpy as np

from rarekit._correction.mixture import squared_norms
from rarekit._surrogates.models import ModelInputs

# Tuning starts from a smooth score, from one that is nearly a trend, and from a rough one. Each
# start has the logs of the first nine hyperparameters, and the length of its axes.
_STARTS = [
    ((0, 0, -1, -2, -3, -2, -10, 2, 0), 0.5),
    ((3, 3, 2, 0, -4, -6, -14, 6, 0), 0.0),
    ((0, -1, -2, -3, -4, 0, -6, 0, 2), 2.0),
]
_N_TRENDS, _N_LOGS = 5, len(_STARTS[0][0])
_LIMITS = [(-20, 7)] * (_N_TRENDS + 1) + [(-18, 0), (-7, 7), (-12, 12)]  # for those logs
_LOG_RATES = -9.0, 2.5  # limits for an input's inverse length
_N_AXES = 3  # a limit state is rarely curved in more oblique directions
_POINTS_PER_ENTRY = 2.5  # of an axis; with fewer it would fit anything
_LENGTH = 4.0  # standard deviations: the prior correlation length, in one dimension
_RATE_STD, _FEW_INPUTS = 2.5, 10  # in the prior of log rates, which is narrower past so many inputs
_AXIS_SIZE = 0.3  # the prior size of an axis's entries, with a heavy tail
_USED_AXIS = 0.05  # past this length, an axis costs 1 in log posterior for each input it fits
_FIRST_STEPS = 0.4, 0.03  # of tuning: for a log, and as a share of an axis


class Hyperparameters(NamedTuple):
    """Those of `Kriging`, unpacked from the vector that is tuned: their logs, and then the axes."""

    trends: np.ndarray  # variances: constant, linear in u and in x, in |u|², and quadratic in u
    matern: float  # the variance of the Matérn term
    nugget: float  # that of noise
    width: float  # the margin at which compression starts, over a typical one
    blend: float  # how far the Matérn term sees the user's units x, and not the normals u
    rates: np.ndarray  # each input's inverse correlation length
    axes: np.ndarray  # further, oblique ones, as columns

    @classmethod
    def of(cls, vector: np.ndarray, dim: int) -> Self:
        own, axes = np.exp(vector[: _N_LOGS + dim]), vector[_N_LOGS + dim :].reshape(dim, -1)
        matern, nugget, width, odds = own[_N_TRENDS:_N_LOGS].tolist()
        return cls(own[:_N_TRENDS], matern, nugget, width, odds / (1 + odds), own[_N_LOGS:], axes)

    def blended(self, points: ModelInputs) -> np.ndarray:
        return points.states + self.blend * offsets(points)

    def embed(self, points: ModelInputs) -> np.ndarray:
        """Return the coordinates in which the Matérn term has the correlation length 1."""
        blended = self.blended(points)
        return np.hstack([blended * self.rates, blended @ self.axes])

    def prior(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Return minus the log prior, and its gradients in the log rates and in the axes."""
        logs, dim = np.log(self.rates), len(self.rates)
        shift, gaps = logs.mean() - _log_rate(dim), logs - logs.mean()
        tightness = max(dim / _FEW_INPUTS, 1) ** 2
        sizes = squared_norms(self.axes.T) + dim * _AXIS_SIZE**2
        loss = (shift**2 + tightness * gaps @ gaps) / (2 * _RATE_STD**2)
        by_rates = (shift / dim + tightness * gaps) / _RATE_STD**2
        return loss + dim / 2 * np.log(sizes).sum(), by_rates, dim * self.axes / sizes

    def axis_penalty(self) -> float:
        """Return Akaike's penalty for the axes that are in use."""
        uses = np.log1p(squared_norms(self.axes.T) / _USED_AXIS**2).clip(max=2)
        return len(self.rates) * uses.sum() / 2

    def limits_and_steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the lower and the upper limit of each entry of the vector, and its first step."""
        dim, (for_logs, for_axes) = len(self.rates), _FIRST_STEPS
        limits = _LIMITS + [_LOG_RATES] * dim + [(-np.inf, np.inf)] * self.axes.size
        sizes = (np.linalg.norm(self.axes, axis=0) + _AXIS_SIZE) / math.sqrt(dim)
        low, high = np.transpose(limits)
        return low, high, np.r_[[for_logs] * (_N_LOGS + dim), np.tile(for_axes * sizes, dim)]


def starting_points(
    n: int, dim: int, rng: np.random.Generator, normals: np.ndarray | None = None
) -> list[np.ndarray]:
    """Return vectors to tune from for `n` points, with random axes around the modes' `normals`."""
    vectors = []
    for logs, length in _STARTS:
        axes = rng.normal(0, _AXIS_SIZE / math.sqrt(dim), (min(_N_AXES, dim - 1), dim))
        if normals is not None:
            axes[: len(normals)] += normals[: len(axes)]
        axes[int(n / (_POINTS_PER_ENTRY * dim)) :] = 0  # and there they stay
        vectors.append(np.r_[logs, [_log_rate(dim)] * dim, length * axes.T.ravel()])
    return vectors


def offsets(points: ModelInputs) -> np.ndarray:
    """Return the way from the normals to the scaled inputs, where those are one to one."""
    is_paired = points.scaled.shape == points.states.shape
    return points.scaled - points.states if is_paired else np.zeros_like(points.states)


def _log_rate(dim: int) -> float:
    return -math.log(_LENGTH * math.sqrt(dim))
