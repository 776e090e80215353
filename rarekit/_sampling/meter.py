"""The account of one fit: evaluations, failures and time, against their limits."""

import math
import time
from dataclasses import dataclass, field
from typing import NoReturn

from rarekit._exceptions import RunStopped


@dataclass
class Meter:
    max_evaluations: float = math.inf
    max_time: float = math.inf
    n_evaluations: int = 0
    n_failures: int = 0
    started: float = field(default_factory=time.monotonic)

    @property
    def n_left(self) -> float:
        return self.max_evaluations - self.n_evaluations

    @property
    def is_limited(self) -> bool:
        return min(self.max_evaluations, self.max_time) < math.inf

    @property
    def seconds_left(self) -> float:
        """The first evaluation always runs, so that there is something to report."""
        return self.max_time - (time.monotonic() - self.started) if self.n_evaluations else math.inf

    def require(self, n_evaluations: int) -> None:
        """Stop the run unless there is time left, and budget for this many evaluations."""
        if n_evaluations > self.n_left or self.seconds_left <= 0:
            self.stop()

    def stop(self) -> NoReturn:
        limit = f"max_evaluations={self.max_evaluations}"
        if self.seconds_left <= 0:
            limit = f"max_time={self.max_time:g}"
        raise RunStopped(
            "budget", f"The budget ran out at {limit}. Raise it, or ask for a smaller run."
        )
