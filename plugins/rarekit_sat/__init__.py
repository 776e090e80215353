"""Counting the solutions of Boolean formulas."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_sat._problem import sat

    return {"sat": sat}


@rk.hookimpl
def rarekit_commands() -> dict[str, Callable[..., Any]]:
    from rarekit_sat._command import count

    return {"count": count}
