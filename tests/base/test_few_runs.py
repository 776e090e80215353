"""The estimators for costly scores keep the shared interface."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import rarekit as rk
from rarekit.plots._overview import save_overview
from support import Counted, assert_holds, assert_same_fit, first, plane, random_walk

MODELS = {
    "learning": rk.ActiveLearning(n_samples=60, random_state=0),
    "form": rk.FORM(random_state=0),
    "auto": rk.AutoEstimator(max_evaluations=60, random_state=0),
}
each = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
each_checked = pytest.mark.parametrize("model", [MODELS["learning"], MODELS["form"]])
PROBLEM, TRUTH = rk.Problem(rk.StandardNormal(2), first, 3), stats.norm.sf(3)


@each
@pytest.mark.slow
def test_workers_files_and_plots(model, tmp_path):
    before, fitted = np.random.get_state()[1].copy(), clone(model).fit(PROBLEM)
    assert np.array_equal(before, np.random.get_state()[1])
    with ThreadPoolExecutor(2) as executor:
        assert_same_fit(clone(model).set_params(executor=executor).fit(PROBLEM), fitted)
    rk.save(fitted, tmp_path / "result")
    for twin in rk.load(tmp_path / "result"), pickle.loads(pickle.dumps(fitted)):
        assert_same_fit(twin, fitted)
        assert twin.modes_[0].reliability_index == pytest.approx(3, abs=0.01)
    assert next(iter(fitted.rank_inputs())) == "x0"
    matplotlib.use("agg")
    save_overview(fitted, tmp_path / "overview.png")
    assert (tmp_path / "overview.png").stat().st_size


@each
@pytest.mark.slow
def test_replicates_on_processes(model):
    model = clone(model).set_params(n_replicates=2)
    model.max_evaluations = model.max_evaluations and 2 * model.max_evaluations
    assert_same_fit(clone(model).set_params(n_jobs=2).fit(PROBLEM), model.fit(PROBLEM))


@each
@pytest.mark.slow
def test_conformance(model):
    rk.testing.check_estimator(type(model)())


@each_checked
def test_rtol_grows_the_run(model):
    assert assert_holds(clone(model).set_params(rtol=0.02), PROBLEM, TRUTH).relative_error <= 0.02


@each_checked
def test_run_plans_within_its_budget(model):
    score = Counted()
    model = clone(model).set_params(n_samples=500, max_evaluations=110)
    assert_holds(model, rk.Problem(rk.StandardNormal(2), score, 3), TRUTH)
    assert len(score.rows) == model.n_evaluations_ <= 110


@each_checked
def test_other_points_of_the_tail(model):
    model = clone(model).fit(plane(2, 4))
    for threshold in 3.8, 4.1:
        estimate = model.estimate(threshold, confidence_level=0.9999)
        assert estimate.low < stats.norm.sf(threshold) < estimate.high


@each_checked
@pytest.mark.parametrize("problem", [random_walk(3), rk.Problem(rk.Bernoulli([0.1]), first, 0)])
def test_paths_and_bits_are_refused_by_name(model, problem):
    with pytest.raises(ValueError, match="use AutoEstimator"):
        clone(model).fit(problem)
