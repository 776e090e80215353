"""`LearnCoordinate`, on processes whose score is a poor guide."""

import pickle
import warnings

import numba
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import exact_clocks
import exact_processes
import rarekit as rk
from rarekit._base import checkpoint
from rarekit._coordinates import CommittorFit
from rarekit._coordinates.linear_model import LinearCommittor
from support import (
    FALSE_ALARM,
    assert_coverage,
    assert_holds,
    assert_same_fit,
    estimates,
    random_walk,
)

slow = pytest.mark.slow
QUEUES = {"arrival": 1, "first": 1.5, "second": 4, "capacity": 12}


def assert_learns(problem, truth, error, regressor=None, n_particles=3000, **options):
    """`error` is one that climbing the score is far from."""
    learner = rk.LearnCoordinate(regressor, random_state=0, **options)
    pipeline = make_pipeline(learner, rk.AdaptiveSplitting(n_particles=n_particles, random_state=0))
    estimate = pipeline.fit(problem)[-1].estimate(confidence_level=1 - FALSE_ALARM)
    assert learner.is_learnt_ and problem.coordinate is None
    assert estimate.low < truth < estimate.high and estimate.relative_error < error
    return pipeline


def test_inertia_and_its_plot():
    problem = rk.get_problem("inertia")
    pipeline = assert_learns(problem, problem.reference, 0.35)
    still, moving = pipeline[0].coordinate_(np.array([[2.0, 0.0], [2.0, 3.0]]), np.array([30, 30]))
    assert moving > still + 5
    display = rk.CoordinateDisplay.from_estimator(pipeline, ax=Figure().subplots())
    assert display.names[:2] == ["state[0]", "state[1]"] and np.ptp(display.values) > 5
    display = rk.CoordinateDisplay.from_estimator(pipeline[0], ax=Figure().subplots(), columns=[1])
    assert display.names[0] == "step"


def test_queues_within_a_budget():
    problem, counts = rk.get_problem("tandem", **QUEUES), []
    step, problem.step = problem.step, lambda x, rng: counts.append(len(x)) or step(x, rng)
    pipeline = assert_learns(
        problem,
        exact_processes.tandem_overflow(**QUEUES),
        0.25,
        n_particles=1500,
        max_evaluations=50_000,
    )
    assert pipeline[0].n_evaluations_ == sum(counts) - pipeline[1].n_evaluations_ <= 50_000


@slow
@pytest.mark.parametrize("when", ["ever", "end"])
def test_twenty_numbers_in_mixed_units(when):
    problem = exact_processes.masses(when=when, units=np.geomspace(1e-3, 1e3, 20))
    assert_learns(problem, problem.reference, 0.35)


@slow
@pytest.mark.parametrize("change", ["steep and downward", "pass or fail"])
def test_score_on_any_scale(change):
    plain = rk.get_problem("inertia")
    question = {"score": lambda x: x[:, 0] >= plain.threshold, "threshold": 1}
    if change == "steep and downward":
        question = {
            "score": lambda x: np.exp(-3 * x[:, 0]),
            "threshold": np.exp(-3 * plain.threshold),
            "event": "<",
        }
    assert_learns(
        rk.PathProblem(plain.start, plain.step, horizon=40, **question), plain.reference, 0.35
    )


@slow
def test_clock_in_the_state_never_passes_the_horizon():
    assert_learns(exact_clocks.seasons(), 1e-6, 0.35)


@slow
@pytest.mark.parametrize(
    "regressor",
    [ExtraTreesRegressor(10), KNeighborsRegressor(), make_pipeline(PolynomialFeatures(3), Ridge())],
    ids=["trees", "neighbours", "cubic"],
)
def test_any_regressor(regressor):
    problem, truth = rk.get_problem("tandem", **QUEUES), exact_processes.tandem_overflow(**QUEUES)
    assert assert_learns(problem, truth, 0.25, regressor)[0].regressor_ is not regressor


@slow
@pytest.mark.parametrize("jit", [numba.njit, lambda f: f], ids=["numba", "python"])
def test_dynamics_of_one_state(jit):
    def step(x, rng):
        speed = 0.955 * x[1] - 0.15 * x[0] + 0.3 * rng.standard_normal()
        return x[0] + 0.15 * speed, speed

    plain = rk.get_problem("inertia")
    problem = rk.PathProblem(
        (0.0, 0.0), jit(step), jit(lambda x: x[0]), plain.threshold, horizon=40, vectorized=False
    )
    learner = assert_learns(problem, plain.reference, 0.5, n_particles=1500)[0]
    assert learner.coordinate_((2.0, 3.0), 30) > learner.coordinate_((2.0, 0.0), 30)


@pytest.mark.parametrize(
    ("problem", "options", "why"),
    [
        (random_walk(15), {}, "clearly better"),
        (random_walk(15), {"max_evaluations": 500}, "budget"),
        (random_walk(None, probability=1e-6), {}, "quantile"),
        (rk.PathProblem("a", lambda x, rng: x + "a", len, 5, vectorized=False), {}, "not vectors"),
        pytest.param(
            rk.get_problem("tandem", **QUEUES),
            {"regressor": DummyRegressor()},
            "clearly better",
            marks=slow,
        ),
        pytest.param(
            rk.PathProblem(
                [0.0], lambda x, rng: rng.random(x.shape), lambda x: x[:, 0], 2, horizon=9
            ),
            {},
            "no way",
            marks=slow,
        ),
    ],
)
def test_score_is_kept_and_it_says_so(problem, options, why):
    learner = rk.LearnCoordinate(random_state=0, **options)
    with pytest.warns(UserWarning, match=f"score is kept.*{why}"):
        assert learner.fit_transform(problem) is problem
    assert not learner.is_learnt_ and learner.n_evaluations_ <= options.get("max_evaluations", 1e6)


