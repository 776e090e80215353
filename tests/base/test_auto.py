"""The estimator that chooses another."""

import time

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import rarekit as rk
from support import Counted, assert_holds, first, plane

RUIN = rk.get_problem("queue", capacity=10)
FAIR = rk.Problem(rk.Bernoulli([0.5] * 30), lambda x: x.sum(axis=1), 25.5)


class Exponential:
    def sample(self, n, rng):
        return rng.exponential(size=(n, 1))


def auto(**params):
    return rk.AutoEstimator(**{"random_state": 0} | params)


@pytest.mark.parametrize(
    ("problem", "truth", "budget", "kind"),
    [
        (plane(3, 5), stats.norm.sf(5), 100, rk.ActiveLearning),
        (plane(3, 5), stats.norm.sf(5), 1500, rk.FORM),
        (plane(3, 5), stats.norm.sf(5), None, rk.SplittingImportanceSampling),
        (plane(400, 4), stats.norm.sf(4), 8000, rk.SplittingImportanceSampling),
        (plane(400, 4, gradient=lambda x: 0.05 + 0 * x), stats.norm.sf(4), 400, rk.FORM),
        (rk.get_problem("network"), 2.0008e-8, 5000, rk.SplittingImportanceSampling),
        (FAIR, stats.binom.sf(25, 30, 0.5), 50_000, rk.AdaptiveSplitting),
        (RUIN, RUIN.reference, 100_000, rk.AdaptiveSplitting),
        (rk.Problem(Exponential(), first, 4), np.exp(-4), 5000, rk.CrudeMonteCarlo),
    ],
)
def test_it_ends_within_the_budget_and_says_why(problem, truth, budget, kind):
    model = auto(max_evaluations=budget)
    estimate = assert_holds(model, problem, truth)
    assert estimate.n_evaluations <= (budget or np.inf)
    assert type(model.estimator_) is kind
    assert model.reason_.startswith(kind.__name__)
    assert model.estimator_.estimate() == model.estimate()


@pytest.mark.slow
def test_large_budget_goes_to_a_tested_approximation():
    problem, model = rk.get_problem("RP53"), auto(max_evaluations=12_000)
    assert assert_holds(model, problem, problem.reference).relative_error < 0.005
    assert "importance sampling agreed" in model.reason_


@pytest.mark.parametrize("problem", [RUIN, rk.get_problem("RP107")])
def test_rtol_is_met(problem):
    assert assert_holds(auto(rtol=0.04), problem, problem.reference).relative_error <= 0.04


def test_rtol_past_the_budget_says_so():
    with pytest.warns(rk.EstimateWarning, match="too small to reach rtol"):
        estimate = auto(rtol=0.001, max_evaluations=20_000).fit(RUIN).estimate()
    assert estimate.status == "budget"
    assert estimate.value > 0


@pytest.mark.slow
def test_slow_score_gets_few_runs():
    problem = rk.Problem(
        rk.StandardNormal(2), lambda x: time.sleep(0.03) or x[0], 4, vectorized=False
    )
    rk.ActiveLearning(n_samples=40).fit(plane(2, 1))  # loads the compiled code
    model = auto(max_time=10)
    assert_holds(model, problem, stats.norm.sf(4))
    assert type(model.estimator_) is rk.ActiveLearning


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@settings(max_examples=8)
@given(st.integers(1, 90))
def test_tiny_budget_is_never_passed(budget):
    score = Counted()
    model = auto(max_evaluations=budget).fit(rk.Problem(rk.StandardNormal(2), score, 3))
    assert len(score.rows) == model.n_evaluations_ <= budget


def test_checkpoint_goes_on_under_a_larger_budget(tmp_path):
    score = Counted()
    problem = rk.Problem(rk.StandardNormal(2), score, 4)
    model = auto(max_evaluations=60, checkpoint=tmp_path / "run")
    rough = model.fit(problem).estimate()
    finer = assert_holds(model.set_params(max_evaluations=200), problem, stats.norm.sf(4))
    assert finer.relative_error < rough.relative_error
    assert len(score.rows) == 200 + 1  # one more, to know the problem again


@pytest.mark.parametrize("problem", [RUIN, FAIR, plane(400, 3)])
def test_checkpoint_of_any_method_opens(problem, tmp_path):
    model = auto(max_evaluations=20_000, checkpoint=tmp_path / "run")
    assert model.fit(problem).estimate() == model.fit(problem).estimate()


def test_other_estimators_point_to_it():
    with pytest.warns(rk.EstimateWarning, match="AutoEstimator"):
        rk.AdaptiveSplitting(max_evaluations=300).fit(plane(2, 5))


@pytest.mark.slow
def test_a_rival_that_warns_and_finds_more_is_not_overruled():
    """Any one of 40 Pareto losses makes the event, and FORM finds only some of them."""
    problem = rk.Problem(rk.StandardNormal(40), lambda z: (stats.norm.sf(z) ** -0.75).sum(1), 1e7)
    with pytest.warns(rk.EstimateWarning, match="still finding more"):
        model = rk.AutoEstimator(max_evaluations=20_000, random_state=0).fit(problem)
    assert isinstance(model.estimator_, rk.SplittingImportanceSampling)
