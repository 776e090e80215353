"""How the package compiles its inner loops."""

import contextlib
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rarekit._numerics.jit_cache import ClosureCache, ForgivingCache, digest_of


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on the first call, and cache on disk wherever a folder can be written."""
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True} | options
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = ForgivingCache(function)
    return dispatcher


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return compiled(function, forceinline=True, **options)


def jit_around(*functions: Any, **options: Any) -> tuple[Callable[..., Any], list[Any]]:
    """Return a decorator for closures over Numba functions, and the functions for them to call.

    If all of these are cached on disk, so are the closures. They then call copies that are not,
    since cached code can't be inlined.
    """
    jit = numba.njit(nogil=True, **options)
    if (digest := digest_of(functions)) is None:
        return jit, list(functions)

    def jit_and_cache(closure: Any) -> Any:
        closure = types.FunctionType(
            closure.__code__, closure.__globals__, closure=closure.__closure__
        )
        closure.__qualname__ = f"{closure.__name__}_{digest}"  # which names its files
        dispatcher = jit(closure)
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = ClosureCache(closure)
        return dispatcher

    return jit_and_cache, [
        numba.jit(locals=f.locals, **f.targetoptions)(f.py_func) for f in functions
    ]


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


dot = compiled(_dot, fastmath={"contract", "reassoc"})  # a reordered sum can be vectorised