def test_learnt_coordinate_serves_a_quantile_and_a_checkpoint(tmp_path):
    problem = rk.get_problem("at-the-end", deviations=4.7534)
    learner = rk.LearnCoordinate(random_state=0).fit(problem)
    quantile = rk.PathProblem(
        problem.start, problem.step, problem.score, probability=1e-6, horizon=50, when="end"
    )
    assert_holds(
        rk.AdaptiveSplitting(n_particles=4000, random_state=0),
        learner.transform(quantile),
        problem.threshold,
    )
    model = rk.AdaptiveSplitting(n_particles=4000, random_state=0, checkpoint=tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):
        clone(model).set_params(max_evaluations=250_000).fit(learner.transform(problem))
    with pytest.raises(ValueError, match="other values"):
        model.fit(clone(learner).set_params(random_state=1).fit_transform(problem))
    model.fit(clone(learner).fit_transform(problem))
    assert_same_fit(model, clone(model).set_params(checkpoint=None).fit(learner.transform(problem)))


@slow
def test_workers_pickles_and_searches():
    problem = rk.get_problem("brownian", dt=0.5, barrier=8)
    with warnings.catch_warnings(action="ignore"):
        serial, spread = (rk.LearnCoordinate(random_state=0, n_jobs=n).fit(problem) for n in (1, 2))
        assert serial.coordinate_((3.0, 4.0), 0) == pickle.loads(pickle.dumps(spread)).coordinate_(
            (3.0, 4.0), 0
        )
        pipeline = make_pipeline(
            rk.LearnCoordinate(random_state=0),
            rk.AdaptiveSplitting(n_particles=2000, random_state=0),
        )
        search = GridSearchCV(
            pipeline, {"learncoordinate__max_evaluations": [10, None]}, cv=[([0], [0])]
        )
        assert search.fit([rk.get_problem("inertia")]).best_params_ == {
            "learncoordinate__max_evaluations": None
        }


@pytest.mark.parametrize(
    "limits",
    [
        {"max_evaluations": 1_500_000},
        pytest.param({"rtol": 0.15}, marks=slow),
        pytest.param({}, marks=slow),
    ],
)
def test_auto_estimator_learns(limits):
    model, problem = rk.AutoEstimator(random_state=0, **limits), rk.get_problem("inertia")
    assert assert_holds(model, problem, problem.reference).relative_error < 0.3
    assert "learnt" in model.reason_ and model.n_evaluations_ <= limits.get("max_evaluations", 1e7)


@pytest.mark.parametrize("name", ["at-the-end", pytest.param("tandem", marks=slow)])
def test_auto_estimator_resumes_its_learning(name, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LEAST_INTERVAL", 0)
    problem, calls = rk.get_problem(name, **QUEUES if name == "tandem" else {"deviations": 4}), []
    model = rk.AutoEstimator(max_evaluations=400_000, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        whole, step = clone(model).fit(problem), problem.step

        def interrupted_step(x, rng):
            calls.append(len(x))
            if len(calls) == 15:
                raise KeyboardInterrupt
            return step(x, rng)

        problem.step = interrupted_step
        with pytest.raises(KeyboardInterrupt):
            model.set_params(checkpoint=tmp_path / "run").fit(problem)
        assert_same_fit(model.fit(problem), whole)
    assert "learnt" in model.reason_


def test_command_line(cli):
    code, out, _ = cli("run", "inertia", "--learn-coordinate", "--n-particles", 3000, "--seed", 0)
    assert code == 0 and "A coordinate was learnt" in out


def test_refusals():
    with pytest.raises(TypeError, match="PathProblem"):
        rk.LearnCoordinate().fit(rk.get_problem("watermark"))
    with pytest.raises(TypeError, match="regressor"):
        rk.LearnCoordinate(Ridge).fit(random_walk(5))
    with pytest.raises(ValueError, match="max_evaluations"):
        rk.LearnCoordinate(max_evaluations=0).fit(random_walk(5))


@slow
@pytest.mark.parametrize("limits", [{}, {"max_evaluations": 200_000}])
def test_auto_estimator_with_a_random_clock_in_the_state(limits):
    problem = exact_clocks.births()
    assert problem.reference == pytest.approx(4.27e-7, rel=1e-3)
    results = estimates(rk.AutoEstimator, problem, 8, **limits)
    assert_coverage(results, problem.reference, high=1)
    assert all(0 < result.relative_error < 0.5 for result in results)


@slow
@pytest.mark.parametrize("is_piloted", [True, False])
def test_a_coordinate_that_leads_away_is_given_up(is_piloted, monkeypatch):
    at, problem = LinearCommittor.at, rk.get_problem("at-the-end", deviations=5)
    monkeypatch.setattr(LinearCommittor, "at", lambda *arguments: -at(*arguments))
    if not is_piloted:
        monkeypatch.setattr(CommittorFit, "_judge", lambda self, *_: self.learnt and self._end())
    model = rk.AutoEstimator(random_state=0)
    with warnings.catch_warnings(action="ignore"):
        assert_holds(model, problem, problem.reference)
    assert "learnt" not in model.reason_
