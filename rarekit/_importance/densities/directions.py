"""The directions of a Student mixture: from the samples' moments, and a regression of the score."""

import numpy as np

from rarekit._isolation import single_thread
from rarekit._mixtures import directions as learn
from rarekit._numerics import HUGE
from rarekit.extending import Particles

LEAST_SAMPLES = 10  # for a fit, and for a half of them to count on its own
MAX_REGRESSED = 1500  # inputs of a regression, whose time grows as its cube
_AMPLE = 60  # distinct points a half; fewer confirm directions by chance, and so get only one
_ROWS_PER_DIM = 10  # more than a kernel's regression takes, as an error here costs weight


def learn_basis(
    samples: Particles, scored: Particles, gradients: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return orthonormal rows, and the score's gradients: fitted to `scored`, or else as given.

    One half of the event's `samples` suggests directions, and the other confirms them.
    """
    states, dim = samples.states, samples.states.shape[1]
    if dim <= learn.MAX_FULL_DIM:
        return np.eye(dim), None
    halves = [states[samples.halves == half] for half in (0, 1)]
    first, second = halves if min(map(len, halves)) >= LEAST_SAMPLES else (states, states)
    second = second[np.unique(second[:, 0], return_index=True)[1]]  # copies confirm nothing
    is_ample = min(len(np.unique(first[:, 0])), len(second)) >= max(_AMPLE, dim)
    with single_thread():
        directions = learn.principal_directions(first if is_ample else states, rng)
        directions = learn.led_by(gradients, directions)
        if len(basis := learn.confirm_directions(second, directions)) == dim:
            return basis, None
        found = _regressed(directions[0], scored) if dim <= MAX_REGRESSED else None
        gradients = gradients if found is None else found
        if is_ample:
            return learn.confirm_directions(second, learn.led_by(gradients, directions)), gradients
    return np.ascontiguousarray(directions[:1] if gradients is None else gradients), gradients


def _regressed(axis: np.ndarray, scored: Particles) -> np.ndarray | None:
    """Return `axis` as one row, corrected by the scores: of all points, or else of one side's."""
    values, distinct = np.unique(scored.scores.clip(-HUGE, HUGE), return_index=True)
    points = scored.states[distinct]
    for rows in np.arange(len(points)), np.flatnonzero(points @ axis * (points[-1] @ axis) > 0):
        if len(rows) < learn.least_rows(len(axis)):
            break
        for heights in values[rows], learn.rank_heights(len(rows)):
            if (sharper := learn.sharpen(axis, points, rows, heights, _ROWS_PER_DIM)) is not None:
                again = learn.sharpen(sharper, points, rows, heights, _ROWS_PER_DIM)
                return (sharper if again is None else again)[None]
    return None
