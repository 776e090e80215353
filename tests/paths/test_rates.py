"""`TransitionRate`, against mean times from linear systems."""

import json
import warnings

import numba
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import exact_processes
import rarekit as rk
from support import (
    FALSE_ALARM,
    assert_coverage,
    assert_same_fit,
    each_splitting,
    first,
    quiet_fits,
    random_walk,
)

slow = pytest.mark.slow
WELL = rk.get_problem("double-well", beta=8, dt=0.05, at_home=True)
STEPS = exact_processes.double_well_mean_steps(8, 0.05)


def rate(n_particles=2000, **options):
    return rk.TransitionRate(
        rk.AdaptiveSplitting(n_particles=n_particles), **{"random_state": 0} | options
    )


def assert_time(model, problem, truth):
    time = model.fit(problem).mean_time(confidence_level=1 - FALSE_ALARM)
    assert time.status == "ok" and time.low < truth < time.high and time.relative_error < 0.4


def like_well(**changes):
    given = {key: getattr(WELL, key) for key in ("start", "step", "score", "threshold", "stop")}
    return rk.PathProblem(**given | changes)


@each_splitting
def test_mean_time(make):
    assert_time(rk.TransitionRate(make(), 0.05, random_state=0), WELL, 0.05 * STEPS)


def test_units_curve_report_and_file(tmp_path):
    in_steps, model = rate().fit(WELL), rate(dt=1e-15).fit(WELL)
    found, time = model.estimate(), model.mean_time()
    assert found.value == pytest.approx(1e15 * in_steps.estimate().value)
    assert (time.value, time.low, time.high) == pytest.approx(
        np.reciprocal([found.value, found.high, found.low]), rel=1e-9, abs=0
    )
    near, far = model.mean_time([-0.3, 0.9])
    assert near.high < far.low and far == time and found.value < model.flux_
    assert model.tail_curve()["log_value"][-1] == pytest.approx(found.log_value)
    assert "rate of score >= 0.9" in repr(model.summary()) and "Mean time" in repr(model.summary())
    assert "rate" in rk.TailDisplay.from_estimator(model, ax=Figure().subplots()).ax_.get_ylabel()
    rk.save(model, tmp_path / "result")
    assert rk.load(tmp_path / "result").mean_time() == time
    for ask in lambda: model.estimate(probability=0.1), model.reliability_index:
        with pytest.raises(ValueError, match="does not apply to a rate"):
            ask()


def test_extinction_with_replicates():
    problem = rk.get_problem("extinction", capacity=40, at_home=True)
    assert_time(rate(300, n_replicates=3), problem, exact_processes.extinction_mean_steps(40))


@pytest.mark.parametrize(
    "jit", [pytest.param(numba.njit, marks=slow), lambda f: f], ids=["numba", "python"]
)
def test_dynamics_of_one_state(jit):
    step = jit(lambda x, rng: x - 0.2 * x * (x * x - 1) + (0.1 / 8) ** 0.5 * rng.standard_normal())
    problem = rk.PathProblem(
        -1.0, step, jit(lambda x: x), 0.9, stop=jit(lambda x: x <= -0.9), vectorized=False
    )
    assert_time(rate(500), problem, STEPS)


@slow
@pytest.mark.parametrize("is_inside", [True, False])
def test_slow_hidden_variable_with_a_learnt_coordinate(is_inside):
    problem, truth = exact_processes.hidden_drive()
    model = rate(8000)
    if is_inside:
        model.estimator = make_pipeline(rk.LearnCoordinate(), model.estimator)
    else:
        problem = rk.LearnCoordinate(random_state=0).fit_transform(problem)
    assert_time(model, problem, truth)
    assert model.warm_up_ > 150


def test_clock_in_the_state_is_no_memory():
    problem = like_well(
        start=[-1.0, 0.0],
        step=lambda x, rng: np.column_stack([WELL.step(x[:, :1], rng), x[:, 1] + 1]),
    )
    assert_time(rate(1000), problem, STEPS)


def test_shallow_well_warns():
    with pytest.warns(rk.EstimateWarning, match="not metastable"):
        rate().fit(rk.get_problem("double-well", beta=1.5, dt=0.05, at_home=True))


@slow
@pytest.mark.parametrize("growth", [1.0, 1.0002], ids=["frozen", "ageing"])
def test_home_that_never_settles_warns(growth):
    def start(n, rng):
        return np.column_stack(
            [np.full(n, -1.0), rng.uniform(0.6, 1.2, n) if growth == 1 else np.full(n, 0.2)]
        )

    def step(x, rng):
        drift = x[:, 0] - 0.2 * x[:, 0] * (x[:, 0] ** 2 - 1)
        return np.column_stack(
            [drift + 0.1 * x[:, 1] * rng.standard_normal(len(x)), np.minimum(growth * x[:, 1], 1.5)]
        )

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate(1600).fit(like_well(start=start, step=step))
    assert any("not metastable" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("share", [0.02, 0.8])
def test_budget_and_checkpoint(share, tmp_path):
    whole = rate().fit(WELL)
    model = rate(max_evaluations=int(share * whole.n_evaluations_), checkpoint=tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):
        time = model.fit(WELL).mean_time()
    assert (
        time.status == "budget" and time.low < STEPS and time.n_evaluations <= model.max_evaluations
    )
    assert_same_fit(model.set_params(max_evaluations=None).fit(WELL), whole)


@slow
def test_workers_and_a_search():
    model = rate(n_replicates=2)
    assert_same_fit(clone(model).set_params(n_jobs=2).fit(WELL), model.fit(WELL))
    search = rk.SplittingSearchCV(rate(), {"estimator__survival": [0.1, 0.3]}).fit(WELL)
    assert search.estimate().status == "ok"


def test_seed_of_the_inner_estimator():
    inner = rk.AdaptiveSplitting(n_particles=2000, random_state=0)
    assert rk.TransitionRate(inner).fit(WELL).estimate() == rate().fit(WELL).estimate()


def test_command_line(cli, tmp_path):
    words = "double-well --at-home --beta 8 --dt 0.05 --method transition-rate --seed 0"
    words += " --n-particles 2000"
    code, out, _ = cli("run", *words.split(), "--json", "-o", tmp_path / "result")
    expected = rate(dt=0.05).fit(WELL)
    assert code == 0 and json.loads(out)["mean_time"] == expected.mean_time().value
    assert "mean time" in cli("show", tmp_path / "result")[1]


@pytest.mark.parametrize(
    ("model", "problem", "message"),
    [
        (rate(), random_walk(5), "start at home"),
        (rate(), like_well(stop=None), "needs a stop"),
        (rate(), like_well(horizon=10), "horizon does not apply"),
        (rate(), like_well(when="end"), "when='end' does not apply"),
        (rate(), like_well(threshold=None, probability=0.1), "probability does not apply"),
        (rate(), rk.Problem(rk.StandardNormal(1), first, 1), "needs a PathProblem"),
        (rate(dt=0), WELL, "dt must be"),
        (rk.TransitionRate(rk.FORM()), WELL, "must be a splitting estimator"),
        (rk.TransitionRate(rk.LastParticle(rtol=0.1)), WELL, "give rtol to TransitionRate"),
        pytest.param(
            rate(100),
            like_well(stop=lambda x: x[:, 0] < 0.5, step=lambda x, rng: x),
            "left the set",
            marks=slow,
        ),
    ],
)
def test_refusals(model, problem, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(problem)


@slow
def test_intervals_hold():
    assert_coverage([estimate for _, estimate in quiet_fits(rate, WELL, 200)], 1 / STEPS)
