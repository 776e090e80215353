"""Single draws of the commonest kinds, which skip NumPy's own call if their arguments are plain.

That call, which checks the arguments, would cost as much as the rest of the draw.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special.cython_special import gammainccinv, gammaincinv

from rarekit._simulators import count_loops
from rarekit._simulators.choices import LEAST_SEED
from rarekit._simulators.quantiles import exponential as exponential_at, unit

Method = Callable[..., Any]

_NUMBERS = frozenset({float, int, np.float64, np.int64})
_WHOLE = frozenset({int, np.int64})
_LARGE = 1e15  # parameters below it are valid for every method, and overflow nothing
_LARGE_MEAN, _LARGE_SIGMA = 300.0, 10.0  # the same for a lognormal


def shortcuts(general: dict[str, Method], draw: Callable[[], float]) -> dict[str, Method]:
    """Return methods that leave all other calls to the `general` ones."""

    def random(*arguments: Any, **options: Any) -> Any:
        return general["random"](*arguments, **options) if arguments or options else unit(draw())

    def standard_normal(*arguments: Any, **options: Any) -> Any:
        return general["standard_normal"](*arguments, **options) if arguments or options else draw()

    def uniform(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        is_plain = size is None and type(low) in _NUMBERS and type(high) in _NUMBERS
        if is_plain and -_LARGE < low < high < _LARGE:
            return float(low + (high - low) * unit(draw()))
        return general["uniform"](low, high, size)

    def normal(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(loc) in _NUMBERS and type(scale) in _NUMBERS and scale > 0:
            return float(loc + scale * draw())
        return general["normal"](loc, scale, size)

    def lognormal(mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        is_plain = size is None and type(mean) in _NUMBERS and type(sigma) in _NUMBERS
        if is_plain and 0 < sigma < _LARGE_SIGMA and mean < _LARGE_MEAN:
            return math.exp(mean + sigma * draw())
        return general["lognormal"](mean, sigma, size)

    def exponential(scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(scale) in _NUMBERS and scale > 0:
            return float(scale * exponential_at(draw()))
        return general["exponential"](scale, size)

    def gamma(shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        is_plain = size is None and type(shape) in _NUMBERS and type(scale) in _NUMBERS
        if is_plain and 0 < shape < _LARGE and scale > 0:
            inverse = gammaincinv if (z := draw()) < 0 else gammainccinv
            return float(scale * inverse(shape, unit(-abs(z))))
        return general["gamma"](shape, scale, size)

    def poisson(lam: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(lam) in _NUMBERS and 0 <= lam < _LARGE:
            return int(count_loops.poisson(draw(), float(lam)))
        return general["poisson"](lam, size)

    def binomial(n: Any, p: Any, size: Any = None) -> Any:
        is_plain = size is None and type(n) in _WHOLE and type(p) in _NUMBERS
        if is_plain and 0 <= n < _LARGE and 0 <= p <= 1:
            return int(count_loops.binomial(draw(), float(n), float(p)))
        return general["binomial"](n, p, size)

    def integers(low: Any, high: Any = None, *rest: Any, **options: Any) -> Any:
        first, end = (0, low) if high is None else (low, high)
        is_plain = not (rest or options) and type(first) in _WHOLE and type(end) in _WHOLE
        if is_plain and -_LARGE < first < _LARGE and first < end < first + LEAST_SEED:
            return integer_type(first + int((end - first) * unit(draw())))
        return general[integers_name](low, high, *rest, **options)

    is_modern = "integers" in general
    integers_name, integer_type = ("integers", np.int64) if is_modern else ("randint", int)
    continuous = random, standard_normal, uniform, normal, lognormal, exponential, gamma
    methods: dict[str, Method] = {own.__name__: own for own in (*continuous, poisson, binomial)}
    return methods | {integers_name: integers}
