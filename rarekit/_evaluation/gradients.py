"""Calls to the user's gradient."""

import numpy as np

from rarekit._exceptions import ScoreError, show
from rarekit.problems._problem import Problem


def gradients_at(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return the score's gradients in normal space; NaN for a row that failed, if it may."""
    assert problem.gradient is not None
    inputs = problem.inputs.from_normal(states)
    try:
        returned = (
            problem.gradient(inputs) if problem.vectorized else list(map(problem.gradient, inputs))
        )
    except Exception as error:
        if problem.on_error != "raise":
            return np.full(states.shape, np.nan)
        inputs = problem.inputs.from_normal(states)
        what = f"{type(error).__name__}: {error}"
        raise ScoreError(
            f"On the inputs {show(inputs)}, gradient raised {what}.", inputs
        ) from error
    values = np.asarray(returned if problem.vectorized else [np.ravel(row) for row in returned])
    shapes = [inputs.shape] + [inputs.shape[:1]] * (inputs.shape[1] == 1)
    if values.dtype.kind not in "fiu" or values.shape not in shapes:
        wanted = inputs.shape if problem.vectorized else inputs.shape[1:]
        raise ScoreError(
            f"gradient must return real numbers of shape {wanted}, but returned "
            f"{values.dtype.name} values of shape {values.shape[not problem.vectorized :]}.",
            problem.inputs.from_normal(states),
        )
    return problem.inputs._chain(states, values.reshape(inputs.shape))
