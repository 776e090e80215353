"""Any of scikit-learn's regressors serves, or is refused before the first evaluation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    MultiTaskLasso,
    RidgeCV,
)
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rarekit as rk
from support import Counted, assert_holds, assert_same_fit

INPUTS = {"strength": stats.norm(10, 1), "load": stats.norm(5, 1)}
MARGIN = rk.Problem(INPUTS, lambda strength, load: strength - load, 0, event="<")
TRUTH = stats.norm.sf(5 / 2**0.5)


def by_name(*columns):
    return make_pipeline(ColumnTransformer([("", StandardScaler(), columns)]), LinearRegression())


def learner(regressor, **params):
    return rk.ActiveLearning(**{"n_samples": 60, "random_state": 0} | params, regressor=regressor)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "regressor",
    [
        RidgeCV(cv=10),
        pytest.param(StackingRegressor([("own", LinearRegression())]), marks=pytest.mark.slow),
        by_name("load", "strength"),
        pytest.param(
            TransformedTargetRegressor(GaussianProcessRegressor()), marks=pytest.mark.slow
        ),
        pytest.param(KNeighborsRegressor(10), marks=pytest.mark.slow),
        pytest.param(RadiusNeighborsRegressor(2), marks=pytest.mark.slow),
    ],
    ids=lambda regressor: type(regressor).__name__,
)
def test_regressors_with_needs_of_their_own(regressor):
    model = learner(regressor, n_samples=120)
    estimate = model.fit(MARGIN).estimate(confidence_level=0.9999)
    assert estimate.low < TRUTH < estimate.high and type(model.regressor_) is type(regressor)


@pytest.mark.parametrize(
    "regressor", [MultiTaskLasso(), LogisticRegression(), GammaRegressor(), by_name("laod")]
)
def test_one_that_cannot_serve_is_refused_by_name(regressor):
    score = Counted()
    with pytest.raises(ValueError, match=f"regressor={type(regressor).__name__}"):
        learner(regressor).fit(rk.Problem(INPUTS, score, 0, event="<"))
    assert not score.batches


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_kriging_stands_in_if_the_true_scores_cannot_be_fitted():
    problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], 4)
    with pytest.warns(UserWarning, match="kriging stood in"):
        assert_holds(learner(GammaRegressor()), problem, stats.norm.sf(4))


@pytest.mark.filterwarnings("ignore")
def test_shuffled_folds_follow_the_seed():
    regressor = make_pipeline(RidgeCV(np.geomspace(0.01, 100, 9), cv=KFold(2, shuffle=True)))
    problem, before = rk.get_problem("RP22"), np.random.get_state()[2]
    assert_same_fit(*(learner(regressor, n_samples=40).fit(problem) for _ in range(2)))
    assert np.random.get_state()[2] == before and regressor[0].cv.random_state is None


@pytest.mark.parametrize("regressor", [None, LinearRegression(), by_name("load", "strength")])
def test_the_fitted_regressor_takes_a_frame_by_name(regressor):
    fitted = pickle.loads(pickle.dumps(learner(regressor).fit(MARGIN).regressor_))
    frame = pd.DataFrame({"load": [6.0], "note": ["a"], "strength": [9.0]})
    for given in frame, [[9.0, 6.0]], pd.DataFrame([[9.0, 6.0]]):
        assert fitted.predict(given) == pytest.approx(3, abs=0.01)
    with pytest.raises(ValueError, match="no column 'load'"):
        fitted.predict(frame.rename(columns={"load": "weight"}))
