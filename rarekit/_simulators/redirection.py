"""Sending one thread's draws from the global generators to a tape.

While any thread simulates, each reference to a function of `random` or `numpy.random`, or to the
generator that SciPy shares with the latter, is replaced by one that asks which thread calls it.
References are found through the garbage collector, so `from random import random` is caught too.
The global generators themselves are never read or changed.
"""

import contextlib
import functools
import gc
import io
import operator
import os
import pickle
import random
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from rarekit._simulators.generators import LEGACY_NAMES, PYTHON_NAMES

_N_PASSES = 4  # from a function to what can be changed: a tuple, a partial, a tuple, a dict
_SHARED: Any = np.random.mtrand._rand
_ORIGINALS = {f"random.{name}": getattr(random, name) for name in PYTHON_NAMES}
for _name in LEGACY_NAMES:  # the module's very object, unless that is a function that calls on it
    _own, _method = getattr(np.random, _name, None), getattr(_SHARED, _name)
    _ORIGINALS[f"numpy.{_name}"] = _own if getattr(_own, "__self__", None) is _SHARED else _method
del _own, _method

# The functions that this thread's draws go to, by key; the class holds those of other threads.
_current = type(
    "_Current", (threading.local,), {k: staticmethod(v) for k, v in _ORIGINALS.items()}
)()


class _Redirect:
    """A global function, as the calling thread should see it.

    It adds no Python frame to a call. It also equals the original, so Numba can compile it.
    """

    __slots__ = "__weakref__", "key", "lookup"
    __call__: Any = property(operator.methodcaller("lookup"))

    def __init__(self, key: str) -> None:
        self.key, self.lookup = key, functools.partial(getattr, _current, key)

    def __eq__(self, other: object) -> bool:
        return other is self or other is _ORIGINALS[self.key]

    def __hash__(self) -> int:
        return hash(_ORIGINALS[self.key])

    def __getattr__(self, name: str) -> Any:
        return getattr(_ORIGINALS[self.key], name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _original, (self.key,)


class _SharedRedirect(np.random.RandomState):
    """Stands for the generator behind `numpy.random`, which is SciPy's default."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _original, ("",)


def _original(key: str) -> Any:
    return _ORIGINALS[key] if key else _SHARED


_REDIRECTS: dict[str, Any] = {key: _Redirect(key) for key in _ORIGINALS}
_REDIRECTS[""] = _SharedRedirect(_SHARED._bit_generator)
vars(_REDIRECTS[""]).update({name: _REDIRECTS[f"numpy.{name}"] for name in LEGACY_NAMES})
_KEYS = {id(_original(key)): key for key in _REDIRECTS}


class _Reference(NamedTuple):
    """An item or an attribute that holds `old`, and what stands for it there."""

    holder: Any
    key: Any
    is_item: bool
    old: Any
    new: Any

    def replace(self, present: Any, wanted: Any) -> None:
        get, put = (operator.getitem, operator.setitem) if self.is_item else (getattr, setattr)
        try:
            if get(self.holder, self.key) is present:
                put(self.holder, self.key, wanted)
        except (AttributeError, LookupError, TypeError, ValueError):
            pass  # it has changed since, or can't be set


class _References:
    """The references that were found, and the number of threads that need them replaced."""

    def __init__(self) -> None:
        self.lock, self.n_users = threading.RLock(), 0
        self.found: list[_Reference] = []

    def install(self) -> None:
        for reference in self.found:
            reference.replace(reference.old, reference.new)

    def restore(self) -> None:
        for reference in self.found:
            reference.replace(reference.new, reference.old)


_references = _References()
if hasattr(os, "register_at_fork"):  # the thread that held the lock is gone there
    os.register_at_fork(after_in_child=lambda: setattr(_references, "lock", threading.RLock()))


def find_references() -> None:
    """Search the whole process, which takes about a tenth of a second."""
    with _references.lock:
        if not _references.n_users:
            _references.found = []
        _references.found += _search()
        if _references.n_users:
            _references.install()


@contextlib.contextmanager
def redirected(functions: dict[str, Any]) -> Iterator[None]:
    """Within the block, this thread's global draws go to these functions."""
    outer = vars(_current).copy()
    with _references.lock:
        _references.n_users += 1
        if _references.n_users == 1:
            _references.install()
    try:
        send_to(functions)
        yield
    finally:
        vars(_current).clear()
        send_to(outer)
        with _references.lock:
            _references.n_users -= 1
            if not _references.n_users:
                _references.restore()


def send_to(functions: dict[str, Any]) -> None:
    vars(_current).update(functions)


def _search() -> list[_Reference]:
    pairs = {id(_original(key)): (_original(key), new) for key, new in _REDIRECTS.items()}
    ours = {id(_ORIGINALS), id(globals()), *map(id, pairs.values())}
    found, class_dicts = [], list[Any]()
    for _ in range(_N_PASSES):
        sought = (*(old for old, _ in pairs.values()), *class_dicts)
        rebuilt, class_dicts = {}, []
        for holder in gc.get_referrers(*sought) if sought else []:
            if id(holder) in ours or holder is sought:
                continue
            if type(holder) is dict and "__module__" in holder:  # only its class can change it
                class_dicts.append(holder)
            elif type(holder) in (tuple, functools.partial):
                rebuilt[id(holder)] = holder, _rebuilt(holder, lambda x: _new(x, pairs))  # noqa: B023
                ours |= {id(rebuilt[id(holder)])}
            else:
                for key, value, is_item in _contents(holder):
                    if (new := _new(value, pairs)) is not value:
                        found.append(_Reference(holder, key, is_item, value, new))
        pairs = rebuilt
        ours |= set(map(id, [*found, class_dicts]))
    return found


def _new(value: Any, pairs: dict[int, tuple[Any, Any]]) -> Any:
    if id(value) in _KEYS:
        return _REDIRECTS[_KEYS[id(value)]]
    return pairs[id(value)][1] if id(value) in pairs else value


def _rebuilt(holder: Any, new: Callable[[Any], Any]) -> Any:
    if type(holder) is tuple:
        return tuple(map(new, holder))
    return functools.partial(new(holder.func), *new(holder.args), **holder.keywords)


def _contents(holder: Any) -> list[tuple[Any, Any, bool]]:
    """Return each key with its value, and whether it is an item's."""
    kind = type(holder)
    if issubclass(kind, dict):
        return [(key, value, True) for key, value in list(dict.items(holder))]
    if kind is list:
        return [(index, value, True) for index, value in enumerate(holder)]
    if kind is types.CellType:
        return [("cell_contents", holder.cell_contents, False)]
    if kind is types.FunctionType:
        return [("__defaults__", holder.__defaults__, False)]
    module = str((holder if issubclass(kind, type) else kind).__module__)
    if module.startswith(("numba.", "builtins", __name__)):
        return []
    slots = [k for k, own in vars(kind).items() if type(own) is types.MemberDescriptorType]
    attributes = {k: getattr(holder, k, None) for k in slots} | dict(
        getattr(holder, "__dict__", {})
    )
    return [(key, value, False) for key, value in attributes.items()]


class _Pickler(cloudpickle.Pickler):
    """Pickles a global generator and its methods by name. A copy would be out of our reach."""

    def reducer_override(self, value: Any) -> Any:
        if id(value) in _KEYS:
            return _original, (_KEYS[id(value)],)
        return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()
