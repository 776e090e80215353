"""Named problems that fail when a limit state is below 0."""

from collections.abc import Callable
from typing import Any

import numpy as np

import rarekit as rk

LimitState = Callable[[np.ndarray], np.ndarray]
Definition = tuple[Any, LimitState]
Family = dict[str, Callable[[], rk.Problem]]


def case(family: Family, name: str, reference: float) -> Callable[[Callable[[], Definition]], None]:
    """Add to `family` the problem whose inputs and limit state the decorated function returns."""

    def register(define: Callable[[], Definition]) -> None:
        def build() -> rk.Problem:
            return rk.Problem(*define(), threshold=0, event="<", name=name, reference=reference)

        build.__doc__ = define.__doc__
        family[name] = build

    return register
