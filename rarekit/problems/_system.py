"""Systems of limit states, whose parts estimators can see."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from rarekit._distributions.bit_lists import as_dense
from rarekit.validation import check_callable, check_count

LimitState = Callable[[np.ndarray], Any]
Names = tuple[str | None, ...]


def series(*limit_states: Any) -> LimitState:
    """Return the limit state of a series system, which fails when any of its parts does.

    Its value is min_i g_i(x), and a part fails below 0. Estimators see the parts, so each may have
    its own units.

    Parameters
    ----------
    *limit_states
        The parts: functions, a list or a dict of them, or one function that returns an array of
        shape (n, k) or a dict.

    Returns
    -------
    callable
        A score for `Problem`, with `threshold=0` and `event="<"`.

    See Also
    --------
    parallel, k_of_n : Other systems.

    Examples
    --------
    >>> import numpy as np, rarekit as rk
    >>> rk.series({"stress": lambda x: 400 - x[:, 0], "sag": lambda x: 0.5 - x[:, 1]})(np.eye(2))
    array([ 0.5, -0.5])
    """
    return System.of(1, limit_states)


def parallel(*limit_states: Any) -> LimitState:
    """Return the limit state of a parallel system, which fails when all of its parts do.

    Parameters
    ----------
    *limit_states
        The parts, as for `series`.

    Returns
    -------
    callable
        A score whose value is max_i g_i(x).

    See Also
    --------
    series, k_of_n : Other systems.
    """
    return System.of(None, limit_states)


def k_of_n(k: int, *limit_states: Any) -> LimitState:
    """Return the limit state of a system that fails when at least `k` of its parts do.

    Parameters
    ----------
    k : int
        The failed parts that make the system fail.
    *limit_states
        The parts, as for `series`.

    Returns
    -------
    callable
        A score whose value is the k-th lowest of the parts.

    See Also
    --------
    series, parallel : The cases of one part, and of all.
    """
    return System.of(check_count("k", k), limit_states)


@dataclass(frozen=True)
class System:
    """A k-out-of-n system, whose limit state is the k-th lowest of its parts' limit states.

    With `k=None` it is the highest, as for a parallel system.
    """

    k: int | None
    functions: tuple[LimitState, ...]
    names: Names
    transforms: tuple[LimitState, ...] = ()  # of the inputs, before the functions see them
    # Whether the function's last list was of parts, and not of points; empty before the first.
    _has_listed_parts: list[bool] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def of(cls, k: int | None, given: Any) -> Self:
        if len(given) == 1 and isinstance(given[0], list | tuple | Mapping):
            given = given[0]
        is_named = isinstance(given, Mapping)
        functions = tuple(given.values() if is_named else given)
        if not functions:
            raise ValueError("limit_states must hold at least one function")
        for function in functions:
            check_callable("each of limit_states", function)
        system = cls(k, functions, tuple(str(name) if is_named else None for name in given))
        if len(functions) > 1:
            system.rank(len(functions))
        return system

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.combine(self.parts(x)[0])

    def rank(self, n_parts: int) -> int:
        if (self.k or 0) > n_parts:
            raise ValueError(
                f"k must be at most the number of limit states, {n_parts}, got {self.k}"
            )
        return self.k or n_parts

    def parts(self, x: np.ndarray) -> tuple[np.ndarray, Names]:
        """Return the parts' values, along a last axis, and their names."""
        names, columns = zip(*self._columns(x), strict=True)
        return np.moveaxis(np.array(columns), 0, -1), names

    def combine(self, parts: np.ndarray) -> np.ndarray:
        """A part that is NaN makes the system NaN."""
        rank, n_parts = self.rank(parts.shape[-1]), parts.shape[-1]
        if rank in (1, n_parts):
            return 1.0 * (parts.min(axis=-1) if rank == 1 else parts.max(axis=-1))
        ordered = np.sort(parts, axis=-1)
        return np.where(np.isnan(ordered[..., -1]), np.nan, ordered[..., rank - 1])

    def _columns(self, x: np.ndarray) -> list[tuple[str | None, np.ndarray]]:
        for transform in self.transforms:
            x = transform(x)
        columns, shape = [], x.shape[:-1]
        for name, function in zip(self.names, self.functions, strict=True):
            if isinstance(function, System) and function.k == self.k == 1:  # one longer series
                found = function._columns(x)
            elif len(self.functions) == 1:
                found = _split(self._call_for_columns(function, x), shape)
            else:
                found = [(None, np.array(as_dense(function(x.copy()))).reshape(shape))]
            columns += [(": ".join(filter(None, [name, own])) or None, v) for own, v in found]
        return columns

    def _call_for_columns(self, function: LimitState, x: np.ndarray) -> Any:
        """Call it, and turn a list of parts into an array with one column a part."""
        returned, known = function(x.copy()), self._has_listed_parts
        if not isinstance(returned, tuple | list):
            return returned
        values, shape = np.array(returned), x.shape[:-1]
        is_by_part = values.shape[1:] == shape
        if values.size > 1 and is_by_part and values.shape[:-1] == shape:
            # With as many parts as points, only another call shows which the list is of.
            is_by_part = known[0] if known else len(function(x[:1].copy())) > 1
        if values.size > 1:
            known[:] = [is_by_part]
        return np.moveaxis(values, 0, -1) if is_by_part else values


def composed(score: LimitState, transform: LimitState) -> LimitState:
    """Return `score(transform(x))` as a function of x. A system's parts stay in sight."""
    if isinstance(score, System):
        return replace(score, transforms=(transform, *score.transforms))
    return partial(_compose, score, transform)


def _compose(score: LimitState, transform: LimitState, x: np.ndarray) -> Any:
    return score(transform(x))


def _split(returned: Any, shape: tuple[int, ...]) -> list[tuple[str | None, np.ndarray]]:
    """Return the parts in what one function gave: a dict, a DataFrame or an array."""
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        return [(str(name), np.array(as_dense(returned[name])).reshape(shape)) for name in returned]
    values = np.array(as_dense(returned))
    if values.size != np.prod(shape) and values.shape[:-1] != shape:
        raise ValueError(
            f"a system's function must return a dict, or one column a part, but for the shape "
            f"{shape} it returned {values.shape}"
        )
    return [(None, column) for column in np.moveaxis(values.reshape(*shape, -1), -1, 0)]
