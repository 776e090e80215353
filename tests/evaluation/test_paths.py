"""Paths, in each of the three ways to give the dynamics."""

import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import rarekit as rk
from rarekit._evaluation.dynamics.paths import Paths
from support import (
    assert_coverage,
    assert_holds,
    assert_mean,
    assert_variance,
    each_on_paths,
    each_splitting,
    estimates,
    first,
)


def ruin(top):
    return (7 / 3 - 1) / ((7 / 3) ** top - 1)


def all_steps(x, rng, up):
    return x + np.where(rng.random(x.shape) < up, 1, -1)


def boxed_step(box, rng, up):
    box["x"] += 1 if rng.random() < up else -1
    return box


@numba.njit
def compiled_step(x, rng, up):
    return x + (1.0 if rng.random() < up else -1.0)


itself, is_down = numba.njit(lambda x: x), numba.njit(lambda x: x <= 0)

WAYS = {
    "numpy": lambda x: ([x], all_steps, first, lambda s: s[:, 0] <= 0, True),
    "objects": lambda x: ({"x": x}, boxed_step, lambda s: s["x"], lambda s: s["x"] <= 0, False),
    "numba": lambda x: (x, compiled_step, itself, is_down, False),
}
each_way = pytest.mark.parametrize("way", WAYS)


def walk(way, threshold=None, start=1, up=0.3, stops=True, **options):
    start, step, score, stop, vectorized = WAYS[way](start)
    options |= {"stop": stop if stops else None, "vectorized": vectorized, "args": (up,)}
    return rk.PathProblem(start, step, score, threshold, **options)


def positions(states):
    return np.array([s["x"] for s in states]) if states.dtype == object else states.ravel()


@each_on_paths
@each_way
@pytest.mark.slow
def test_every_estimator_runs_on_every_kind_of_dynamics(make, way):
    model = make(random_state=0)
    assert_holds(model, walk(way, 6), ruin(6))
    assert set(positions(model.samples_)) == {6}
    assert model.durations_.min() == 5
    assert model.estimate(threshold=3).value == pytest.approx(ruin(3), rel=0.4)
    with pytest.raises(ValueError, match="Refit"):  # paths ended at 6
        model.estimate(threshold=7)


@each_splitting
def test_gamblers_ruin(make):
    assert_holds(make(random_state=0), walk("numba", 20), 5.83e-8)


@pytest.mark.parametrize("survival", [0.05, 0.5, 0.95])
@pytest.mark.slow
def test_unbiased_however_many_paths_a_round_kills(survival):
    results = estimates(
        rk.AdaptiveSplitting, walk("numba", 9), 100, n_particles=200, survival=survival
    )
    assert_mean([result.value for result in results], ruin(9))
    assert_coverage(results, ruin(9))


@each_on_paths
def test_quantile_of_the_maximum(make):
    model = make(random_state=0).fit(walk("numba", probability=(ruin(6) * ruin(7)) ** 0.5))
    assert model.estimate().value == 6


@each_way
def test_minimum_within_a_horizon(way):
    truth = stats.binom.pmf(11, 12, 0.5) + 2 * stats.binom.pmf(12, 12, 0.5)  # by reflection
    problem = walk(way, -10, start=0, up=0.5, stops=False, horizon=12, event="<=")
    assert_holds(rk.AdaptiveSplitting(n_particles=3000, random_state=0), problem, truth)


@pytest.mark.slow
def test_variance_follows_the_theorem_on_a_continuous_maximum():
    problem, n = rk.get_problem("brownian", barrier=3, dt=0.005), 200
    results = estimates(rk.AdaptiveSplitting, problem, 200, n_particles=n, survival=0.5)
    n_levels = int(np.log2(1 / problem.reference))
    variance = (n_levels + 0.5**n_levels / problem.reference - 1) / n
    assert_variance([result.value / problem.reference for result in results], variance)


@each_way
@pytest.mark.parametrize("make", [rk.AdaptiveSplitting, rk.DiscontinuousMVUE])
def test_whole_paths_on_request_change_nothing_else(way, make):
    model = make(n_particles=400, random_state=0)
    kept = model.fit(walk(way, 8, keep_paths=True)).estimate()
    for path, duration in zip(model.paths_, model.durations_, strict=True):
        x = positions(path)
        assert (x[0], x[-1], len(x), x[:-1].max()) == (1, 8, duration + 1, 7)
        assert set(np.abs(np.diff(x))) == {1}
    assert model.fit(walk(way, 8)).estimate() == kept
    assert not hasattr(model, "paths_")


