"""The account of one fit: evaluations, failures and time, against their limits."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

from rarekit._exceptions import RunStopped


@dataclass
class Budget:
    """Counts a fit's evaluations and time, and stops it at a limit or at Ctrl-C."""

    max_evaluations: float = math.inf
    max_time: float = math.inf
    n_evaluations: int = 0
    n_failures: int = 0
    n_preliminary: int = 0  # of the evaluations, those before the replicates began
    started: float = field(default_factory=time.monotonic)
    has_worked: bool = False  # the first evaluation always runs, so that every fit gets further
    is_evaluating: bool = False
    interrupted: bool = False

    @property
    def n_left(self) -> float:
        return self.max_evaluations - self.n_evaluations

    @property
    def is_limited(self) -> bool:
        return min(self.max_evaluations, self.max_time) < math.inf

    @property
    def seconds_left(self) -> float:
        return self.max_time - (time.monotonic() - self.started) if self.has_worked else math.inf

    @property
    def seconds_allowed(self) -> float:
        """The time left, even for a first evaluation."""
        return self.max_time - (time.monotonic() - self.started)

    def spend(self, n_evaluations: int, n_failures: int = 0) -> None:
        self.n_evaluations += n_evaluations
        self.n_failures += n_failures

    def require(self, n_evaluations: int) -> None:
        """Stop the run unless there is time left, and budget for this many evaluations."""
        if n_evaluations > self.n_left or self.interrupted or self.seconds_left <= 0:
            self.stop()

    def stop(self) -> NoReturn:
        if self.interrupted:
            raise RunStopped("budget", "The run was interrupted, so its result is partial.")
        limit = f"max_evaluations={self.max_evaluations}"
        if self.seconds_left <= 0:
            limit = f"max_time={self.max_time:g}"
        raise RunStopped(
            "budget",
            f"The budget ran out at {limit}. Raise it, or use AutoEstimator, which "
            "picks a method that ends within it.",
        )

    def wait_for(self, evaluate: Callable[[Any], Any], job: Any) -> Any:
        """Return `evaluate(job)` if time is left. Ctrl-C then acts at once, and stops the run."""
        self.require(0)
        try:
            self.is_evaluating = True
            result = evaluate(job)
        except KeyboardInterrupt:
            self.interrupted = True
            self.stop()
        finally:
            self.is_evaluating = False
        self.has_worked = True
        return result

    @contextlib.contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Let Ctrl-C wait for the next evaluation, so that it never finds a run half updated."""

        def handle(*_: object) -> None:
            if self.is_evaluating or self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
