"""Scores with atoms, which no estimator is told about."""

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import assert_holds, each_splitting

PLANE = rk.StandardNormal(2)
SF = stats.norm.sf

CASES = {
    "floor": (
        rk.Problem(rk.StandardNormal(30), lambda x: np.floor(x.sum(1) / 30**0.5), 5, event=">="),
        SF(5),
    ),
    "sentinel": (
        rk.Problem(PLANE, lambda x: np.where(x[:, 1] < 1.5, -1e100, x[:, 0]), 4),
        SF(4) * SF(1.5),
    ),
    "minus-infinity": (
        rk.Problem(PLANE, lambda x: np.where(x[:, 0] > 3, x[:, 0], -np.inf), 4),
        SF(4),
    ),
    "infinity": (rk.Problem(PLANE, lambda x: np.where(x[:, 0] > 3, np.inf, x[:, 0]), 9), SF(3)),
    "rounded": (rk.Problem(PLANE, lambda x: x[:, 0].round(1), -4, event="<"), SF(4.05)),
    "indicator": (rk.Problem(PLANE, lambda x: x[:, 0] > 3, 0.5), SF(3)),
}


@each_splitting
@pytest.mark.parametrize(("problem", "truth"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_probability(make, problem, truth):
    assert_holds(make(random_state=0), problem, truth)


@each_splitting
@pytest.mark.parametrize(("event", "quantile"), [(">", 3), (">=", 3), ("<", -4), ("<=", -4)])
def test_quantile_is_the_first_value_strictly_passed_that_seldom(make, event, quantile):
    problem = rk.Problem(PLANE, lambda x: np.floor(x[:, 0]), probability=2e-4, event=event)
    model = make(random_state=0).fit(problem)
    result = model.estimate()
    assert (result.low, result.value, result.high) == (quantile,) * 3
    edge = quantile + (0 if event.endswith("=") else np.sign(quantile))
    assert np.abs(np.floor(model.samples_[:, 0])).min() == abs(edge)


@each_splitting
def test_quantile_at_the_top_of_a_clipped_score(make):
    problem = rk.Problem(PLANE, lambda x: np.minimum(x[:, 0], 3), probability=1e-5)
    result = make(random_state=0, patience=20_000).fit(problem).estimate()
    assert (result.value, result.status) == (3, "ok")
