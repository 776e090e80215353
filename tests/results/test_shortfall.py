"""`expected_shortfall`, against closed forms."""

import json

import pytest
from scipy import stats

import rarekit as rk
from exact_inputs import SHORTFALLS, loan_defaults, normal_shortfall
from support import ALL, FALSE_ALARM, assert_coverage, each_estimator, first, plane, quiet_fits

SURE = 1 - FALSE_ALARM


def assert_shortfall(model, truth, width=0.15, **question):
    found = model.expected_shortfall(confidence_level=SURE, **question)
    assert found.low < truth < found.high < found.low + width * abs(truth), found
    assert found.status == "ok" and found.n_evaluations == model.n_evaluations_


@each_estimator
@pytest.mark.parametrize("event", [">", "<="])
def test_every_estimator_on_both_sides(make, event):
    model = make(random_state=0, n_replicates=2).fit(plane(2, probability=0.005, event=event))
    assert_shortfall(model, normal_shortfall(0.005) * (1 if event == ">" else -1))


@pytest.mark.parametrize("event", [">", ">="])
@pytest.mark.parametrize("kind", [rk.AdaptiveSplitting, rk.CrudeMonteCarlo])
def test_an_atom_at_the_quantile_is_split(kind, event):
    problem, truth = loan_defaults(event)
    assert truth == pytest.approx(6.008, abs=1e-3)
    assert_shortfall(kind(random_state=0).fit(problem), truth, 0.25)


@pytest.mark.parametrize("kind", [rk.FORM, rk.ActiveLearning])
def test_few_evaluations(kind):
    assert_shortfall(kind(random_state=0).fit(plane(2, probability=1e-5)), normal_shortfall(1e-5))


def test_other_probabilities_and_a_saved_result(tmp_path):
    model = ALL["adaptive"](random_state=0).fit(plane(2, 4))
    assert_shortfall(model, normal_shortfall(0.025), probability=0.025)
    rk.save(model, tmp_path / "result")
    assert rk.load(tmp_path / "result").expected_shortfall(0.01) == model.expected_shortfall(0.01)
    with pytest.raises(ValueError, match="needs a fit for a quantile"):
        model.expected_shortfall()
    with pytest.raises(ValueError, match="past the explored range"):
        model.expected_shortfall(1e-20)


def test_last_value_of_a_path():
    def step(x, rng):
        return x + rng.standard_normal(x.shape)

    problem = rk.PathProblem([0.0], step, first, probability=1e-3, horizon=4, when="end")
    assert_shortfall(rk.AdaptiveSplitting(random_state=0).fit(problem), 2 * normal_shortfall(1e-3))


def test_a_quantile_at_the_largest_value():
    problem = rk.Problem([stats.binom(3, 0.5)], first, probability=0.01)
    found = rk.CrudeMonteCarlo(random_state=0).fit(problem).expected_shortfall()
    assert found.low == found.value == 3 < found.high < 3.01


def test_a_tail_with_no_variance_warns():
    model = ALL["adaptive"](random_state=0).fit(
        rk.Problem([stats.cauchy()], first, probability=1e-4)
    )
    with pytest.warns(rk.EstimateWarning, match="no finite variance"):
        model.expected_shortfall()


def test_samples_of_a_mild_quantile_are_not_only_the_highest():
    model = rk.CrudeMonteCarlo(n_samples=500_000, random_state=0).fit(plane(1, probability=0.1))
    found = model.mean_given_event(confidence_level=SURE)
    assert found.low < normal_shortfall(0.1) < found.high


def test_report_and_command_line(cli):
    model = ALL["adaptive"](random_state=0).fit(plane(2, probability=1e-4))
    assert (
        f"{model.expected_shortfall().value:.3g}"[:3] in str(model.summary()).split("shortfall")[1]
    )
    assert "Expected shortfall" not in str(model.fit(plane(2, 3)).summary())
    words = "run", "linear", "--probability", 1e-4, "--n-particles", 1000, "--seed", 0, "--json"
    found = json.loads(cli(*words)[1])
    linear = rk.get_problem("linear")
    same = rk.AdaptiveSplitting(n_particles=1000, random_state=0)
    same.fit(rk.Problem(linear.inputs, linear.score, probability=1e-4, event=linear.event))
    assert found["expected_shortfall"] == pytest.approx(same.expected_shortfall().value)


@pytest.mark.slow
@pytest.mark.parametrize("make", [ALL["adaptive"], ALL["importance"]])
@pytest.mark.parametrize("case", SHORTFALLS[:2])
@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_intervals_hold(make, case):
    problem, truth = case()
    assert_coverage([m.expected_shortfall() for m, _ in quiet_fits(make, problem, 50)], truth)
