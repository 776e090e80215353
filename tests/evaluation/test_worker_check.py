"""Other processes compute what this one does, or the fit is refused."""

import copy
import functools
import pickle
import sys

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import assert_holds, assert_same_fit, first, plane

slow = pytest.mark.slow
CAPACITY = stats.Normal(mu=5.0, sigma=1.0)


class Forgetful:
    """A value that a pickle loses, as a module's is when a worker imports that anew."""

    def __init__(self, value, default):
        self.value, self.default = value, default

    def __reduce__(self):
        return type(self), (self.default, self.default)


@pytest.fixture(autouse=True)
def by_value():
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def test_a_normal_keeps_its_parameters_in_a_pickled_problem():
    problem = rk.Problem({"a": CAPACITY, "b": 2 * CAPACITY}, functools.partial(np.sum, axis=1), 20)
    for twin in pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem):
        assert [own.mean() for own in twin.inputs.marginals] == [5, 10]


def test_a_pickled_surrogate_predicts_alike():
    model = rk.ActiveLearning(n_samples=40, random_state=0).fit(rk.Problem([CAPACITY], first, 8))
    assert pickle.loads(pickle.dumps(model.regressor_)).predict([[7.0]]) == pytest.approx(7, 1e-3)


@slow
@pytest.mark.parametrize("where", ["score", "conditional input"])
def test_a_normal_reaches_the_workers(where):
    capacity = CAPACITY
    problem = rk.Problem(rk.StandardNormal(1), lambda x: capacity.cdf(2 * x[:, 0]), 0.5)
    if where != "score":
        problem = rk.Problem(
            {"a": stats.norm(), "b": lambda a: capacity.cdf(2 * a)}, lambda a, b: b, 0.5
        )
    assert_holds(rk.CrudeMonteCarlo(n_jobs=2, random_state=0), problem, stats.norm.sf(2.5))


def with_lost_value(kind):
    lost = Forgetful(3.0, 3.5)
    if kind == "paths":
        up = Forgetful(0.3, 0.33)
        step, score = (
            (lambda x, rng: x + 2 * (rng.random(x.shape) < up.value) - 1),
            lambda x: x[:, 0],
        )
        return rk.PathProblem([1.0], step, score, 12, stop=lambda x: x[:, 0] == 0)
    scores = {
        "tiny units": lambda x: 1e-15 * (x[:, 0] - lost.value),
        "in the tail": lambda x: x[:, 0] - 3 + (x[:, 0] - 2.8).clip(0) * lost.value,
        "pass or fail": lambda x: x[:, 0] > lost.value,
    }
    return rk.Problem(rk.StandardNormal(2), scores[kind], 0)


@slow
@pytest.mark.parametrize("kind", ["tiny units", "in the tail", "pass or fail", "paths"])
@pytest.mark.parametrize("n_replicates", [1, 2])
def test_any_other_loss_is_refused(kind, n_replicates):
    model = rk.AdaptiveSplitting(n_jobs=2, n_replicates=n_replicates, random_state=0)
    with pytest.raises(ValueError, match="workers don't compute what this process does"):
        model.fit(with_lost_value(kind))


@slow
def test_rounding_and_noise_are_not_blamed_on_the_workers():
    error, model = Forgetful(0.0, 1e-9), rk.CrudeMonteCarlo(n_jobs=2, random_state=0)
    rounded = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0] * (1 + error.value), 2)
    assert_holds(model, rounded, stats.norm.sf(2))
    noisy = rk.Problem(rk.StandardNormal(1), lambda x: np.random.default_rng().normal(x[:, 0]), 2)
    with pytest.warns(rk.EstimateWarning, match="not deterministic"):
        model.fit(noisy)


@slow
def test_the_check_is_outside_the_count():
    problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], 3)
    fits = [rk.ActiveLearning(n_samples=40, n_jobs=n, random_state=0).fit(problem) for n in (1, 2)]
    assert_same_fit(*fits)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e18])
def test_a_changed_or_noisy_score_is_seen_in_any_units(unit, tmp_path):
    def problem(factor):
        return rk.Problem(rk.StandardNormal(1), lambda x: factor() * unit * x[:, 0], 2 * unit)

    def walk(factor):
        step = lambda x, rng: x + factor * unit * rng.random(x.shape)  # noqa: E731
        return rk.PathProblem([0.0], step, first, 2 * unit, horizon=3)

    for name, one, other in (
        ("a", problem(lambda: 1), problem(lambda: 1.01)),
        ("b", walk(1), walk(1.0001)),
    ):
        model = rk.AdaptiveSplitting(n_particles=500, checkpoint=tmp_path / name, random_state=0)
        assert model.fit(one).estimate() == model.fit(one).estimate()
        with pytest.raises(ValueError, match="other values"):
            model.fit(other)
    with pytest.warns(rk.EstimateWarning, match="not deterministic"):
        rk.CrudeMonteCarlo().fit(problem(lambda: np.random.default_rng().uniform(1, 1.01)))


@pytest.mark.parametrize("kind", [rk.SplittingImportanceSampling, rk.AdaptiveSplitting])
def test_numpys_error_settings_apply_to_the_users_functions_alone(kind, monkeypatch):
    monkeypatch.setattr("rarekit._isolation._QUIET", {"all": "ignore"})
    seen = set()
    problem = rk.Problem(
        rk.StandardNormal(2), lambda x: seen.add(np.geterr()["under"]) or x[:, 0], 9
    )
    with np.errstate(all="raise"):
        kind(random_state=0, scout=False).fit(problem)
        kind(random_state=0).fit(plane(2, 30))
    assert seen == {"raise"}
