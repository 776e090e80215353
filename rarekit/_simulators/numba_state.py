"""Numba's own two generators, which compiled calls of `random` and `numpy.random` draw from.

Each thread has its own pair. They can be seeded, but not steered.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numba._helperlib

_helperlib: Any = numba._helperlib


def _pointers() -> tuple[int, int]:
    return _helperlib.rnd_get_py_state_ptr(), _helperlib.rnd_get_np_state_ptr()


def states() -> list[Any]:
    return [_helperlib.rnd_get_state(pointer) for pointer in _pointers()]


def seed(value: int) -> None:
    """The two get different keys, of all 64 bits."""
    for k, pointer in enumerate(_pointers()):
        _helperlib.rnd_seed(pointer, (value + (k + 1 << 64)).to_bytes(12, "little"))


@contextlib.contextmanager
def restored() -> Iterator[None]:
    before = states()
    try:
        yield
    finally:
        for pointer, state in zip(_pointers(), before, strict=True):
            _helperlib.rnd_set_state(pointer, state)
