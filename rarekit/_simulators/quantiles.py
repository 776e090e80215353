"""NumPy's distributions as increasing functions of standard normals, exact in both tails.

Each formula is written once, on the functions of `on`: `Scalars` for one draw, where NumPy would be
slow, and `Arrays` for many. It takes the parameters under NumPy's names, and ignores the rest.
"""

import math
from collections.abc import Callable
from math import erfc, log, log1p
from typing import Any

import numpy as np
from scipy import special
from scipy.special import cython_special

from rarekit._simulators import count_loops

_ROOT_HALF = math.sqrt(0.5)
BELOW_ONE = math.nextafter(1.0, 0.0)
_MOST_INT = math.nextafter(2.0**63, 0.0)

FORMULAS: dict[str, Callable[..., Any]] = {}  # by the method's name
N_NORMALS: dict[str, int] = {}  # of a draw, which gets them along a first axis if there are several


def unit(z: float) -> float:
    """Return Φ(z), which is below 1."""
    u = 0.5 * erfc(-_ROOT_HALF * z)
    return u if u < 1.0 else BELOW_ONE


def exponential(z: float) -> float:
    """Return -log(1 - Φ(z))."""
    if z < 0.0:
        return -log1p(-0.5 * erfc(-_ROOT_HALF * z))
    return -log(tail) if (tail := 0.5 * erfc(_ROOT_HALF * z)) else float(-special.log_ndtr(-z))


class Scalars:
    """The functions that the formulas use, for floats."""

    special = cython_special
    unit, exponential = staticmethod(unit), staticmethod(exponential)
    exp, expm1, log, log1p, sqrt, tan = math.exp, math.expm1, log, log1p, math.sqrt, math.tan
    ceil, maximum, minimum = math.ceil, max, min

    @staticmethod
    def where(condition: bool, yes: float, no: float) -> float:
        return yes if condition else no

    @staticmethod
    def by_tail(z: float, lower: Any, upper: Any, *parameters: float) -> float:
        return (lower if z < 0 else upper)(*map(float, parameters), unit(-abs(z)))

    @staticmethod
    def count(name: str, z: float, *parameters: float) -> float:
        return getattr(count_loops, name)(z, *map(float, parameters))


class Arrays:
    """The same for arrays."""

    special = special
    exp, expm1, log, log1p, sqrt, tan = np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.tan
    ceil, maximum, minimum, where = np.ceil, np.maximum, np.minimum, staticmethod(np.where)

    @staticmethod
    def unit(z: np.ndarray) -> np.ndarray:
        return np.minimum(special.ndtr(z), BELOW_ONE)

    @staticmethod
    def exponential(z: np.ndarray) -> np.ndarray:
        return -special.log_ndtr(-z)

    @staticmethod
    def by_tail(z: np.ndarray, lower: Any, upper: Any, *parameters: Any) -> np.ndarray:
        """Invert the distribution function where z < 0, and else the survival function."""
        z, *parameters = np.broadcast_arrays(z, *parameters)  # type: ignore[assignment]
        out = np.empty(z.shape)
        for inverse, own in (lower, z < 0), (upper, z >= 0):
            out[own] = inverse(*(array[own] for array in parameters), special.ndtr(-abs(z[own])))
        return out

    @staticmethod
    def count(name: str, z: np.ndarray, *parameters: Any) -> np.ndarray:
        columns = np.empty((1 + len(parameters), *np.shape(z)))
        for k, values in enumerate([z, *parameters]):
            columns[k] = values
        return count_loops.counts(columns.reshape(len(columns), -1)).reshape(np.shape(z))


def _method(*aliases: str, n_normals: int = 1) -> Callable[[Any], Any]:
    def register(formula: Any) -> Any:
        for name in formula.__name__.lstrip("_"), *aliases:
            FORMULAS[name], N_NORMALS[name] = formula, n_normals
        return formula

    return register


@_method("random_sample", "rand")
def _random(on: Any, z: Any, *_: Any, **__: Any) -> Any:
    return on.unit(z)


@_method()
def _uniform(on: Any, z: Any, low: Any = 0.0, high: Any = 1.0, *_: Any, **__: Any) -> Any:
    return low + (high - low) * on.unit(z)


@_method("randn")
def _standard_normal(on: Any, z: Any, *_: Any, **__: Any) -> Any:
    return z


