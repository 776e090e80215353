"""Calls to the user's score, and checks of what comes back."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rarekit._distributions.bernoulli import Bernoulli
from rarekit._distributions.inputs import KnownInputs
from rarekit._evaluation.simulations import TracedSimulation
from rarekit._exceptions import ScoreError, show
from rarekit._numerics import HUGE
from rarekit._simulators.traces import as_samples
from rarekit.problems._arguments import signature_hint
from rarekit.problems._problem import Problem
from rarekit.problems._system import Names
from rarekit.validation import ROW_HINT, as_numbers

_ROUNDING = (1e-10, 1e-5)  # of long sums, relative, in double and in single precision
_MOST_BYTES = 1 << 26  # of one array of states or inputs; every bound on a batch follows from it
_ARRAYS = np.ndarray, sparse.csr_array
ON_ERROR_HINT = "To go on past failures, pass on_error='event' or on_error='safe'."


def to_user(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return a new array of the inputs that `states` stand for."""
    if isinstance(problem.inputs, KnownInputs):
        return problem.inputs._to_user(states)
    return as_samples(states) if isinstance(problem, TracedSimulation) else states.copy()


def rows_in_array(row_bytes: float) -> int:
    """Return how many rows of this size one array may hold."""
    return max(int(_MOST_BYTES // row_bytes), 1)


def rows_per_call(problem: Problem) -> float:
    """Return how many inputs one dense array in the user's units may hold."""
    inputs = problem.inputs
    if not isinstance(inputs, KnownInputs) or getattr(inputs, "sparse", False):
        return math.inf
    itemsize = inputs.dtype.itemsize if isinstance(inputs, Bernoulli) else 8
    return rows_in_array(inputs.dim * itemsize)


def rows_of(inputs: Any) -> Iterable[Any]:
    """Return the inputs one by one; those of a sparse array as 1-D `csr_array`s."""
    if not sparse.issparse(inputs):
        return inputs
    return (
        sparse.csr_array((inputs.data[a:b], inputs.indices[a:b], [0, b - a]), inputs.shape[1:])
        for a, b in itertools.pairwise(inputs.indptr.tolist())
    )


def first_input(problem: Problem, states: np.ndarray) -> Any:
    return next(iter(rows_of(to_user(problem, states[:1]))))


def differ(first: np.ndarray, second: np.ndarray, size: float) -> np.ndarray:
    """Allow for rounding, in single precision too: it may depend on a row's place in a batch."""
    largest = float(np.finfo(np.float32).max)
    is_single = np.array_equal(first, first.clip(-largest, largest).astype(np.float32))
    return ~(np.abs(second / 2 - first / 2) <= _ROUNDING[is_single] * size)


def typical_size(scores: np.ndarray) -> float:
    """Return their median magnitude, without zeros and stand-ins for infinity; 0 for none."""
    sizes = np.abs(scores[(scores != 0) & (np.abs(scores) < HUGE)])
    return float(np.median(sizes)) if len(sizes) else 0.0


@dataclass
class Scorer:
    """Calls the user's score on one chunk of states. NaN marks a failure, where one is allowed."""

    problem: Problem
    is_tolerant: bool = False
    by_parts: bool = False  # a system then gives a column for each part
    is_apart: bool = False
    names: Names = ()  # of the parts, once seen

    def __call__(self, states: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the values, and the number of rows passed."""
        problem = self.problem
        if len(states) > rows_per_call(problem):
            return self._score_apart(states, len(states) // 2)
        if not problem.vectorized:
            rows = rows_of(to_user(problem, states))
            values = [self._score_row(row, states[i : i + 1]) for i, row in enumerate(rows)]
            return stacked(values) if self.by_parts else np.array(values), len(states)
        if self.is_apart and len(states) > 1:
            return self._score_apart(states, len(states) // 2)
        if len(states) > 1 and len(states) in self._row_shape(states) and not self.is_tolerant:
            # On a square batch, a function of one row could return the right shape by accident.
            return self._score_apart(states, 1)
        try:
            returned, parts = self._call(to_user(problem, states))
        except Exception as error:
            return self._blame(states, error)
        hint = _hint_for(returned, len(states)) + ROW_HINT
        scores = as_numbers("score", returned, len(states), lambda: to_user(problem, states), hint)
        if not self._may_fail and len(scores) and np.isnan(scores.min()):
            self._fail(states[np.isnan(scores)][:1], None)
        return parts.astype(float) if self.by_parts else scores, len(states)

    @property
    def _may_fail(self) -> bool:
        return self.is_tolerant or self.problem.on_error != "raise"

    def _row_shape(self, states: np.ndarray) -> tuple[int, ...]:
        inputs = self.problem.inputs
        return (inputs.dim,) if isinstance(inputs, Bernoulli) else states.shape[1:]

    def _call(self, inputs: np.ndarray) -> tuple[Any, Any]:
        score: Any = self.problem.score
        if getattr(self.problem.inputs, "_is_partial", False) and np.isnan(inputs).any():
            column = int(np.isnan(np.atleast_2d(inputs)).any(axis=0).argmax())
            raise _Undefined(
                f"the distribution of {self.problem.inputs.names[column]!r} is undefined"
            )
        if not self.by_parts:
            return score(inputs), None
        parts, self.names = score.parts(inputs)
        return score.combine(parts), parts

    def _blame(self, states: np.ndarray, error: Exception) -> tuple[np.ndarray, int]:
        """Halve a batch on which the score raised, until the rows to blame are found."""
        if len(states) == 1:
            return np.full((1,) * (1 + self.by_parts), self._fail(states, error)), 1
        values, n_calls = self._score_apart(states, len(states) // 2)
        if not self._may_fail:
            raise ScoreError(
                f"score raised {error!r} on a batch of {len(states)} inputs, but on none of "
                f"its parts. {ROW_HINT}",
                to_user(self.problem, states),
            ) from error
        return values, n_calls + len(states)

    def _score_apart(self, states: np.ndarray, cut: int) -> tuple[np.ndarray, int]:
        (head, head_calls), (tail, tail_calls) = self(states[:cut]), self(states[cut:])
        values = stacked([head, tail]) if self.by_parts else np.concatenate([head, tail])
        return values, head_calls + tail_calls

    def _score_row(self, row: np.ndarray, state: np.ndarray) -> Any:
        try:
            value, parts = self._call(row)
        except Exception as error:
            return self._fail(state, error)
        if not isinstance(value, float):
            hint = _hint_for(value, 1) + "With vectorized=False it maps one input to one number."
            value = as_numbers("score", value, 1, lambda: first_input(self.problem, state), hint)[0]
        if value != value:
            return self._fail(state, None)
        return parts.astype(float) if self.by_parts else value

    def _fail(self, state: np.ndarray, error: Exception | None) -> float:
        """Raise for the one row in `state`, or return NaN if it may fail."""
        if self._may_fail:
            return np.nan
        if isinstance(error, ScoreError):
            raise ScoreError(f"{error} {ON_ERROR_HINT}", error.input) from None
        row = first_input(self.problem, state)
        if isinstance(error, _Undefined):
            raise ScoreError(f"On the input {show(row)}, {error}. {ON_ERROR_HINT}", row) from None
        what = "returned NaN" if error is None else f"raised {type(error).__name__}: {error}"
        shape_trouble = isinstance(error, IndexError | TypeError | ValueError)
        hints = f"{ROW_HINT} " * (shape_trouble and self.problem.vectorized) + ON_ERROR_HINT
        if _asks_by_name(error) and (names := getattr(self.problem.inputs, "names", None)):
            hints = f"The score gets an array. For inputs by name, write {signature_hint(names)}"
            hints += " or pass as_frame=True." * ("as_frame" not in hints)
        raise ScoreError(f"On the input {show(row)}, score {what}. {hints}", row) from error


class _Undefined(Exception):
    """A conditional input has no distribution at the values of the earlier inputs."""


def _asks_by_name(error: Exception | None) -> bool:
    is_key = isinstance(error, IndexError) and "only integers" in str(error)
    return is_key or (isinstance(error, AttributeError) and isinstance(error.obj, _ARRAYS))


def _hint_for(returned: Any, n: int) -> str:
    """Return what to write for several outputs, if it has them."""
    if type(returned) is np.ndarray and returned.shape == (n,):
        return ""
    is_sequence = (
        isinstance(returned, tuple | list)
        and len(returned) > 1
        and all(np.size(part) == n for part in returned)
    )
    shape: Any = getattr(returned, "shape", ())
    is_table = (len(shape) == 2 and shape[0] == n and shape[1] > 1) or (
        n == 1 and math.prod(shape) > 1
    )
    if not (is_sequence or is_table or isinstance(returned, Mapping)):
        return ""
    return (
        "For several limit states, say how they fail together, as in "
        "Problem(inputs, rarekit.series(score), 0, event='<'). "
    )


def stacked(blocks: list[Any]) -> np.ndarray:
    """Stack the values of a system's parts, from several calls.

    Parameters
    ----------
    blocks : list of ndarray of shape (n_rows, n_parts)
        A row that failed may be a lone NaN, as its width is not known.

    Returns
    -------
    ndarray of shape (n, n_parts)
        All the rows, with NaN across those that failed.

    See Also
    --------
    Target.examine : Returns such blocks.
    """
    blocks = [np.atleast_2d(block) for block in blocks]
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([np.broadcast_to(block, (len(block), width)) for block in blocks])
