"""Exact draws, against full enumeration."""

import functools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import rarekit as rk
from exact import self_avoiding_walks, simulate_filter, smoother_p_values
from exact_chains import INITIAL, MOVES, POTENTIALS, WEIGHTS, BoundedChain, Chain
from rarekit._exact import loops, routes
from rarekit._numerics import jit
from support import FALSE_ALARM, assert_counts

SURE = 1 - FALSE_ALARM


def finite_state():
    return rk.get_problem("finite-state", initial=INITIAL, transition=MOVES, potentials=POTENTIALS)


def draw(model, n_samples, **params):
    return rk.PerfectBranchingSampler(n_samples=n_samples, random_state=0, **params).fit(model)


def assert_chain_distribution(sampler):
    assert_counts(np.bincount(sampler.samples_ @ [8, 4, 2, 1], minlength=16), WEIGHTS)


@pytest.mark.parametrize("n_roots", [1, 2, None])
@pytest.mark.slow
def test_finite_chain(n_roots):
    sampler = draw(finite_state(), 6000, n_roots=n_roots)
    assert_chain_distribution(sampler)
    constant = sampler.normalizing_constant(SURE)
    assert constant.low < WEIGHTS.sum() < constant.high < 1.1 * constant.low
    first_state = sampler.estimate(lambda paths: paths[:, 0], SURE)
    assert first_state.low < WEIGHTS[8:].sum() / WEIGHTS.sum() < first_state.high
    assert abs(np.corrcoef(sampler.samples_[1:, 0], sampler.samples_[:-1, 0])[0, 1]) < 4 / 6000**0.5


@pytest.mark.parametrize("model", [Chain, BoundedChain])
@pytest.mark.slow
def test_model_in_plain_python(model):
    assert_chain_distribution(draw(model(), 1500, n_roots=1))


@pytest.mark.slow
def test_offspring_distribution_as_printed_fails(monkeypatch):
    def assert_rare_state_has_its_weight():
        potentials = np.tile([1.0, 1.15], (15, 1))
        model = rk.get_problem(
            "finite-state", initial=[0.95, 0.05], transition=np.eye(2), potentials=potentials
        )
        counts = np.bincount(draw(model, 1500, n_roots=1).samples_[:, 0])
        assert_counts(counts, [0.95, 0.05 * 1.15**15])

    assert_rare_state_has_its_weight()
    # The retained path's children, conditioned on at least one rather than biased by size.
    monkeypatch.setattr(loops, "retained_children", lambda mean, u: int(max(mean, 1) + u))
    monkeypatch.setattr(jit, "digest_of", lambda functions: None)  # keeps it off the disk
    monkeypatch.setattr(
        routes, "_compiled_loops", functools.cache(routes._compiled_loops.__wrapped__)
    )
    with pytest.raises(AssertionError):
        assert_rare_state_has_its_weight()


@pytest.mark.parametrize(
    ("n_steps", "n_roots", "n"), [(1, 1, 200), (4, 1, 3000), (5, 2, 3000), (8, None, 6000)]
)
@pytest.mark.slow
def test_walks_are_uniform(n_steps, n_roots, n):
    sampler = draw(
        rk.get_problem("uniform-self-avoiding-walk", n_steps=n_steps), n, n_roots=n_roots
    )
    walks, seen = self_avoiding_walks(n_steps), Counter(map(np.ndarray.tobytes, sampler.samples_))
    counts = np.array([seen[walk.tobytes()] for walk in walks])
    assert counts.sum() == n
    cells = np.arange(len(walks)) if n > 5 * len(walks) else walks[:, -1] @ [17, 1] + 144
    assert_counts(np.bincount(cells, counts), np.bincount(cells))
    constant = sampler.normalizing_constant(SURE)
    assert constant.low - 1e-9 < len(walks) < constant.high + 1e-9


@pytest.mark.slow
def test_walks_of_29_steps():
    sampler = draw(rk.get_problem("uniform-self-avoiding-walk", n_steps=29), 3000)
    distance = sampler.estimate(lambda walks: (walks[:, -1] ** 2).sum(axis=1), SURE)
    assert distance.low < 781060493709204 / 6279396229332 < distance.high


