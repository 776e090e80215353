"""A digest of all that Numba would compile into a function: code, constants and callees.

Numba freezes the values of globals, and its own cache sees no change to them, or to another file.
"""

import hashlib
import inspect
import types
import weakref
from typing import Any

import numba
import numpy as np

_LIBRARIES = "builtins cmath llvmlite math numba numpy operator _operator random scipy".split()  # noqa: SIM905
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, np.dtype, numba.types.Type)

# For each Python function, its digest when Numba last held no machine code for it.
_uncompiled: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


class Opaque(Exception):
    """There is no telling what some machine code holds, so it must not be cached."""


def digest_of(*values: Any) -> str:
    """Return a name for Numba functions and types, which changes with their machine code."""
    return _hashed([np.__version__, _Walk().describe(values, set())])


class _Walk:
    """Describes values as nested lists of text, and each function once."""

    def __init__(self) -> None:
        self._digests: dict[Any, str] = {}

    def describe(self, value: Any, names: set[str]) -> Any:
        """`names` are those in the code that reads the value, and so a module's attributes."""
        if isinstance(value, numba.types.BaseTuple):
            return [getattr(value, "fields", ()), self.describe(tuple(value), set())]
        if isinstance(value, numba.types.StructRef | numba.types.ClassInstanceType):
            raise Opaque(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple):
            return [getattr(value, "_fields", ()), *(self.describe(own, names) for own in value)]
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, types.CodeType):
            parts = value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
            return [*parts, value.co_argcount, self.describe(value.co_consts, set())]
        if isinstance(value, types.ModuleType):
            if value.__name__.partition(".")[0] in _LIBRARIES:
                return value.__name__
            return self._entries(vars(value), names)
        if isinstance(value, type) and issubclass(value, tuple):
            return self.describe(getattr(value, "_fields", ()), set())
        return self._dispatcher(value) if hasattr(value, "py_func") else self._other(value)

    def _other(self, value: Any) -> Any:
        """A plain function stands for an overload, which only our own files keep beside it."""
        value = inspect.unwrap(value)
        package = (getattr(value, "__module__", None) or "").partition(".")[0]
        if isinstance(value, np.ufunc) or (package in _LIBRARIES and hasattr(value, "__name__")):
            return f"{package}.{value.__name__}"
        if package == "rarekit" and inspect.isfunction(value):
            return self._function(value)
        raise Opaque(value)

    def _dispatcher(self, dispatcher: Any) -> str:
        function = dispatcher.py_func
        if function not in self._digests:
            self._digests[function] = function.__name__  # for a recursive call
            options = {**dispatcher.targetoptions, "locals": dispatcher.locals}
            settings = [(k, sorted(v) if isinstance(v, set) else v) for k, v in options.items()]
            digest = self._digests[function] = _hashed([sorted(settings), self._function(function)])
            if not _has_machine_code(dispatcher):
                _uncompiled[function] = digest
            elif _uncompiled.get(function) != digest:
                raise Opaque(function)  # it may have been compiled with other values
        return self._digests[function]

    def _function(self, function: Any) -> Any:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        names = _names_in(function.__code__)
        own = self.describe((function.__code__, cells, defaults), names)
        return [own, self._entries(function.__globals__, names)]

    def _entries(self, namespace: dict[str, Any], names: set[str]) -> Any:
        found = sorted(names & namespace.keys())
        return [(name, self.describe(namespace[name], names - {name})) for name in found]


def _has_machine_code(dispatcher: Any) -> bool:
    """In memory, or in Numba's own cache on disk."""
    is_on_disk = dispatcher.stats.cache_path and dispatcher._cache._cache_file._load_index()
    return bool(dispatcher.signatures or is_on_disk)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (own for own in code.co_consts if isinstance(own, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _hashed(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:20]
