"""Models with many inputs, each with an answer that owes nothing to sampling."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy import stats

import rarekit as rk
from rarekit.validation import check_count, check_number
from rarekit_reliability._surface_code import surface_code

# The generating units of the IEEE Reliability Test System (1979).
_N_UNITS = [5, 4, 6, 4, 3, 4, 3, 1, 2]
_MEGAWATTS = np.repeat([12, 20, 50, 76, 100, 155, 197, 350, 400], _N_UNITS)
_OUTAGE_RATES = np.repeat([0.02, 0.1, 0.01, 0.02, 0.04, 0.04, 0.05, 0.08, 0.12], _N_UNITS)


def plane(dim: int = 10_000, beta: float = 5.0) -> rk.Problem:
    """A plane whose normal has a different weight on each of many standard normals.

    Parameters
    ----------
    dim : int, default=10_000
    beta : float, default=5
        The reliability index.
    """
    inputs, beta = rk.StandardNormal(dim), check_number("beta", beta)
    normal = np.random.default_rng(1).standard_normal(dim)
    normal /= np.linalg.norm(normal)
    return rk.Problem(
        inputs, lambda x: x @ normal, beta, name="plane", reference=stats.norm.sf(beta)
    )


def credit(
    n_loans: int = 1000, default: float = 0.005, correlation: float = 0.2, limit: int = 250
) -> rk.Problem:
    """Many loans default together, in a Gaussian copula with one common factor.

    Parameters
    ----------
    n_loans : int, default=1000
    default : float, default=0.005
        The probability that one loan defaults.
    correlation : float, default=0.2
        Between the normals of two loans. The factor is the first input.
    limit : int, default=250
        The event is at least so many defaults.
    """
    n_loans, limit = check_count("n_loans", n_loans), check_count("limit", limit)
    cut = stats.norm.ppf(check_number("default", default, 0, 1))
    correlation = check_number("correlation", correlation, 0, 1)
    common, own = math.sqrt(correlation), math.sqrt(1 - correlation)
    factors = np.linspace(-12, 12, 24_001)
    tails = stats.binom.sf(limit - 1, n_loans, stats.norm.cdf((cut - common * factors) / own))
    return rk.Problem(
        rk.StandardNormal(n_loans + 1),
        lambda x: np.count_nonzero(x[:, 1:] < (cut - common * x[:, :1]) / own, axis=1),
        limit,
        event=">=",
        name="credit",
        reference=np.trapezoid(stats.norm.pdf(factors) * tails, factors),
    )


def outages(n_areas: int = 10, limit: int = 7500) -> rk.Problem:
    """Too much generating capacity is out of service, in a power system of many areas.

    Parameters
    ----------
    n_areas : int, default=10
        Each has the 32 units of the IEEE Reliability Test System, with a bit for each.
    limit : int, default=7500
        In megawatts.
    """
    n_areas, limit = check_count("n_areas", n_areas), check_count("limit", limit)
    sizes, rates = np.tile(_MEGAWATTS, n_areas), np.tile(_OUTAGE_RATES, n_areas)
    reference = _outage_table(sizes, rates)[limit + 1 :].sum()
    return rk.Problem(
        rk.Bernoulli(rates), lambda x: x @ sizes, limit, name="outages", reference=reference
    )


def loss_of_load(mean: float = 1300, std: float = 100) -> rk.Problem:
    """A normal load exceeds the capacity that is in service: 32 bits beside a continuous input.

    Parameters
    ----------
    mean, std : float, default=1300 and 100
        Of the load, in megawatts.
    """
    load = stats.norm(check_number("mean", mean), check_number("std", std, 0))
    masses = _outage_table(_MEGAWATTS, _OUTAGE_RATES)
    return rk.Problem(
        [*map(stats.bernoulli, _OUTAGE_RATES), load],
        lambda x: x[:, -1] - (1 - x[:, :-1]) @ _MEGAWATTS,
        0,
        name="loss-of-load",
        reference=masses @ load.sf(_MEGAWATTS.sum() - np.arange(len(masses))),
    )


def rounding_errors(n: int = 33, limit: float = 16) -> rk.Problem:
    """A sum of errors, each uniform within ±½, is nearly as large as it can be, either way.

    Parameters
    ----------
    n : int, default=33
    limit : float, default=16
        Of the sum's size. The answer is from the Irwin–Hall distribution.
    """
    room = Fraction(check_count("n", n), 2) - Fraction(check_number("limit", limit, 0))
    terms = ((-1) ** k * math.comb(n, k) * (room - k) ** n for k in range(math.floor(room) + 1))
    return rk.Problem(
        [stats.uniform(-0.5, 1)] * n,
        lambda x: np.abs(x.sum(axis=1)),
        limit,
        name="rounding-errors",
        reference=float(2 * sum(terms) / math.factorial(n)),
    )


def noise_products(n: int = 64, limit: int = 50) -> rk.Problem:
    """A sum of products of small integers is large, as when a lattice cipher fails to decrypt.

    Parameters
    ----------
    n : int, default=64
        The products. Each factor is binomial, from -2 to 2.
    limit : int, default=50
        Of the sum's size.
    """
    n, limit = check_count("n", n), check_count("limit", limit)
    factor, values = stats.binom(4, 0.5, loc=-2), np.arange(-2, 3)
    pairs = np.outer(factor.pmf(values), factor.pmf(values))
    product = np.bincount(np.outer(values, values).ravel() + 4, pairs.ravel())
    masses = np.ones(1)
    for _ in range(n):
        masses = np.convolve(masses, product)
    return rk.Problem(
        [factor] * 2 * n,
        lambda x: np.abs((x[:, :n] * x[:, n:]).sum(axis=1)),
        limit,
        name="noise-products",
        reference=masses[np.abs(np.arange(len(masses)) - 4 * n) > limit].sum(),
    )


def _outage_table(sizes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the probability of each number of megawatts being out of service."""
    masses = np.ones(1)
    for size, rate in zip(sizes.tolist(), rates.tolist(), strict=True):
        masses = (1 - rate) * np.pad(masses, (0, size)) + rate * np.pad(masses, (size, 0))
    return masses


_BUILDERS = plane, credit, outages, loss_of_load, rounding_errors, noise_products, surface_code
LARGE: dict[str, Callable[..., rk.Problem]] = {
    build.__name__.replace("_", "-"): build for build in _BUILDERS
}
