"""Logical error rates of quantum codes, far below what plain sampling reaches."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_qec import qec_problem

    return {"qec": qec_problem}


@rk.hookimpl
def rarekit_kernels() -> dict[str, Callable[..., Any]]:
    from rarekit_qec import FaultExchange

    return {"fault-exchange": FaultExchange}


@rk.hookimpl
def rarekit_estimators() -> dict[str, Callable[..., Any]]:
    from rarekit_qec import FaultAnnealing

    return {"fault-annealing": FaultAnnealing}


@rk.hookimpl
def rarekit_commands() -> dict[str, Callable[..., Any]]:
    from rarekit_qec._command import qec

    return {"qec": qec}
