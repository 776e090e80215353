"""Benchmarks of structural reliability. Failure is a limit state below 0.

The definitions are those of the TNO black-box reliability challenge (RPrepo), as stated in
OpenTURNS's otbenchmark. References come from closed forms or quadrature.
"""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

# No __dir__: pluggy reads every name that dir() lists, which would import them all.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_reliability._cases import CASES

    return dict(CASES)
