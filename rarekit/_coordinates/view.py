"""The few directions of the states in which a coordinate is learnt."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit.extending import stored

MAX_AXES = 4  # more would need too many cells
_LEAST_SPREAD = 1e-10  # of the largest variance; directions with less are rounding errors
_LEAST_FORESIGHT = 0.04  # of the best direction's; less is about the noise of the regression
_N_AHEAD = 60  # laps over which the score is foretold, which is about a path's length
_LARGEST = 1e100  # larger scores stand for infinities


@stored("view")
@dataclass(frozen=True)
class View:
    """A linear map from features, which are a state's numbers and then its score, to a few axes."""

    centre: np.ndarray
    axes: np.ndarray  # (features, axes)
    is_partial: bool = False  # whether it leaves out directions that foretell the score

    @property
    def n_axes(self) -> int:
        return self.axes.shape[1]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        if features.shape[1] != len(self.centre):
            raise ValueError(
                f"the coordinate was learnt on states of {len(self.centre) - 1} numbers, but these "
                f"have {features.shape[1] - 1}"
            )
        return (features - self.centre) @ self.axes

    @classmethod
    def of(cls, pool: np.ndarray, before: np.ndarray, after: np.ndarray, n_ahead: float) -> Self:
        """Whiten the pool. Of many directions, keep those that best foretell the score."""
        if (whole := cls.whitening(pool, with_score=False)).n_axes <= MAX_AXES:
            return whole
        whole = cls.whitening(pool, with_score=True)
        ones = np.ones((len(before), 1))
        move = np.linalg.lstsq(np.hstack([whole(before), ones]), whole(after))[0][:-1]
        move /= max(np.abs(np.linalg.eigvals(move)).max(), 1)
        forecasts = [np.linalg.lstsq(whole(pool), pool[:, -1] - whole.centre[-1])[0]]
        for _ in range(int(min(n_ahead, _N_AHEAD))):
            forecasts.append(move @ forecasts[-1])
        directions, sizes, _ = np.linalg.svd(np.transpose(forecasts), full_matrices=False)
        n_telling = int(np.sum(sizes > _LEAST_FORESIGHT * sizes[0]))
        axes = whole.axes @ directions[:, : min(max(n_telling, 1), MAX_AXES)]
        return cls(whole.centre, axes, n_telling > MAX_AXES)

    @classmethod
    def whitening(cls, pool: np.ndarray, with_score: bool) -> Self:
        centre, sizes = pool.mean(axis=0), np.ptp(pool, axis=0)
        scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        scales[-1] *= with_score
        scaled = (pool - centre) * scales
        variances, directions = np.linalg.eigh(scaled.T @ scaled / len(pool))
        if not (kept := variances > _LEAST_SPREAD * variances[-1]).any():
            return cls(centre, np.zeros((len(centre), 1)))
        return cls(centre, scales[:, None] * directions[:, kept] / np.sqrt(variances[kept]))


def features_of(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, scores]).clip(-_LARGEST, _LARGEST)
