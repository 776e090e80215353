"""Rare excursions of Markov processes."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    import rarekit_processes as processes

    return {name.replace("_", "-"): getattr(processes, name) for name in __all__}
