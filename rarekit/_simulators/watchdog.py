"""Ending a call that outlasts its time."""

import ctypes
import math
import signal
import threading
from collections.abc import Callable
from typing import Any, NoReturn

_REPEAT = 0.2  # seconds between interruptions, as a bare `except` may swallow one


class Overdue(BaseException):
    """Raised inside the call. A simulator's `except Exception` does not catch it."""


def call_within(seconds: float, function: Callable[[], Any]) -> Any:
    """Return `function()`, or raise `Overdue` in it. Compiled code is not interrupted.

    The main thread gets a signal, which also ends a sleep or a wait. Other threads get the
    exception at their next line of Python.
    """
    if seconds == math.inf:
        return function()
    thread, is_over, lock = threading.get_ident(), threading.Event(), threading.Lock()
    by_signal = hasattr(signal, "pthread_kill") and thread == threading.main_thread().ident
    by_signal = by_signal and signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL

    def watch() -> None:
        wait = seconds
        while not is_over.wait(wait):
            with lock:
                if is_over.is_set():
                    return
                if by_signal:
                    signal.pthread_kill(thread, signal.SIGVTALRM)
                else:
                    _raise_in(thread, ctypes.py_object(Overdue))
            wait = _REPEAT

    def end() -> None:
        with lock:
            is_over.set()
        if by_signal:
            signal.signal(signal.SIGVTALRM, signal.SIG_DFL)

    if by_signal:
        signal.signal(signal.SIGVTALRM, _interrupt)
    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return function()
        finally:
            end()
    finally:
        end()  # the first try may itself have been interrupted


def _interrupt(*_: Any) -> NoReturn:
    raise Overdue


def _raise_in(thread: int, exception: Any) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), exception)
