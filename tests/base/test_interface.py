"""Replicates, budgets, seeds and parameters."""

import dataclasses
import pickle
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import rarekit as rk
from support import (
    ON_PATHS,
    Counted,
    assert_coverage,
    assert_holds,
    each_estimator,
    estimates,
    first,
    plane,
)

MILD = plane(2, 2.5)


@each_estimator
def test_seed_decides_everything(make):
    before = np.random.get_state()[1].copy()
    one, same, other = (make(random_state=seed).fit(MILD) for seed in (1, 1, 2))
    assert one.estimate() == same.estimate() != other.estimate()
    assert np.array_equal(one.samples_, same.samples_)
    assert clone(one).fit([MILD]).estimate() == pickle.loads(pickle.dumps(one)).estimate()
    make().fit(plane(2, 1))
    assert np.array_equal(before, np.random.get_state()[1])


@pytest.mark.parametrize("source", [np.random.default_rng, np.random.RandomState])
def test_generators_seed_too(source):
    one, same = (rk.CrudeMonteCarlo(random_state=source(3)).fit(MILD) for _ in range(2))
    assert one.estimate() == same.estimate()


@each_estimator
def test_fitted_attributes(make):
    model = make(random_state=0).fit(plane(2, -2.5, event="<"))
    assert (model.samples_.sum(1) / 2**0.5 < -2.5).all()
    assert (np.diff(model.levels_) <= 0).all()
    if not hasattr(model, "explorer"):
        assert np.prod(model.diagnostics_["survival"]) == pytest.approx(model.estimate().value)
    assert len({len(column) for column in model.diagnostics_.values()}) == 1
    result = model.estimate()
    assert model.score() == pytest.approx(-np.log(result.relative_error**2 * result.n_evaluations))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 1


@each_estimator
def test_rtol_is_met(make):
    model = make(rtol=0.03, random_state=0)
    assert assert_holds(model, MILD, stats.norm.sf(2.5)).relative_error <= 0.03


def test_rtol_keeps_drawing_when_the_first_draws_miss():
    model = rk.CrudeMonteCarlo(n_samples=500, rtol=0.3, random_state=0)
    assert_holds(model, plane(1, 3.7), stats.norm.sf(3.7))


def test_hopeless_rtol_stops_at_once():
    with pytest.warns(rk.EstimateWarning, match="rtol"):
        result = rk.AdaptiveSplitting(rtol=1e-9, random_state=0).fit(MILD).estimate()
    assert result.status == "budget"
    assert result.value > 0


@pytest.mark.parametrize("n_replicates", [3, 10])
@pytest.mark.slow
def test_replicates_are_covered(n_replicates):
    params = {"n_particles": 200, "n_replicates": n_replicates, "kernel": "pcn"}
    assert_coverage(estimates(rk.AdaptiveSplitting, plane(1, 2), 100, **params), stats.norm.sf(2))


@given(st.sampled_from(list(ON_PATHS)), st.integers(1, 9000))
def test_max_evaluations_is_never_passed(name, budget):
    score = Counted()
    model = ON_PATHS[name](max_evaluations=budget, random_state=budget)
    with pytest.warns(rk.EstimateWarning) as caught:
        result = model.fit(rk.Problem(rk.StandardNormal(2), score, 8)).estimate()
    assert "max_evaluations" in str(caught[0].message)
    assert len(score.rows) == result.n_evaluations <= budget
    assert result.status == "budget"
    assert result.low <= stats.norm.sf(8) <= result.high


def test_budget_keeps_the_finished_replicates():
    whole = rk.AdaptiveSplitting(n_replicates=2, random_state=0).fit(MILD)
    model = clone(whole).set_params(n_replicates=5, max_evaluations=whole.n_evaluations_ + 500)
    with pytest.warns(rk.EstimateWarning, match="budget"):
        assert model.fit(MILD).estimate().value == whole.estimate().value


@each_estimator
def test_max_time_interrupts_a_slow_batch(make):
    problem = rk.Problem(
        rk.StandardNormal(1), lambda x: time.sleep(0.01) or x[0], 6, vectorized=False
    )
    with pytest.warns(rk.EstimateWarning, match="max_time"):
        result = make(max_time=0.1).fit(problem).estimate()
    assert result.status == "budget"
    assert result.n_evaluations < 50


@pytest.mark.parametrize("make", [rk.AdaptiveSplitting, rk.LastParticle, rk.FixedLevelSplitting])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_levels(make):
    def peak(threshold):
        tracemalloc.start()
        make(n_particles=2000, random_state=0).fit(
            rk.Problem(rk.StandardNormal(40), first, threshold)
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    make(n_particles=2000).fit(plane(40, 2))  # loads the compiled code
    assert peak(8) < 1.75 * peak(3)  # five times the levels


BAD = [
    (rk.AdaptiveSplitting, "n_particles", 1),
    (rk.AdaptiveSplitting, "n_particles", 10.5),
    (rk.AdaptiveSplitting, "survival", 1),
    (rk.AdaptiveSplitting, "recycle", "no"),
    (rk.AdaptiveSplitting, "n_steps", 0),
    (rk.AdaptiveSplitting, "kernel", "pnc"),
    (rk.AdaptiveSplitting, "kernel", rk.PCN),
    (rk.AdaptiveSplitting, "random_state", -1),
    (rk.AdaptiveSplitting, "rtol", 0),
    (rk.LastParticle, "batch_size", 1001),
    (rk.LastParticle, "max_time", float("nan")),
    (rk.FixedLevelSplitting, "levels", [2, 1]),
    (rk.FixedLevelSplitting, "levels", [1, 9]),
    (rk.FixedLevelSplitting, "levels", 3),
    (rk.FixedLevelSplitting, "scheme", "fixed"),
    (rk.CrudeMonteCarlo, "n_samples", 0),
    (rk.CrudeMonteCarlo, "n_replicates", True),
    (rk.CrudeMonteCarlo, "max_evaluations", -5),
]


@pytest.mark.parametrize(("make", "name", "value"), BAD)
def test_bad_parameter_is_named_before_any_evaluation(make, name, value):
    score = Counted()
    with pytest.raises((ValueError, TypeError), match=name):
        make(**{name: value}).fit(rk.Problem(rk.StandardNormal(1), score, 3))
    assert not score.batches


def test_bad_calls():
    with pytest.raises(NotFittedError):
        rk.LastParticle().estimate()
    with pytest.raises(TypeError, match="problem"):
        rk.LastParticle().fit(np.zeros((5, 2)))
    with pytest.raises(ValueError, match="step"):
        rk.LastParticle(kernel=rk.PCN(1.5)).fit(MILD)
    model = rk.CrudeMonteCarlo(random_state=0).fit(MILD)
    with pytest.raises(ValueError, match="exactly one"):
        model.estimate(1, 0.1)
    with pytest.raises(ValueError, match="confidence_level"):
        model.estimate(confidence_level=95)


def test_progress_bar_shows_on_long_runs(capsys):
    problem = rk.Problem(rk.StandardNormal(1), lambda x: time.sleep(0.1) or x[:, 0], 2)
    rk.AdaptiveSplitting(verbose=True, random_state=0).fit(problem)
    assert "evaluations" in capsys.readouterr().err


def test_tools_can_walk_every_public_class():
    classes = [own for name in rk.__all__ if isinstance(own := getattr(rk, name), type)]
    assert rk.FORM in classes
    for kind in classes:
        assert all(hasattr(kind, name) for name in dir(kind) if name != "__abstractmethods__")