@each_way
def test_starts_at_the_edges(way):
    assert rk.LastParticle().fit(walk(way, 5, start=5)).estimate().value == 1
    with pytest.raises(ValueError, match="already stopped"):
        rk.LastParticle().fit(walk(way, 5, start=0))


def test_random_start_and_a_step_that_works_in_place():
    def step(x, rng):
        x += rng.standard_normal(x.shape)
        return x

    problem = rk.PathProblem(lambda n, rng: rng.normal(-9, 1, (n, 1)), step, first, -4, horizon=1)
    truth = stats.multivariate_normal([0, 0], [[1, 1], [1, 2]]).cdf([-5, -5])
    truth = stats.norm.sf(5) + stats.norm.sf(5 / 2**0.5) - truth
    assert_holds(rk.CrudeMonteCarlo(n_samples=400_000, random_state=0), problem, truth)


@each_way
def test_path_that_never_stops(way):
    with pytest.raises(rk.ScoreError, match="max_steps=2000"):
        rk.AdaptiveSplitting().fit(walk(way, 1e9, stops=False, max_steps=2000))


@each_way
def test_budget_counts_steps(way):
    with pytest.warns(rk.EstimateWarning, match="max_evaluations"):
        result = rk.LastParticle(max_evaluations=5000, random_state=0).fit(walk(way, 20)).estimate()
    assert result.status == "budget"
    assert 4000 < result.n_evaluations <= 5000


@each_way
def test_memory_does_not_grow_with_a_path_that_sets_no_maximum(way):
    def peak(horizon):
        tracemalloc.start()
        with pytest.warns(rk.EstimateWarning):
            rk.CrudeMonteCarlo(n_samples=10).fit(walk(way, 5, up=0.0, stops=False, horizon=horizon))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(2000) < peak(20) + 16_000  # a byte a step would pass it


@pytest.mark.parametrize(
    ("step", "vectorized", "message"),
    [
        (lambda x, rng: x * np.nan, True, "NaN"),
        (lambda x, rng: x * [1, np.nan], True, "NaN"),
        (lambda x, rng: x[:, 0], True, "shape"),
        (lambda x, rng: 1 / 0, True, "ZeroDivisionError"),
        (lambda x, rng: x * np.nan, False, "NaN"),
        (lambda x, rng: None, False, "None"),
        (numba.njit(lambda x, rng: x * np.nan), False, "NaN"),
        (numba.njit(lambda x, rng: np.append(x, 1.0)), False, "shape"),
    ],
)
def test_faulty_steps(step, vectorized, message):
    score = first if vectorized else numba.njit(lambda x: x[0])
    problem = rk.PathProblem(np.ones(2), step, score, 5, horizon=3, vectorized=vectorized)
    with pytest.raises(rk.ScoreError, match=message):
        rk.LastParticle().fit(problem)


def test_kernels_for_paths():
    model = rk.LastParticle(n_particles=200, kernel="rejection", random_state=0)
    assert_holds(model, walk("numpy", 4), ruin(4))
    for kernel in ("pcn", "gibbs", "metropolis-hastings", "elliptical-slice", "fitted-mixture"):
        with pytest.raises((ValueError, TypeError), match="kernel"):
            rk.LastParticle(kernel=kernel).fit(walk("numpy", 4))


@given(
    st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=4), min_size=1, max_size=5), st.data()
)
def test_ladders_behave_like_a_list_of_paths(paths, data):
    def as_lists(ladders):
        return [part.tolist() for part in np.split(ladders.states, ladders.offsets[1:-1])]

    records = np.concatenate(paths)
    ladders = Paths(np.cumsum([0, *map(len, paths)]), records, records, records)
    rows = np.array(data.draw(st.permutations(range(len(paths)))))
    assert as_lists(ladders.take(rows)) == [paths[row] for row in rows]
    ladders[rows[:1]] = ladders.take(rows[-1:])
    paths[rows[0]] = paths[rows[-1]]
    assert as_lists(ladders) == paths
