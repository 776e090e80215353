"""Rare excursions of Markov processes, on compiled loops."""

from collections.abc import Callable

import rarekit as rk
from rarekit_processes._diffusions import brownian, two_well
from rarekit_processes._queue import queue

__all__ = ["brownian", "queue", "two_well"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., rk.PathProblem]]:
    return {"brownian": brownian, "queue": queue, "two-well": two_well}
