"""Directions for importance sampling, from regressions of the score in each mode."""

import warnings

import numpy as np

from rarekit._numerics.directions import (
    MAX_FULL_DIM,
    MAX_RANK,
    confirm_directions,
    led_by,
    principal_directions,
    rank_heights,
    sharpen,
    single_thread,
)

_MAX_DIM = 1500  # of a regression


def directions_from_scores(
    sides: list[np.ndarray],
    scored: np.ndarray,
    scores: np.ndarray,
    gradients: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the best basis to be had, and those of its rows that scores gave, now or before.

    One of the two `sides` of a sample suggests directions, and the other confirms them.
    """
    dim = scored.shape[1]
    if dim <= MAX_FULL_DIM:
        return np.eye(dim), None
    values, rows = np.unique(scores.clip(-1e100, 1e100), return_index=True)
    # A small sample confirms directions by chance, so it gets only one.
    is_ample = min(len(np.unique(side[:, 0])) for side in sides) >= max(60, dim)
    with single_thread():
        directions = led_by(
            gradients, principal_directions(sides[0] if is_ample else np.vstack(sides), rng)
        )
        basis = confirm_directions(sides[1], directions)
        if len(basis) == dim:
            return basis, None
        found = None
        if dim <= _MAX_DIM:
            if is_ample and len(basis) > 1:
                found = _gradients_of_modes(basis, scored[rows], values, rng)
            if found is None:
                found = _gradient(directions[0], scored[rows], values)
        found = gradients if found is None else found
        if is_ample:
            return confirm_directions(sides[1], led_by(found, directions)), found
    return np.ascontiguousarray(directions[:1] if found is None else found), found


def _gradient(axis: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Return `axis`, sharpened on points with rising `values`, as one row."""
    for rows in np.arange(len(points)), np.flatnonzero(points @ axis * (points[-1] @ axis) > 0):
        if len(rows) < 1.2 * len(axis) + 10:
            break
        for heights in values[rows], rank_heights(len(rows)):
            if (sharper := sharpen(axis, points, rows, heights, 10)) is not None:
                again = sharpen(sharper, points, rows, heights, 10)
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
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            labels = KMeans(n_modes, n_init=3, random_state=rng.integers(2**31)).fit_predict(
                projected
            )
        modes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        centres = [points[rows].mean(axis=0) for rows in modes]
        axes = [centre / np.linalg.norm(centre) for centre in centres]
        found = [_gradient(axis, points[r], values[r]) for axis, r in zip(axes, modes, strict=True)]
        if (
            sum(len(r) for r, row in zip(modes, found, strict=True) if row is not None)
            > len(points) / 2
        ):
            # A mode too small for a regression keeps the direction of its centre.
            rows = [
                axis[None] if row is None else row for axis, row in zip(axes, found, strict=True)
            ]
            _, sizes, spanning = np.linalg.svd(np.vstack(rows), full_matrices=False)
            return spanning[sizes > 0.1][:MAX_RANK]
    return None
