"""No evaluation is lost: neither those that the user gives, nor those of a checkpoint."""

import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import rarekit as rk
from support import Counted, assert_holds, assert_same_fit, plane

INPUTS = {"a": stats.norm(10, 2), "b": stats.uniform(0, 1)}
X = np.column_stack([np.linspace(2, 20, 24), np.random.default_rng(0).random(24)])


def learner(**params):
    return rk.ActiveLearning(**{"random_state": 0, "n_samples": 48} | params)


def test_given_evaluations_are_free_and_go_by_name():
    score = Counted()
    problem = rk.Problem(INPUTS, score, 18)
    model = learner().fit(problem, evaluated=(X, X[:, 0]))
    assert model.n_evaluations_ == len(score.rows) == 48
    assert np.array_equal(model.evaluations_[0], np.vstack([X, score.rows]))
    assert model.history_["probability"][0] == pytest.approx(stats.norm.sf(4), rel=0.3)
    frame = pd.DataFrame({"b": X[:, 1], "a": X[:, 0]})
    assert_same_fit(learner().fit(problem, evaluated=(frame, frame["a"])), model)


def test_given_parts_go_by_name():
    system = rk.series({"high": lambda x: 18 - x[:, 0], "low": lambda x: x[:, 0] - 3})
    problem, parts = rk.Problem(INPUTS, system, 0, event="<"), {"low": X[:, 0] - 3}
    model = learner(n_samples=100).fit(problem, evaluated=(X, parts | {"high": 18 - X[:, 0]}))
    assert np.allclose(model.parts_[:, 0], 18 - model.evaluations_[0][:, 0])
    assert [mode.name for mode in model.modes_] == ["low", "high"]


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_given_evaluations_of_another_model_do_not_mislead():
    model = learner(n_samples=200).fit(
        rk.Problem(INPUTS, Counted(), 18), evaluated=(X, X[:, 0] + 2)
    )
    estimate = model.estimate(confidence_level=0.9999)
    assert estimate.low < stats.norm.sf(4) < estimate.high


@pytest.mark.parametrize(
    ("evaluated", "message"),
    [
        (X, "pair"),
        ((X, X[:5, 0]), "a row for each"),
        ((X + 1, X[:, 0]), "can't give"),
        ((X, X), "no system"),
        ((X, np.nan * X[:, 0]), "on_error"),
        (({"a": X[:, 0], "bb": X[:, 1]}, X[:, 0]), "no column 'b'"),
    ],
)
def test_bad_evaluations_are_refused_before_any_evaluation(evaluated, message):
    score = Counted()
    with pytest.raises((TypeError, ValueError), match=message):
        learner().fit(rk.Problem(INPUTS, score, 18), evaluated=evaluated)
    assert not score.batches


@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_checkpoint_goes_on_to_more_evaluations(regressor, tmp_path):
    score, path = Counted(), tmp_path / "run"
    problem = rk.Problem(rk.StandardNormal(2), score, 4)
    model = learner(regressor=regressor, checkpoint=path, max_evaluations=21)
    with pytest.warns(rk.EstimateWarning):
        assert model.fit(problem).estimate().status == "budget"
    model.set_params(max_evaluations=None).fit(problem)
    assert len(score.rows) == 48 + 1  # one more, to know the problem again
    assert_same_fit(model, learner(regressor=regressor).fit(problem))
    paid, n_before = model.evaluations_[0], len(score.rows)
    assert_holds(model.set_params(n_samples=150), problem, stats.norm.sf(4))
    assert len(score.rows) - n_before == 150 - 48 + 1
    assert np.array_equal(model.evaluations_[0][:48], paid)
    with zipfile.ZipFile(path) as archive:
        assert b"pickle" not in archive.read("header.json").replace(b"allow_pickle", b"")
    with pytest.raises(ValueError, match="n_samples"):
        model.set_params(n_samples=100).fit(problem)
    with pytest.raises(ValueError, match="other values"):
        model.set_params(n_samples=200).fit(plane(2, 4))


def test_fit_that_is_stopped_in_its_check_has_an_estimate(tmp_path):
    model = learner(n_samples=200, max_evaluations=160, checkpoint=tmp_path / "run")
    with pytest.warns(rk.EstimateWarning, match="budget"):
        estimate = model.fit(plane(2, 4)).estimate(confidence_level=0.9999)
    assert estimate.low < stats.norm.sf(4) < estimate.high < 2 * estimate.low


def test_batches_keep_the_workers_busy():
    score = Counted()
    learner(batch_size=6, n_samples=60).fit(rk.Problem(rk.StandardNormal(2), score, 4))
    assert min(map(len, score.batches)) >= 6
    with ThreadPoolExecutor(9) as executor, pytest.warns(UserWarning, match="batch_size=9"):
        learner(executor=executor, n_jobs=9).fit(plane(2, 4))


@pytest.mark.parametrize("digits", [6, 7])
def test_derived_and_bounded_inputs_may_be_rounded(digits):
    inputs = {"outer": stats.norm(100.3, 0.01), "inner": stats.uniform(100 + 1 / 30, 0.1)}
    inputs |= {"pi": np.pi, "wall": lambda outer, inner: (outer - inner) / 2}
    problem = rk.Problem(inputs, lambda x: x[:, 3], 0.07, event="<")
    x = np.vstack([problem.inputs.from_normal(z) for z in (X / 10 - 0.5, [[0, -8]])])
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(x)
    with warnings.catch_warnings(action="ignore"):
        learner(n_samples=12).fit(problem, evaluated=(rounded, x[:, 3]))
    with pytest.raises(ValueError, match="wall = "):
        learner().fit(problem, evaluated=(rounded * [1, 1, 1, 1.1], x[:, 3]))
