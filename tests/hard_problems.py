"""Problems with exact answers, on which importance sampling needs one mechanism or another."""

import numpy as np
from scipy import sparse, stats

import rarekit as rk
from support import turned

SF = stats.norm.sf


def failing(inputs, margin, reference):
    inputs = rk.StandardNormal(inputs) if isinstance(inputs, int) else inputs
    return rk.Problem(inputs, margin, 0, event="<", reference=reference)


SMALL = {
    "rare load": failing(
        [stats.norm(), stats.bernoulli(1e-6), stats.norm(5)],
        lambda x: 5.5 - x[:, 0] - x[:, 1] * x[:, 2],
        SF(5.5) + 1e-6 * SF(0.5 / 2**0.5),
    ),
    "rare atoms": failing(
        [stats.bernoulli(1e-3)] * 10, lambda x: 2.5 - x.sum(1), stats.binom.sf(2, 10, 1e-3)
    ),
    "blind corner": failing(8, turned(lambda x: 0.5 - (x[:, :3] > 2.6).all(1), 8)[0], SF(2.6) ** 3),
    "blind and two-sided": failing(12, lambda x: 0.5 - (abs(x).max(1) > 5.3), 24 * SF(5.3)),
    "hidden band": failing(
        6,
        lambda x: np.minimum(5.4 - x[:, 0], np.where(abs(x[:, 1] - 4.8) < 0.25, -1, 9)),
        SF(5.4) + SF(4.55) - SF(5.05),
    ),
    "cauchy sum": failing(
        [stats.cauchy()] * 15, lambda x: 1e7 - x.sum(1), stats.cauchy.sf(1e7 / 15)
    ),
    "six of a hundred": failing(
        rk.Bernoulli([1e-3] * 100), lambda x: 5.5 - x.sum(1), stats.binom.sf(5, 100, 1e-3)
    ),
    "bits that work": failing(
        rk.Bernoulli([0.999] * 60), lambda x: x.reshape(-1, 20, 3).max(2).min(1) - 0.5, 2e-8
    ),
    "common cause": failing(
        rk.Bernoulli([0.02] * 30 + [3e-7]),
        lambda x: 7.5 - x[:, :30].sum(1) - 20 * x[:, 30],
        3e-7 + stats.binom.sf(7, 30, 0.02),
    ),
    "fair bits": failing(
        rk.Bernoulli([0.5] * 50), lambda x: 44.5 - x.sum(1), stats.binom.sf(44, 50, 0.5)
    ),
}


def axes(dim, n):
    return np.linalg.qr(np.random.default_rng(0).standard_normal((dim, n)))[0]


def total(x):
    return x.sum(axis=1)


def staircase(x):
    """Two failure modes, with a score that has no gradient."""
    return np.floor(8 * np.abs(x @ axes(x.shape[1], 1)[:, 0]))


def redundant_trains(x):
    """Six stages of two pumps each must all fail, a stage by either of its pumps."""
    return x[:, :12].reshape(-1, 6, 2).any(axis=2).all(axis=1)


def valves_or_pumps(x):
    """Three valves fail; or one of ten pumps in each of eight stages, in any of 1e8 ways."""
    return x[:, :3].all(axis=1) | x[:, 3:83].reshape(-1, 8, 10).any(axis=2).all(axis=1)


def rival(x):
    """Splitting climbs the first margin. The second has a longer way to go, but is steeper."""
    first, other = (x @ axes(x.shape[1], 2)).T
    return np.floor(20 * np.maximum(first - 12.5, 1.3 * (0.6 * first + 0.8 * other - 12)))


def corner(x):
    return (x @ axes(x.shape[1], 2)).min(axis=1)


def beside_a_sum(n_terms):
    """A quarter of the probability gives no notice, beside a large sum of exponentials."""
    limit, index = stats.gamma.isf(3e-7, n_terms), stats.norm.isf(1e-7)
    return failing(
        [stats.expon()] * n_terms + [stats.norm()],
        lambda x: np.where(x[:, -1] > index, -1e3, limit - total(x[:, :-1])),
        4e-7,
    )


TRAINS = rk.Problem(rk.Bernoulli([1e-4] * 80), redundant_trains, 0.5, reference=(2e-4 - 1e-8) ** 6)
PUMPS = rk.Problem(
    rk.Bernoulli([1e-3] * 3 + [5e-3] * 200, np.uint8),
    valves_or_pumps,
    0.5,
    reference=1e-9 + (1 - 0.995**10) ** 8,
)
STAIRCASE = rk.Problem(rk.StandardNormal(200), staircase, 40, event=">=", reference=2 * SF(5))
RIVAL = rk.Problem(rk.StandardNormal(150), rival, 0, event=">=", reference=SF(12) + SF(12.5))
CORNER = rk.Problem(rk.StandardNormal(150), corner, 3.5, reference=SF(3.5) ** 2)


def storage(n_stripes=3000, width=14, n_lost=5, chance=5e-4):
    """Any stripe of an erasure-coded store loses more disks than it has parities."""
    n_disks = n_stripes * width
    stripes = sparse.csr_array((np.ones(n_disks), (range(n_disks), np.arange(n_disks) // width)))
    truth = -np.expm1(n_stripes * stats.binom.logcdf(n_lost - 1, width, chance))
    inputs = rk.Bernoulli(np.full(n_disks, chance), sparse=True)
    return rk.Problem(
        inputs, lambda x: (x @ stripes).max(axis=1).toarray() >= n_lost, 0.5, reference=truth
    )


def timing(n_gates=(100, 98, 96, 94), period=5.2e-9):
    """The slowest of a chip's paths misses the clock. A gate's delay is gamma, in seconds."""
    shape, scale, starts = 4, 1e-11, np.cumsum([0, *n_gates[:-1]])
    truth = -np.expm1(stats.gamma.logcdf(period, shape * np.array(n_gates), scale=scale).sum())
    inputs = [stats.gamma(shape, scale=scale)] * sum(n_gates)
    return rk.Problem(
        inputs, lambda x: np.add.reduceat(x, starts, axis=1).max(axis=1), period, reference=truth
    )
