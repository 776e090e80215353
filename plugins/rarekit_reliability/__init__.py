"""Benchmarks of structural reliability, with known answers."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_reliability import BLIND, CASES, HIDDEN, LARGE, MANY, linear, shifted_four_branch

    adjustable = {"linear": linear, "shifted-four-branch": shifted_four_branch}
    return {**CASES, **HIDDEN, **BLIND, **MANY, **LARGE, **adjustable}
