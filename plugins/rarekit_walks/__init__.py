"""Self-avoiding walks on the square lattice."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_walks._probability import self_avoiding_walk
    from rarekit_walks._uniform import UniformSelfAvoidingWalk

    return {
        "self-avoiding-walk": self_avoiding_walk,
        "uniform-self-avoiding-walk": UniformSelfAvoidingWalk,
    }
