"""The loops that Numba compiles around the user's functions, once for each set of them."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from rarekit._numerics.jit import N_KEPT, compiled, jit_around
from rarekit.problems._goal import LOWEST_SCORE

DONE, FULL, PAUSED, NAN, ENDLESS = range(5)


@compiled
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


@functools.lru_cache(maxsize=N_KEPT)
def mapping(function: Any, n_times: int) -> Any:
    """Return the loop that applies a function to rows, with their times if `n_times` is 1."""
    jit, [function] = jit_around(function)

    def with_time(template: Any, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        values = np.empty(len(rows))
        for row in range(len(rows)):
            values[row] = function(_load(rows, row, template), times[row])
        return values

    def alone(template: Any, rows: np.ndarray, times: None) -> np.ndarray:
        values = np.empty(len(rows))
        for row in range(len(rows)):
            values[row] = function(_load(rows, row, template))
        return values

    return jit(with_time if n_times else alone)


@functools.lru_cache(maxsize=N_KEPT)
def simulation(step: Any, score: Any, stop: Any, clock: Any) -> Any:
    jit, [step, score, stop, clock] = jit_around(step, score, stop, clock)

    def run(
        args: tuple,
        rng: np.random.Generator,
        template: Any,
        starts: np.ndarray,
        start_times: np.ndarray,
        settings: tuple,
        allowed_steps: int,
        place: np.ndarray,
        saved_best: np.ndarray,
        current: np.ndarray,
        visits: tuple,
    ) -> int:
        """Simulate until done or until something is needed; `place` lets the next call go on."""
        sign, level, obeys_stop, horizon, last_time, must_stop, keep_all = settings
        owners, scores, times, states = visits
        path, now, n_stored, n_steps = place[0], place[1], place[2], place[3]
        while path < len(starts):
            if now < 0:
                state, now, best = _load(starts, path, template), start_times[path], -np.inf
            else:
                state, best = _load(current, 0, template), saved_best[0]
            place[0], halt = path, DONE
            # After a pause, the present state has been stored.
            stored_time = times[n_stored - 1] if n_stored and owners[n_stored - 1] == path else -1
            while True:
                height = sign * score(state)
                if height != height:
                    halt = NAN
                    break
                if height > best or best == -np.inf or (keep_all and now > stored_time):
                    if n_stored == len(scores):
                        halt = FULL
                        break
                    scores[n_stored] = max(height, LOWEST_SCORE)
                    best, owners[n_stored], times[n_stored] = max(best, scores[n_stored]), path, now
                    _store(states, n_stored, state)
                    n_stored += 1
                if best > level or (obeys_stop and stop(state)) or clock(state) > horizon:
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
                place[1], place[2], place[3], saved_best[0] = now, n_stored, n_steps, best
                return halt
            path, now = path + 1, -1
        place[2], place[3] = n_stored, n_steps
        return DONE

    return jit(run)
