"""Calls to the user's score, and checks of what comes back."""

import numpy as np

from rarekit._exceptions import ScoreError, show
from rarekit._laws.inputs import KnownInputs
from rarekit.problems._problem import Problem
from rarekit.validation import ROW_HINT, as_numbers

_ROUNDING = (1e-10, 1e-5)  # of long sums, relative, in double and in single precision
_LEAST_ROUNDING = 1e-13  # absolute, for scores that cancel to 0
_ON_ERROR_HINT = "To go on past failures, pass on_error='event' or on_error='safe'."


def to_user(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return a new array of the inputs that `states` stand for."""
    if isinstance(problem.inputs, KnownInputs):
        return problem.inputs._to_user(states)
    return states.copy()


def score_states(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the scores, NaN where a failure is allowed, and the number of rows passed."""
    if not problem.vectorized:
        rows = to_user(problem, states)
        scores = [_score_row(problem, row, states[i : i + 1]) for i, row in enumerate(rows)]
        return np.array(scores), len(states)
    if len(states) > 1 and len(states) in states.shape[1:]:
        # On a square batch, a function of one row could return the right shape by accident.
        return _score_parts(problem, states, 1)
    try:
        returned = problem.score(to_user(problem, states))
    except Exception as error:
        if len(states) == 1:
            return np.array([_fail(problem, states, error)]), 1
        batch_error = error
    else:
        values = as_numbers("score", returned, len(states), lambda: to_user(problem, states))
        if problem.on_error == "raise" and np.isnan(values).any():
            _fail(problem, states[np.isnan(values)][:1], None)
        return values, len(states)
    values, n_calls = _score_parts(problem, states, len(states) // 2)
    if problem.on_error == "raise":
        raise ScoreError(
            f"score raised {batch_error!r} on a batch of {len(states)} inputs, but on none of "
            f"its parts. {ROW_HINT}",
            to_user(problem, states),
        ) from batch_error
    return values, n_calls + len(states)


def differ(first: np.ndarray, second: np.ndarray, size: float) -> np.ndarray:
    """Allow for rounding, in single precision too: it may depend on a row's place in a batch."""
    is_single = np.array_equal(first, first.clip(-1e38, 1e38).astype(np.float32))
    return ~(np.abs(second / 2 - first / 2) <= _ROUNDING[is_single] * size + _LEAST_ROUNDING)


def _score_parts(problem: Problem, states: np.ndarray, cut: int) -> tuple[np.ndarray, int]:
    head, head_calls = score_states(problem, states[:cut])
    tail, tail_calls = score_states(problem, states[cut:])
    return np.concatenate([head, tail]), head_calls + tail_calls


def _score_row(problem: Problem, row: np.ndarray, state: np.ndarray) -> float:
    try:
        value = problem.score(row)
    except Exception as error:
        return _fail(problem, state, error)
    if not isinstance(value, float):
        hint = "With vectorized=False it maps one input to one number."
        value = as_numbers("score", value, 1, lambda: to_user(problem, state)[0], hint)[0]
    return value if value == value else _fail(problem, state, None)


def _fail(problem: Problem, state: np.ndarray, error: Exception | None) -> float:
    """Raise for the one row in `state`, or return NaN if the problem allows failures."""
    if problem.on_error != "raise":
        return np.nan
    if isinstance(error, ScoreError):
        raise ScoreError(f"{error} {_ON_ERROR_HINT}", error.input) from None
    row = to_user(problem, state)[0]
    what = "returned NaN" if error is None else f"raised {type(error).__name__}: {error}"
    shape_trouble = problem.vectorized and isinstance(error, IndexError | TypeError | ValueError)
    hints = f"{ROW_HINT} {_ON_ERROR_HINT}" if shape_trouble else _ON_ERROR_HINT
    raise ScoreError(f"On the input {show(row)}, score {what}. {hints}", row) from error
