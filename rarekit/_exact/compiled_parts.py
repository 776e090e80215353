"""What the compiled loops are built from, beside the model's own functions."""

from typing import Any

import numba
import numpy as np

from rarekit._numerics.jit import compiled
from rarekit._numerics.variates import random_bits, to_uniform
from rarekit.problems._feynman_kac import CompiledModel

helper = numba.njit(nogil=True, error_model="numpy")  # not cached, so that it can be inlined
split = random_bits


@helper
def uniform(key: np.uint64) -> float:
    return 1.0 - to_uniform(key)


@helper
def copy_row(source: np.ndarray, index: int, target: np.ndarray, place: int) -> None:
    for column in range(source.shape[1]):
        target[place, column] = source[index, column]


@compiled
def stay(t: int, path: np.ndarray, data: Any) -> None:
    pass


@compiled
def _move_nothing(t: int, path: np.ndarray, key: np.uint64, suprema: np.ndarray) -> None:
    pass


@compiled
def _supremum(t: int, path: np.ndarray, suprema: np.ndarray) -> float:
    return suprema[t]


ANYTHING = CompiledModel(1, _move_nothing, _supremum)  # one cell that covers every state
