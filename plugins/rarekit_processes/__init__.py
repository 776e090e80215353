"""Rare excursions of Markov processes, on compiled loops."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

# No __dir__: pluggy reads every name that dir() lists, which would import them all.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_processes._diffusions import brownian, two_well
    from rarekit_processes._queue import queue

    return {"brownian": brownian, "queue": queue, "two-well": two_well}
