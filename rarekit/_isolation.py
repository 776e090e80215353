"""Changes to process-wide state that are safe on threads, and leave it as it was."""

import contextlib
import functools
import os
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_ALL, _NONE = re.compile(""), re.compile("(?!)")
_QUIET: Any = {"all": "ignore"}


class _InThisThread(threading.local):
    """A filter's pattern that matches only where `match` is set. No Python code runs to match."""

    match, pattern = _NONE.match, _NONE.pattern

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)  # scikit-learn sends the filters to its workers


class _Shared:
    """What the threads of one process hold together."""

    def __init__(self) -> None:
        self.library_lock, self.limit_lock = threading.RLock(), threading.Lock()
        self.n_limited, self.limit = 0, contextlib.ExitStack()


_shared = _Shared()
if hasattr(os, "register_at_fork"):  # the threads that held the locks are gone there
    os.register_at_fork(after_in_child=lambda: vars(_shared).update(vars(_Shared())))


@contextlib.contextmanager
def muted(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore this thread's warnings, within a `with` block.

    Python's `catch_warnings` would act on all threads, and race between them.

    Parameters
    ----------
    category : type, default=Warning
        The class of the warnings to ignore.

    Yields
    ------
    None
        Nothing to bind.

    See Also
    --------
    warn_of : Issue warnings about an estimate.
    """
    pattern: Any = _InThisThread()
    pattern.match = _ALL.match
    entry: Any = ("ignore", pattern, category, None, 0)
    with _shared.library_lock:
        filters: Any = warnings.filters
        filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.match = _NONE.match
        with _shared.library_lock:
            for holder in filters, warnings.filters:  # another thread may have copied them
                with contextlib.suppress(ValueError):
                    holder.remove(entry)  # type: ignore[union-attr]


def quiet_arithmetic() -> Any:
    """Silence NumPy in a fit's own arithmetic, where log 0 and the like are expected.

    Evaluators give the user's functions the user's own settings back.
    """
    import numpy as np  # here, as the command line starts without it

    return np.errstate(**_QUIET)


def in_turn() -> Any:
    """Take turns at what races between threads, such as `catch_warnings` in SciPy."""
    return _shared.library_lock


@contextlib.contextmanager
def single_thread() -> Iterator[None]:
    """Use one BLAS thread: it is faster at these sizes, and gives the same bits anywhere."""
    with _shared.limit_lock:
        if not _shared.n_limited:
            _shared.limit.enter_context(_blas().limit(limits=1))
        _shared.n_limited += 1
    try:
        yield
    finally:
        with _shared.limit_lock:
            _shared.n_limited = max(_shared.n_limited - 1, 0)
            if not _shared.n_limited:  # the last to leave restores what the first one found
                _shared.limit.close()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401, as it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
