"""Counting the solutions of Boolean formulas."""

from collections.abc import Callable

import rarekit as rk
from rarekit_sat._dimacs import Formula, read_dimacs
from rarekit_sat._problem import sat

__all__ = ["Formula", "read_dimacs", "sat"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., rk.Problem]]:
    return {"sat": sat}
