"""Directions for importance sampling, from regressions of the score in each mode."""

import numpy as np

from rarekit._isolation import in_turn, muted, single_thread
from rarekit._mixtures import directions as learn
from rarekit.extending import Particles

MAX_REGRESSED = 1500  # inputs of a regression, whose time grows as its cube
_AMPLE = 60  # distinct points a side; fewer confirm directions by chance, and so get only one
_ROWS_PER_DIM = 10  # more than a kernel's regression takes, as an error here costs weight
_LEAST_SPREAD = 0.1  # a singular value of unit gradients, below which they differ only by noise


def directions_from_scores(
    sides: list[np.ndarray], near: Particles, gradients: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the best basis to be had, and those of its rows that scores gave, now or before.

    One of the two `sides` of a sample suggests directions, and the other confirms them.
    """
    scored, scores, dim = near.states, near.scores, near.states.shape[1]
    if dim <= learn.MAX_FULL_DIM:
        return np.eye(dim), None
    values, rows = np.unique(scores.clip(-1e100, 1e100), return_index=True)
    is_ample = min(len(np.unique(side[:, 0])) for side in sides) >= max(_AMPLE, dim)
    with single_thread():
        directions = learn.led_by(
            gradients, learn.principal_directions(sides[0] if is_ample else np.vstack(sides), rng)
        )
        basis = learn.confirm_directions(sides[1], directions)
        if len(basis) == dim:
            return basis, None
        found = None
        if dim <= MAX_REGRESSED:
            if is_ample and len(basis) > 1:
                found = _gradients_of_modes(basis, scored[rows], values, rng)
            if found is None:
                found = _gradient(directions[0], scored[rows], values)
        found = gradients if found is None else found
        if is_ample:
            return learn.confirm_directions(sides[1], learn.led_by(found, directions)), found
    return np.ascontiguousarray(directions[:1] if found is None else found), found


def _gradient(axis: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Return `axis`, sharpened on points with rising `values`, as one row."""
    for rows in np.arange(len(points)), np.flatnonzero(points @ axis * (points[-1] @ axis) > 0):
        if len(rows) < learn.least_rows(len(axis)):
            break
        for heights in values[rows], learn.rank_heights(len(rows)):
            if (sharper := learn.sharpen(axis, points, rows, heights, _ROWS_PER_DIM)) is not None:
                again = learn.sharpen(sharper, points, rows, heights, _ROWS_PER_DIM)
                return (sharper if again is None else again)[None]
    return None


def _gradients_of_modes(
    basis: np.ndarray, points: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Cluster the points, and return orthonormal rows that span the gradient of every cluster."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    projected, rank = points @ basis.T, len(basis)
    for n_modes in rank, rank + 1, 2 * rank:
        if len(points) < 1.2 * n_modes * points.shape[1]:
            break
        with in_turn(), single_thread(), muted(ConvergenceWarning):
            clusters = KMeans(n_modes, n_init=3, random_state=rng.integers(2**31))
            labels = clusters.fit_predict(projected)
        modes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        centres = [points[rows].mean(axis=0) for rows in modes]
        axes = [centre / np.linalg.norm(centre) for centre in centres]
        found = [_gradient(axis, points[r], values[r]) for axis, r in zip(axes, modes, strict=True)]
        if sum(len(modes[k]) for k, row in enumerate(found) if row is not None) > len(points) / 2:
            # A mode too small for a regression keeps the direction of its centre.
            rows = [axes[k][None] if row is None else row for k, row in enumerate(found)]
            _, sizes, spanning = np.linalg.svd(np.vstack(rows), full_matrices=False)
            return spanning[sizes > _LEAST_SPREAD][: learn.MAX_RANK]
    return None
