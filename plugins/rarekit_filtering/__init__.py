"""Hidden Markov models, for exact draws of the hidden path."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_filtering._finite import FiniteState
    from rarekit_filtering._gaussian import LinearGaussianFilter

    return {"finite-state": FiniteState, "linear-gaussian-filter": LinearGaussianFilter}