@_method()
def _normal(on: Any, z: Any, loc: Any = 0.0, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return loc + scale * z


@_method()
def _lognormal(on: Any, z: Any, mean: Any = 0.0, sigma: Any = 1.0, *_: Any, **__: Any) -> Any:
    return on.exp(mean + sigma * z)


@_method()
def _standard_exponential(on: Any, z: Any, *_: Any, **__: Any) -> Any:
    return on.exponential(z)


@_method()
def _exponential(on: Any, z: Any, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return scale * on.exponential(z)


@_method()
def _standard_gamma(on: Any, z: Any, shape: Any, *_: Any, **__: Any) -> Any:
    return on.by_tail(z, on.special.gammaincinv, on.special.gammainccinv, shape)


@_method()
def _gamma(on: Any, z: Any, shape: Any, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return scale * _standard_gamma(on, z, shape)


@_method()
def _chisquare(on: Any, z: Any, df: Any, *_: Any, **__: Any) -> Any:
    return 2 * _standard_gamma(on, z, df / 2)


@_method()
def _beta(on: Any, z: Any, a: Any, b: Any, *_: Any, **__: Any) -> Any:
    return on.by_tail(z, on.special.betaincinv, on.special.betainccinv, a, b)


@_method()
def _f(on: Any, z: Any, dfnum: Any, dfden: Any, *_: Any, **__: Any) -> Any:
    odds = _beta(on, z, dfnum / 2, dfden / 2) / _beta(on, -z, dfden / 2, dfnum / 2)
    return odds * dfden / dfnum


@_method()
def _standard_t(on: Any, z: Any, df: Any, *_: Any, **__: Any) -> Any:
    return on.where(z < 0, 1, -1) * on.special.stdtrit(df * 1.0, on.unit(-abs(z)))


@_method()
def _standard_cauchy(on: Any, z: Any, *_: Any, **__: Any) -> Any:
    return on.where(z < 0, -1, 1) / on.tan(math.pi * on.unit(-abs(z)))


@_method()
def _weibull(on: Any, z: Any, a: Any, *_: Any, **__: Any) -> Any:
    return on.where(a == 0, 0.0, on.exponential(z) ** (1 / a))


@_method()
def _pareto(on: Any, z: Any, a: Any, *_: Any, **__: Any) -> Any:
    return on.expm1(on.exponential(z) / a)


@_method()
def _power(on: Any, z: Any, a: Any, *_: Any, **__: Any) -> Any:
    return on.exp(-on.exponential(-z) / a)


@_method()
def _rayleigh(on: Any, z: Any, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return scale * on.sqrt(2 * on.exponential(z))


@_method()
def _gumbel(on: Any, z: Any, loc: Any = 0.0, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return loc - scale * on.log(on.exponential(-z))


@_method()
def _laplace(on: Any, z: Any, loc: Any = 0.0, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return loc + scale * on.where(z < 0, -1, 1) * (on.exponential(abs(z)) - log(2))


@_method()
def _logistic(on: Any, z: Any, loc: Any = 0.0, scale: Any = 1.0, *_: Any, **__: Any) -> Any:
    return loc + scale * (on.exponential(z) - on.exponential(-z))


@_method()
def _triangular(on: Any, z: Any, left: Any, mode: Any, right: Any, *_: Any, **__: Any) -> Any:
    width, below, above = right - left, on.unit(z), on.unit(-z)
    rising = left + on.sqrt(below * width * (mode - left))
    falling = right - on.sqrt(above * width * (right - mode))
    return on.where(below * width <= mode - left, rising, falling)


@_method()
def _geometric(on: Any, z: Any, p: Any, *_: Any, **__: Any) -> Any:
    return on.minimum(on.maximum(on.ceil(on.exponential(z) / -on.log1p(-p)), 1), _MOST_INT)


@_method()
def _poisson(on: Any, z: Any, lam: Any = 1.0, *_: Any, **__: Any) -> Any:
    return on.count("poisson", z, lam)


@_method()
def _binomial(on: Any, z: Any, n: Any, p: Any, *_: Any, **__: Any) -> Any:
    return on.count("binomial", z, n // 1, p)


@_method()
def _hypergeometric(
    on: Any, z: Any, ngood: Any, nbad: Any, nsample: Any, *_: Any, **__: Any
) -> Any:
    return on.count("hypergeometric", z, ngood // 1, nbad // 1, nsample // 1)


@_method(n_normals=2)
def _negative_binomial(on: Any, z: Any, n: Any, p: Any, *_: Any, **__: Any) -> Any:
    return _poisson(on, z[1], _gamma(on, z[0], n, (1 - p) / p))


@_method(n_normals=2)
def _logseries(on: Any, z: Any, p: Any, *_: Any, **__: Any) -> Any:
    """A geometric count whose chance of success is (1 - p)^U, for a uniform U."""
    return _geometric(on, z[1], on.exp(on.unit(z[0]) * on.log1p(-p)))


@_method(n_normals=2)
def _noncentral_chisquare(on: Any, z: Any, df: Any, nonc: Any, *_: Any, **__: Any) -> Any:
    return _chisquare(on, z[1], df + 2 * _poisson(on, z[0], nonc / 2))


@_method(n_normals=3)
def _noncentral_f(on: Any, z: Any, dfnum: Any, dfden: Any, nonc: Any, *_: Any, **__: Any) -> Any:
    return _noncentral_chisquare(on, z, dfnum, nonc) / _chisquare(on, -z[2], dfden) * dfden / dfnum


@_method(n_normals=2)
def _wald(on: Any, z: Any, mean: Any, scale: Any, *_: Any, **__: Any) -> Any:
    """Choose one of the two roots x of scale (x - mean)² = mean² x z²."""
    half = mean * z[0] ** 2 / (2 * scale)
    factor = 1 + half + on.sqrt(half * (half + 2))
    return on.where(on.unit(-z[1]) * (1 + factor) < 1, mean * factor, mean / factor)
