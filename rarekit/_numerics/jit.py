"""How the package compiles its inner loops."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rarekit._numerics.jit_cache import ForgivingCache


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on the first call, and cache on disk wherever a folder can be written."""
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True} | options
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = ForgivingCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return compiled(function, forceinline=True)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


dot = compiled(_dot, fastmath={"contract", "reassoc"})  # a reordered sum can be vectorised
