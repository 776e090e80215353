"""The two ways to run a model's trees: its Python methods, or its Numba functions."""

import copy
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._exact.loops import TALLY, Loops, Work, build_loops
from rarekit.problems._feynman_kac import CompiledModel, FeynmanKacModel

_MASK = (1 << 64) - 1


@dataclass
class Route:
    """Loops with their working memory, for one thread."""

    loops: Loops
    work: Work
    width: int | None  # of a state; None for Python objects

    def key(self, key: int) -> Any:
        return key if self.width is None else np.uint64(key)

    def new_path(self) -> Any:
        return copy.copy(self.work.path)

    def stack(self, cells: list[Any]) -> Any:
        """Return the cells of all times as one sequence."""
        if self.width is None:
            return [cell for of_time in cells for cell in of_time]
        rows = [np.asarray(of_time, dtype=float).reshape(-1, self.width) for of_time in cells]
        return np.concatenate([np.empty((0, self.width)), *rows])


def routes_of(model: FeynmanKacModel, suprema: np.ndarray, has_cells: bool) -> tuple[Route, Route]:
    """Return the routes of real states and of cells."""
    compiled = model.compiled()
    if compiled is None:
        real = _python_route(model, model.transition, model.potential)
        if has_cells:
            return real, _python_route(model, model.cell_transition, model.cell_potential)
    else:
        real = _compiled_route(compiled, model.length)
        if has_cells:
            return real, real
    from rarekit._exact.compiled_parts import ANYTHING

    return real, _compiled_route(ANYTHING._replace(data=suprema), model.length)


def split(key: int, index: int) -> int:
    """The same SplitMix64 word as the compiled `random_bits`."""
    word = (key + (index + 1) * 0x9E3779B97F4A7C15) & _MASK
    word = ((word ^ (word >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    word = ((word ^ (word >> 27)) * 0x94D049BB133111EB) & _MASK
    return word ^ (word >> 31)


def uniform(key: int) -> float:
    return (key >> 11) * 2.0**-53


def _copy_item(source: list[Any], index: int, target: list[Any], place: int) -> None:
    target[place] = source[index]


def _python_route(model: FeynmanKacModel, transition: Any, potential: Any) -> Route:
    rng = np.random.Generator(np.random.PCG64(0))
    seeded: Any = rng.bit_generator.state

    def move(t: int, path: list[Any], key: int, data: None) -> None:
        seeded["state"]["state"] = key << 64 | split(key, 0)
        rng.bit_generator.state = seeded
        path[t] = transition(t, copy.copy(path[t - 1]), rng) if t else model.initial(rng)

    functions = move, lambda t, path, data: float(potential(t, path[t])), lambda *_: None
    loops = build_loops(lambda function: function, *functions, split, uniform, _copy_item)
    n = model.length
    return Route(loops, Work([None] * n, None, [0] * n, [0] * n, [0.0] * len(TALLY)), None)


def _compiled_route(model: CompiledModel, n: int) -> Route:
    from rarekit._exact.compiled_parts import stay
    from rarekit._numerics.jit import stand_in

    stacks = np.zeros(n, np.uint64), np.zeros(n, np.int64)
    work = Work(np.zeros((n, model.width)), model.data, *stacks, np.zeros(len(TALLY)))
    functions = model.move, model.potential, model.leave or stay
    if not all(hasattr(function, "py_func") for function in functions):
        raise TypeError("move, potential and leave of a CompiledModel must be Numba functions")
    return Route(_compiled_loops(*map(stand_in, functions)), work, model.width)


@functools.lru_cache(maxsize=32)
def _compiled_loops(move: Any, potential: Any, leave: Any) -> Loops:
    from rarekit._exact import compiled_parts as parts
    from rarekit._numerics.jit import jit_around

    jit, [move, potential, leave] = jit_around(move, potential, leave, error_model="numpy")
    return build_loops(jit, move, potential, leave, parts.split, parts.uniform, parts.copy_row)
