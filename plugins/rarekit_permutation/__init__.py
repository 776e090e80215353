"""Permutation tests and gene-set enrichment, with p-values far below what resampling reaches."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_permutation import enrichment_problem, permutation_problem

    return {"permutation": permutation_problem, "enrichment": enrichment_problem}


@rk.hookimpl
def rarekit_kernels() -> dict[str, Callable[..., Any]]:
    from rarekit_permutation import SignFlip, Swap

    return {"swap": Swap, "sign-flip": SignFlip}


@rk.hookimpl
def rarekit_commands() -> dict[str, Callable[..., Any]]:
    from rarekit_permutation._command import enrich

    return {"enrich": enrich}
