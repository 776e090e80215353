"""The loop that Numba compiles around the user's functions, once for each set of them."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from rarekit.problems._goal import LOWEST_SCORE

DONE, FULL, PAUSED, NAN, ENDLESS = range(5)


@numba.njit
def never(state: Any) -> bool:
    return False


def _load(rows: np.ndarray, index: int, like: Any) -> Any:
    """Return a row as a new state of the same type as `like`. For compiled code only."""


def _store(rows: np.ndarray, index: int, state: Any) -> None:
    """Write a state into a row. For compiled code only."""


@overload(_load, strict=False)
def _compile_load(rows: Any, index: Any, like: Any) -> Any:
    if isinstance(like, types.Array):
        return lambda rows, index, like: rows[index].copy()
    if isinstance(like, types.BaseTuple):
        size = len(like)
        return lambda rows, index, like: to_fixed_tuple(rows[index], size)
    return lambda rows, index, like: rows[index, 0]


@overload(_store, strict=False)
def _compile_store(rows: Any, index: Any, state: Any) -> Any:
    def store_number(rows: Any, index: Any, state: Any) -> None:
        rows[index, 0] = state

    def store_items(rows: Any, index: Any, state: Any) -> None:
        if len(state) != rows.shape[1]:
            raise ValueError("step changed the shape of the state")
        for column in range(len(state)):
            rows[index, column] = state[column]

    return store_items if isinstance(state, types.Array | types.BaseTuple) else store_number


@numba.njit(nogil=True)
def run(
    step: Any,
    score: Any,
    stop: Any,
    args: tuple,
    rng: np.random.Generator,
    template: Any,
    starts: np.ndarray,
    start_times: np.ndarray,
    rules: tuple,
    must_stop: bool,
    allowed_steps: int,
    place: np.ndarray,
    saved_best: np.ndarray,
    current: np.ndarray,
    offsets: np.ndarray,
    records: tuple,
) -> int:
    """Simulate until done or until something is needed; `place` lets the next call go on."""
    (sign, level, last_time, keep_all), (maxima, times, states) = rules, records
    path, now, n_records, n_steps = place[0], place[1], place[2], place[3]
    while path < len(starts):
        if now < 0:
            state, now, best = _load(starts, path, template), start_times[path], -np.inf
        else:
            state, best = _load(current, 0, template), saved_best[0]
        place[0], halt = path, DONE
        while True:
            height = sign * score(state)
            if height != height:
                halt = NAN
                break
            is_stored = n_records > offsets[path] and keep_all and times[n_records - 1] == now
            if height > best or best == -np.inf or (keep_all and not is_stored):
                if n_records == len(maxima):
                    halt = FULL
                    break
                maxima[n_records] = best = max(best, height, LOWEST_SCORE)
                times[n_records] = now
                _store(states, n_records, state)
                n_records += 1
            if best > level or stop(state):
                break
            if now >= last_time or n_steps >= allowed_steps:
                halt = PAUSED if now < last_time else ENDLESS if must_stop else DONE
                break
            state = step(state, rng, *args)
            now += 1
            n_steps += 1
        _store(current, 0, state)
        for value in current[0]:
            halt = NAN if value != value else halt
        if halt != DONE:
            place[1], place[2], place[3], saved_best[0] = now, n_records, n_steps, best
            return halt
        path, now = path + 1, -1
        offsets[path] = n_records
    place[2], place[3] = n_records, n_steps
    return DONE
