"""Bits that are rarely off their usual value."""

import itertools

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit.extending import prepared_kernel
from support import assert_counts, assert_coverage, assert_holds, each_splitting, estimates

FOUR_OF_SEVEN = rk.Problem(rk.Bernoulli([0.01] * 7), lambda x: x.sum(1), 4, event=">=")


@each_splitting
@pytest.mark.slow
def test_the_default_kernel_copes(make):
    assert_holds(make(random_state=0, n_particles=400), FOUR_OF_SEVEN, 3.417e-7)


@pytest.mark.slow
def test_intervals_hold():
    results = estimates(rk.AdaptiveSplitting, FOUR_OF_SEVEN, 100, n_particles=1000)
    assert_coverage(results, stats.binom.sf(3, 7, 0.01))


def test_exchange_reaches_the_exact_law_from_one_state():
    p, rng = np.array([0.01, 0.05, 0.002, 0.97, 0.1, 0.0]), np.random.default_rng(0)
    usual = p > 0.5
    target = rk.Target(rk.Problem(rk.Bernoulli(p), lambda x: (x != usual).sum(1), 1.5))
    states = np.tile(np.uint8([1, 1, 0, 1, 0, 0]), (20_000, 1))
    particles, kernel = rk.Particles(states, target.score(states)), prepared_kernel("auto", target)
    assert isinstance(kernel, rk.BitExchange)
    kernel.adapt(particles, rng)
    for _ in range(150):
        kernel.move(particles, np.full(len(particles), 1.5), target, rng)
    every = np.array(list(itertools.product((0, 1), repeat=6)))
    exact = np.where(every, p, 1 - p).prod(1) * ((every != usual).sum(1) > 1.5)
    assert_counts(np.bincount(particles.states @ 2 ** np.arange(6)[::-1], minlength=64), exact)


def test_the_advice_is_not_the_default():
    model = rk.AdaptiveSplitting(n_particles=30, kernel=rk.PCN(1e-4, adaptive=False), scout=False)
    problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], 3)
    with pytest.warns(rk.EstimateWarning) as caught:
        model.set_params(random_state=0, max_evaluations=20_000).fit(problem)
    assert [w for w in caught if "Poor mixing" in str(w.message) and "'auto'" not in str(w.message)]
