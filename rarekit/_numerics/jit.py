"""How the package compiles its inner loops."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from rarekit._numerics.jit_cache import is_cached, renamed, with_cache
from rarekit._numerics.jit_digest import digest_of

N_KEPT = 256  # compiled functions of each kind, in memory


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function with Numba on its first call, and cache it on disk where possible.

    Parameters
    ----------
    function : callable
        The Python function.
    **options
        Arguments of `numba.njit`. By default it releases the interpreter's lock, divides by zero as
        NumPy does, and may fuse a multiplication with an addition.

    Returns
    -------
    callable
        The Numba function. It compiles again if anything that it calls or reads has changed, or if
        the cache is damaged or unwritable.

    See Also
    --------
    inlined : The same, for a small helper.
    """
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True} | options
    return with_cache(numba.njit(**options)(function))


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a scalar helper into its callers, so that their loops can be vectorised.

    Parameters
    ----------
    function : callable
        The Python function.
    **options
        As for `compiled`.

    Returns
    -------
    callable
        The Numba function.

    See Also
    --------
    compiled : The same, for a whole loop.
    """
    return compiled(function, forceinline=True, **options)


def stand_in(function: Any) -> Any:
    """Return what to call for a user's Numba function: a copy in our cache, or the function itself.

    The copy is of its present source and globals. So it serves only while the function has no
    machine code of its own that may be of others.
    """
    digest = _digest_if_cached(function)
    return function if digest is None else _cached_copy(function, digest)


def jit_around(*functions: Any, **options: Any) -> tuple[Callable[..., Any], list[Any]]:
    """Return a decorator for closures over `stand_in`s, and the functions for them to call.

    If all of these are cached on disk, so are the closures. They then call copies that are not,
    since cached code can't be inlined.
    """
    jit = numba.njit(nogil=True, **options)
    if (digest := _digest_if_cached(*functions)) is None:
        return jit, list(functions)
    copies = [_copy(function, digest) for function in functions]
    return lambda closure: with_cache(jit(renamed(closure, digest))), copies


def _digest_if_cached(*functions: Any) -> str | None:
    with contextlib.suppress(Exception):  # it is opaque, or Numba's private members have changed
        if all(map(is_cached, functions)):
            return digest_of(*functions)
    return None


@functools.lru_cache(N_KEPT)
def _cached_copy(function: Any, digest: str) -> Any:
    return with_cache(_copy(function, digest))


def _copy(function: Any, digest: str) -> Any:
    jit = numba.jit(locals=function.locals, **function.targetoptions)
    return jit(renamed(function.py_func, digest))


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


dot = compiled(_dot, fastmath={"contract", "reassoc"})  # a reordered sum can be vectorised
