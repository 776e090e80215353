"""From the chances in cells to a smooth function of their logs."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.base import clone

from rarekit._coordinates.chain import Chain, Solution
from rarekit._isolation import in_turn

FAINTEST = -10.0  # the log of a share of the traffic to the event, below which a cell is a dead end
_TEMPER = 0.3  # a power of the traffic, so that the side roads count too
_NEIGHBOURS_PER_AXIS = 5
_N_RESAMPLED = 3000  # rows for the user's regressor, which even a Gaussian process can take


def log_traffic(solution: Solution) -> np.ndarray:
    """Return the log of the visits that a path to the event pays to each knot and cell."""
    with np.errstate(divide="ignore"):
        return np.log(solution.visits) + np.log(solution.chances) - math.log(solution.probability)


class Surface:
    """The default: a blend of the nearest cells' planes."""

    def __init__(self, solution: Solution, chain: Chain, lag: int) -> None:
        self._solution, self._centres = solution, chain.centres
        least = solution.probability * math.exp(FAINTEST)
        chances = chain.worths(solution, lag).clip(least)
        self._logs, self._slopes = np.log(chances), np.array([chain.slopes(own) for own in chances])
        self._counts = chain.counts

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return a row of values for each knot."""
        (n, n_axes), tree = self._centres.shape, KDTree(self._centres)
        spacing = tree.query(self._centres, [min(2, n)])[0][:, 0] + 1e-12
        distances, near = tree.query(
            points, list(range(1, min(_NEIGHBOURS_PER_AXIS * n_axes, n) + 1))
        )
        distances /= spacing[near]
        kernel = np.exp((distances.min(axis=1, keepdims=True) ** 2 - distances**2) / 2) * (
            self._counts[near] + 1e-9
        )
        kernel /= kernel.sum(axis=1, keepdims=True)
        offsets = (points[:, None] - self._centres[near]) / (distances / 2).clip(1)[..., None]
        pattern = near.ravel(), near.shape[1] * np.arange(len(points) + 1)
        pairs = zip(
            [1, *offsets.transpose(2, 0, 1)],
            [self._logs, *self._slopes.transpose(2, 0, 1)],
            strict=True,
        )
        parts = [
            sparse.csr_array(((kernel * own).ravel(), *pattern), (len(points), n)) @ by_cell.T
            for own, by_cell in pairs
        ]
        return np.sum(parts, axis=0).T

    def taught(self, regressor: Any, rng: np.random.Generator) -> Any:
        """Fit the user's regressor to cells that are drawn by their traffic."""
        weights = np.exp(_TEMPER * log_traffic(self._solution).clip(FAINTEST, 0)).ravel()
        targets = self._logs.ravel()
        fitted = clone(regressor)
        unset = [
            k for k, v in fitted.get_params().items() if k.endswith("random_state") and v is None
        ]
        fitted.set_params(**dict.fromkeys(unset, int(rng.integers(2**31))))
        rows = np.unique(rng.choice(len(targets), _N_RESAMPLED, p=weights / weights.sum()))
        with in_turn():
            return fitted.fit(self.inputs(self._centres)[rows], targets[rows])

    def inputs(self, points: np.ndarray) -> np.ndarray:
        """Return a regressor's rows: the points at each knot, with its place from -2 to 2."""
        if self._solution.times is None:
            return points
        places = np.linspace(-2, 2, len(self._logs)).repeat(len(points))
        return np.column_stack([np.tile(points, (len(self._logs), 1)), places])