@pytest.mark.parametrize(
    "matrix",
    [0.5 * np.eye(3), np.array([[0.3, 0.8], [0.0, 0.0]]), np.array([[-1.0]])],
    ids=["3", "2", "1"],
)
@pytest.mark.slow
def test_filter_agrees_with_the_smoother(matrix):
    observations, mean, covariance, log_p = simulate_filter(5, matrix, np.random.default_rng(0))
    observations = pd.DataFrame(observations)
    sampler = draw(
        rk.get_problem("linear-gaussian-filter", observations=observations, transition=matrix), 1000
    )
    assert sampler.samples_.shape == (1000, 5, len(matrix))
    assert min(smoother_p_values(sampler.samples_, mean, covariance)) > FALSE_ALARM
    likelihood = sampler.normalizing_constant(SURE)
    assert likelihood.log_low < log_p < likelihood.log_high


@pytest.mark.parametrize("model", [finite_state, BoundedChain])
@pytest.mark.slow
def test_workers_do_not_change_the_draws(model):
    assert np.array_equal(draw(model(), 40).samples_, draw(model(), 40, n_jobs=2).samples_)


def variant(**members):
    return type("Variant", (Chain,), members)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"max_potential": lambda self, t: 0.9}, "supremum"),
        ({"potential": lambda self, t, state: np.nan}, "nan"),
        ({"potential": lambda self, t, state: -1}, "-1"),
        ({"potential": lambda self, t, state: float(t < 1)}, "time 1 were zero"),
        ({"max_potential": lambda self, t: 0}, "all zero"),
        ({"cells": lambda self, t, least: [0]}, "outgrew its bound"),
    ],
)
@pytest.mark.slow
def test_a_broken_promise_is_an_error_and_leaves_no_samples(members, message):
    sampler = rk.PerfectBranchingSampler(random_state=0)
    with pytest.raises(rk.SamplingError, match=message):
        sampler.fit(variant(**members))
    assert not hasattr(sampler, "samples_")


def test_supremum_that_explodes():
    with pytest.warns(rk.EstimateWarning, match="explodes"), pytest.raises(rk.SamplingError):
        draw(variant(length=30, max_potential=lambda self, t: 5.0), 1)


def test_limits_keep_the_finished_draws():
    sampler = rk.PerfectBranchingSampler(
        n_samples=999, n_roots=1, max_coupling_time=9, random_state=0
    )
    with pytest.raises(rk.SamplingError, match="max_coupling_time") as caught:
        sampler.fit(finite_state())
    kept = caught.value.samples
    assert np.array_equal(kept, draw(finite_state(), len(kept), n_roots=1).samples_)
    with pytest.warns(rk.EstimateWarning, match="stopped early"):
        assert sampler.estimate(lambda paths: paths[:, 0]).status == "budget"
    with pytest.raises(rk.SamplingError, match="max_forest_size"):
        draw(finite_state(), 1, n_roots=10_000, max_forest_size=5000)


@pytest.mark.parametrize(
    ("name", "params", "named"),
    [
        ("linear-gaussian-filter", {"observations": [1, np.nan]}, "observations"),
        ("linear-gaussian-filter", {"observations": [1], "transition": np.eye(2)}, "transition"),
        ("linear-gaussian-filter", {"observations": [1], "process_std": 0}, "process_std"),
        (
            "finite-state",
            {"initial": [1, 1], "transition": MOVES, "potentials": POTENTIALS},
            "initial",
        ),
        (
            "finite-state",
            {"initial": INITIAL, "transition": MOVES, "potentials": [[1]]},
            "potentials",
        ),
        ("uniform-self-avoiding-walk", {"n_steps": 10**6}, "n_steps"),
    ],
)
def test_bad_parameter_is_named(name, params, named):
    with pytest.raises(ValueError, match=named):
        rk.get_problem(name, **params)
