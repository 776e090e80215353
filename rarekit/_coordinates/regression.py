"""From the committor in cells to a smooth function: local planes, or the user's regressor."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rarekit._coordinates.markov_model import NEIGHBOURS_PER_VARIABLE, Committor, MarkovStateModel
from rarekit._fitting import seeded_clone
from rarekit._isolation import in_turn
from rarekit._numerics import TINY

DEAD_END = -10.0  # the log reactive density below which a cell does not matter
_TEMPER = 0.3  # a power of the reactive density, so that minor pathways count too
_N_RESAMPLED = 3000  # rows for the user's regressor, which even a Gaussian process can take


def local_planes(model: MarkovStateModel, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the log of the cells' `values` at the points, with a row for each knot.

    It is a mean of the tangent planes of the nearest cells, with Gaussian weights in the distance
    over each cell's size. A plane is followed for at most two of those sizes.
    """
    centres, tree = model.centres, KDTree(model.centres)
    n, dim = centres.shape
    n_near = min(NEIGHBOURS_PER_VARIABLE * dim // 2, n)  # a mean needs fewer than a gradient
    distances, near = tree.query(points, list(range(1, n_near + 1)))
    sizes = tree.query(centres, [min(2, n)])[0][:, 0]
    distances /= np.where(sizes > 0, sizes, 1)[near]
    weights = np.exp((distances.min(axis=1, keepdims=True) ** 2 - distances**2) / 2)
    weights *= model.counts[near] + TINY
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = (points[:, None] - centres[near]) / (distances / 2).clip(1)[..., None]
    pattern = near.ravel(), near.shape[1] * np.arange(len(points) + 1)

    def summed(factors: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        return by_cell @ sparse.csr_array((factors.ravel(), *pattern), (len(points), n)).T

    gradients = np.array([model.log_gradients(own) for own in values])
    rises = (summed(weights * offsets[..., k], gradients[..., k]) for k in range(dim))
    return summed(weights, np.log(values)) + sum(rises)


def fit_regressor(
    regressor: Any,
    model: MarkovStateModel,
    committor: Committor,
    values: np.ndarray,
    rng: np.random.Generator,
) -> Any:
    """Fit a clone to the log of `values`, on cells that are drawn by their reactive density."""
    weights = np.exp(_TEMPER * committor.log_reactive_density.clip(DEAD_END, 0)).ravel()
    fitted = seeded_clone(regressor, int(rng.integers(np.iinfo(np.int32).max)))
    rows = np.unique(rng.choice(len(weights), _N_RESAMPLED, p=weights / weights.sum()))
    inputs, logs = regressor_inputs(committor, model.centres), np.log(values).ravel()
    with in_turn():
        return fitted.fit(inputs[rows], logs[rows])


def regressor_inputs(committor: Committor, points: np.ndarray) -> np.ndarray:
    """Return the points at each knot, with any time last, on a scale from -2 to 2."""
    if committor.times is None:
        return points
    n_knots = len(committor.times)
    places = np.linspace(-2, 2, n_knots).repeat(len(points))
    return np.column_stack([np.tile(points, (n_knots, 1)), places])
