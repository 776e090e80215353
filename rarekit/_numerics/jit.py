"""How the package compiles its inner loops."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on the first call, and cache on disk wherever a folder can be written."""
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True} | options
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return compiled(function, forceinline=True)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


dot = compiled(_dot, fastmath={"contract", "reassoc"})  # a reordered sum can be vectorised
