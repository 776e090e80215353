"""Calls to the user's score, and checks of what comes back."""

import reprlib
from numbers import Real
from typing import Any

import numpy as np

from rarekit._exceptions import ScoreError
from rarekit._validation import show
from rarekit.problems._inputs import KnownInputs
from rarekit.problems._problem import Problem

_ROW_HINT = "If it takes one input at a time, pass vectorized=False."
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
            f"its parts. {_ROW_HINT}",
            to_user(problem, states),
        ) from batch_error
    return values, n_calls + len(states)


def as_numbers(name: str, returned: Any, n: int, inputs: Any, hint: str = _ROW_HINT) -> np.ndarray:
    """Return a new float array of `n` values; `inputs()` gives what an error should carry."""
    try:
        values = np.asarray(returned)
    except ValueError:  # a ragged list
        values = np.asarray(returned, dtype=object)
    if values.dtype == object and all(isinstance(value, Real) for value in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "fiub":
        found = f"{values.dtype.name} values: {reprlib.repr(returned)}"
        message = f"{name} must return real numbers of shape ({n},), but returned {found}. {hint}"
        raise ScoreError(message.rstrip(), inputs())
    if values.shape not in ((n,), (n, 1)) and not (n == 1 and values.ndim == 0):
        found = f"shape {values.shape}" + (", a scalar" if values.ndim == 0 else "")
        message = f"{name} must return shape ({n},), one value an input, but returned {found}."
        raise ScoreError(f"{message} {hint}".rstrip(), inputs())
    values = values.astype(float).reshape(n)
    if np.ma.isMaskedArray(returned):
        values[np.ma.getmaskarray(returned).reshape(n)] = np.nan
    return values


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
    hints = f"{_ROW_HINT} {_ON_ERROR_HINT}" if shape_trouble else _ON_ERROR_HINT
    raise ScoreError(f"On the input {show(row)}, score {what}. {hints}", row) from error
