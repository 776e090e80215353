"""A cache on disk that is never stale. Any fault, in a file or in Numba, only costs a compile."""

import contextlib
import types
from typing import Any

from rarekit._numerics.jit_digest import digest_of


class DigestCache:
    """Stands in for a Numba function's own cache, and names its files by `digest_of`."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._none = dispatcher, dispatcher._cache
        self._files: dict[Any, Any] = {}  # by signature

    def __getattr__(self, name: str) -> Any:
        return getattr(self._none, name)

    def load_overload(self, signature: Any, *arguments: Any) -> Any:
        """Numba asks before it compiles, so the digest is of the values that it would freeze."""
        self._files.pop(signature, None)
        with contextlib.suppress(Exception):
            from rarekit._numerics.jit_files import CacheFiles

            digest = digest_of(self._dispatcher, getattr(signature, "args", signature))
            files = self._files[signature] = CacheFiles(renamed(self._dispatcher.py_func, digest))
            try:
                return files.load_overload(signature, *arguments)
            except Exception:
                files.flush()  # or a damaged index would keep the new code out
        return None

    def save_overload(self, signature: Any, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._files.pop(signature).save_overload(signature, *arguments)


def with_cache(dispatcher: Any) -> Any:
    with contextlib.suppress(AttributeError):
        dispatcher._cache = DigestCache(dispatcher)
    return dispatcher


def is_cached(dispatcher: Any) -> bool:
    return isinstance(dispatcher._cache, DigestCache) or dispatcher.stats.cache_path is not None


def renamed(function: Any, digest: str) -> Any:
    """Return a copy of a function. Numba names its files and its symbols after `__qualname__`."""
    parts = function.__code__, function.__globals__, function.__name__, function.__defaults__
    copy = types.FunctionType(*parts, function.__closure__)
    copy.__qualname__, copy.__kwdefaults__ = f"{copy.__name__}_{digest}", function.__kwdefaults__
    return copy
