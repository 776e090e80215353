"""`coordinate=` and `when="end"`, against exact answers."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.base import clone

import rarekit as rk
from support import (
    FALSE_ALARM,
    assert_at_most,
    assert_coverage,
    assert_holds,
    assert_mean,
    assert_same_fit,
    each_on_paths,
    each_splitting,
    estimates,
    first,
    quiet_fits,
    silent_misses,
)

N_STEPS = 25
LAST = stats.norm(0, N_STEPS**0.5)
RUIN = (7 / 3 - 1) / ((7 / 3) ** 12 - 1)


def chance(x, time):
    return -(np.maximum(18 - x, 0) ** 2) / (N_STEPS + 1 - time)


def walk_at_end(threshold=18, sign=1, **options):
    options = {"coordinate": lambda x, time: chance(sign * x[:, 0], time), "when": "end"} | options
    return rk.PathProblem(
        [0.0],
        lambda x, rng: x + rng.standard_normal(x.shape),
        first,
        threshold,
        horizon=N_STEPS,
        **options,
    )


def ruin(coordinate, threshold=12, **options):
    def step(x, rng):
        return x + np.where(rng.random(x.shape) < 0.3, 1, -1)

    return rk.PathProblem(
        [1.0], step, first, threshold, stop=lambda x: x[:, 0] <= 0, coordinate=coordinate, **options
    )


@each_splitting
def test_last_state(make):
    model = make(random_state=0)
    assert_holds(model, walk_at_end(), LAST.sf(18))
    assert (model.samples_ >= 18).all() and (model.durations_ == N_STEPS).all()
    for threshold in -3, 5, 14:
        with warnings.catch_warnings(action="ignore"):  # the coordinate does not aim at these
            nearer = model.estimate(threshold, confidence_level=1 - FALSE_ALARM)
        assert nearer.low < LAST.sf(threshold) < nearer.high
    shortfall = model.mean_given_event(confidence_level=1 - FALSE_ALARM)
    assert shortfall.low < LAST.expect(lb=18, conditional=True) < shortfall.high


@each_on_paths
@pytest.mark.filterwarnings("ignore:Poor coordinate")
def test_last_state_with_no_coordinate_and_downward(make):
    problem = walk_at_end(-10, event="<", coordinate=None)
    assert_holds(make(random_state=0), problem, LAST.cdf(-10))


@pytest.mark.slow
@each_splitting
def test_quantile_of_the_last_state(make):
    model = make(random_state=0).fit(walk_at_end(None, -1, probability=1e-4, event="<"))
    found = model.estimate()
    assert found.status == "ok" and np.isfinite([found.low, found.high]).all()
    assert len(model.samples_) > 10 and (model.samples_ <= found.value).all()
    with warnings.catch_warnings():  # a run need not go deep enough to bound so wide an interval
        warnings.filterwarnings("ignore", "The run did not go far enough")
        wide = model.estimate(confidence_level=1 - FALSE_ALARM)
    assert wide.low <= LAST.ppf(1e-4) <= wide.high


def test_quantile_of_the_maximum_keeps_the_states_of_entry():
    problem = ruin(lambda x, time: x[:, 0] + np.sin(time), None, probability=1e-3, event=">")
    model = rk.AdaptiveSplitting(n_particles=4000, random_state=0).fit(problem)
    assert model.estimate().value == 8  # the chances of 8 and of 9 are 1.5e-3 and 6.5e-4
    assert set(model.samples_[:, 0]) == {9}


COORDINATES = {
    "bounded": lambda x, time: np.minimum(x[:, 0], 9),
    "never near the threshold": lambda x, time: 1e-9 * x[:, 0] - 5,
    "of the time too": lambda x, time: x[:, 0] - 0.05 * time,
    "infinite": lambda x, time: np.where(
        x[:, 0] > 9, np.inf, np.where(x[:, 0] < 2, -np.inf, x[:, 0])
    ),
    "uneven": lambda x, time: x[:, 0] + 1.5 * np.cos(3 * x[:, 0]),
}


@pytest.mark.parametrize("coordinate", COORDINATES.values(), ids=COORDINATES)
def test_any_coordinate_is_unbiased(coordinate):
    found = estimates(rk.AdaptiveSplitting, ruin(coordinate), 25, n_particles=300)
    assert_mean([estimate.value for estimate in found], RUIN)


@given(st.integers(0, 2**32), st.sampled_from(["ever", "end"]), st.booleans())
def test_coordinate_changes_no_path(seed, when, keep_paths):
    plain, guided = (
        rk.CrudeMonteCarlo(n_samples=300, random_state=seed).fit(
            walk_at_end(2, when=when, keep_paths=keep_paths, **own)
        )
        for own in ({"coordinate": None}, {})
    )
    assert_same_fit(plain, guided)
    assert not keep_paths or all(map(np.array_equal, plain.paths_, guided.paths_))


@pytest.mark.parametrize(
    "way",
    [
        "python",
        pytest.param("numba", marks=pytest.mark.slow),
        pytest.param("mixed", marks=pytest.mark.slow),
    ],
)
def test_dynamics_of_one_state(way):
    jit = (lambda f: f) if way == "python" else numba.njit

    def coordinate(x, time):
        return -(max(14 - x, 0) ** 2) / (N_STEPS + 1 - time)

    problem = rk.PathProblem(
        0.0,
        jit(lambda x, rng: x + rng.standard_normal()),
        jit(lambda x: x),
        14,
        horizon=N_STEPS,
        when="end",
        coordinate=jit(coordinate) if way == "numba" else coordinate,
        vectorized=False,
        keep_paths=True,
    )
    model = rk.AdaptiveSplitting(n_particles=600, random_state=0)
    assert_holds(model, problem, LAST.sf(14))
    assert all(
        len(path) == N_STEPS + 1 and path[0] == 0 and path[-1] >= 14 for path in model.paths_
    )


def test_end_at_a_stop_ignores_the_way_there():
    def step(x, rng):
        return np.column_stack([x[:, 0] + rng.standard_normal(len(x)), rng.random(len(x))])

    problem = rk.PathProblem([0.0, 1.0], step, first, 12, stop=lambda x: x[:, 1] < 0.2, when="end")
    lengths = np.arange(1, 400)
    truth = stats.geom.pmf(lengths, 0.2) @ stats.norm.sf(12 / np.sqrt(lengths))
    assert_holds(rk.AdaptiveSplitting(n_particles=4000, random_state=0), problem, truth)


def test_fixed_levels_are_the_coordinates():
    model = rk.FixedLevelSplitting(levels=[30, 50, 70, 90, 110], n_particles=2000, random_state=0)
    assert_holds(model, ruin(lambda x, time: 10 * x[:, 0]), RUIN)
    assert model.levels_[-6:].tolist() == pytest.approx([30, 50, 70, 90, 110, math.inf])


def test_coordinate_that_leads_away_ends_with_a_bound_that_holds():
    problem = walk_at_end(25, coordinate=lambda x, time: -x[:, 0])
    with pytest.warns(rk.EstimateWarning, match="coordinate|Poor|error|not reached"):
        estimate = (
            rk.AdaptiveSplitting(n_particles=500, patience=20_000, random_state=0)
            .fit(problem)
            .estimate()
        )
    assert estimate.status != "ok" and estimate.high > LAST.sf(25)


def test_workers_checkpoints_and_files(tmp_path):
    model, problem = (
        rk.AdaptiveSplitting(n_particles=1000, random_state=0),
        walk_at_end(block_size=300),
    )
    whole = clone(model).fit(problem)
    model.set_params(checkpoint=tmp_path / "run", max_evaluations=whole.n_evaluations_ // 2)
    with warnings.catch_warnings(action="ignore"):
        assert model.fit(problem).estimate().status == "budget"
    with pytest.raises(ValueError, match="other values"):
        model.fit(walk_at_end(block_size=300, coordinate=lambda x, time: x[:, 0]))
    with pytest.raises(ValueError, match="its when"):
        model.fit(walk_at_end(block_size=300, when="ever"))
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(model.set_params(max_evaluations=None, executor=pool).fit(problem), whole)
    rk.save(whole, tmp_path / "result")
    assert rk.load(tmp_path / "result").estimate([9, 18]) == whole.estimate([9, 18])


@pytest.mark.parametrize(
    ("coordinate", "message"),
    [
        (lambda x, time: np.where(time > 3, np.nan, 0), "coordinate returned NaN"),
        (lambda x, time: 1.0, "coordinate must return shape"),
        (lambda x: x[:, 0], "coordinate raised TypeError"),
    ],
)
def test_faulty_coordinate(coordinate, message):
    with pytest.raises(rk.ScoreError, match=message):
        rk.AdaptiveSplitting(n_particles=50).fit(walk_at_end(coordinate=coordinate))


def test_refusals():
    with pytest.raises(ValueError, match="when must be"):
        walk_at_end(when="last")
    with pytest.raises(TypeError, match="coordinate must be a function"):
        walk_at_end(coordinate=3)
    with pytest.raises(ValueError, match="horizon or a stop"):
        rk.PathProblem([0.0], first, first, 1, when="end")


@pytest.mark.slow
@pytest.mark.parametrize("make", [rk.AdaptiveSplitting, rk.LastParticle])
def test_intervals_hold_along_the_tail(make):
    models = [model for model, _ in quiet_fits(make, walk_at_end(), 100, n_particles=1000)]
    for threshold in 8, 15, 18:
        with warnings.catch_warnings(action="ignore"):
            assert_coverage([model.estimate(threshold) for model in models], LAST.sf(threshold))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inertia", "tandem", "at-the-end"])
def test_poor_coordinate_is_noticed(name):
    problem = rk.get_problem(name)
    n_silent, _ = silent_misses(
        rk.AdaptiveSplitting, problem, problem.reference, 20, n_particles=2000
    )
    assert_at_most(n_silent, 20, 0.07)
