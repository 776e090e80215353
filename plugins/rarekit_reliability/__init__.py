"""Benchmarks of structural reliability. Failure is a limit state below 0.

The definitions are those of the TNO black-box reliability challenge (RPrepo), as stated in
OpenTURNS's otbenchmark. References come from closed forms or quadrature.
"""

from collections.abc import Callable

import rarekit as rk
from rarekit_reliability._cases import CASES

__all__ = ["CASES"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[[], rk.Problem]]:
    return dict(CASES)
