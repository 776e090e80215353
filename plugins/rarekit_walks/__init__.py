"""Self-avoiding walks on the square lattice."""

from collections.abc import Callable
from typing import Any

import rarekit as rk
from rarekit_walks._probability import count_walks, self_avoiding_walk
from rarekit_walks._uniform import UniformSelfAvoidingWalk

__all__ = ["UniformSelfAvoidingWalk", "count_walks", "self_avoiding_walk"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    return {
        "self-avoiding-walk": self_avoiding_walk,
        "uniform-self-avoiding-walk": UniformSelfAvoidingWalk,
    }
