"""Annealing the noise, against exact answers."""

import math

import numpy as np
import pytest
from scipy import special, stats

import rarekit as rk
from rarekit._annealing import annealing_within
from support import (
    FALSE_ALARM,
    ExactTail,
    assert_at_most,
    assert_coverage,
    assert_holds,
    assert_mean,
    plane,
    quiet_fits,
    silent_misses,
)


def count(p, least, dim=40, **options):
    bits = rk.Bernoulli([p] * dim, **options)
    return rk.Problem(bits, lambda x: x.sum(axis=1), least - 0.5)


def scaled(p, scale):
    return special.expit(special.logit(p) + math.log(scale))


def annealing(**params):
    return rk.NoiseAnnealing(**{"n_particles": 300, "n_steps": 20, "random_state": 0} | params)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


FIVE, FIVE_TRUTH = count(1e-3, 5), stats.binom.sf(4, 40, 1e-3)
CHANCES = np.random.default_rng(0).permutation(np.geomspace(1e-4, 1e-2, 24))
CUT_SETS = rk.Problem(rk.Bernoulli(CHANCES), lambda x: x.reshape(-1, 8, 3).min(2).max(1), 0.5)
CUT_SETS_TRUTH = -math.expm1(np.log1p(-CHANCES.reshape(8, 3).prod(1)).sum())
MIXED = rk.Bernoulli([1e-3] * 20 + [0.999] * 20)
CASES = {
    "count": (FIVE, FIVE_TRUTH),
    "cut sets": (CUT_SETS, CUT_SETS_TRUTH),
    "not monotone": (
        rk.Problem(FIVE.inputs, lambda x: (x.sum(1) == 5) & (x[:, 0] == 0), 0.5),
        0.999 * stats.binom.pmf(5, 39, 1e-3),
    ),
    "near one": (rk.Problem(rk.Bernoulli([0.999] * 40), FIVE.score, 35.5, event="<"), FIVE_TRUTH),
    "too few": (
        rk.Problem(rk.Bernoulli([0.2] * 100), FIVE.score, 2.5, event="<"),
        stats.binom.cdf(2, 100, 0.2),
    ),
    "both kinds": (rk.Problem(MIXED, lambda x: (x != (MIXED.p > 0.5)).sum(1), 4.5), FIVE_TRUTH),
    "sure bits": (rk.Problem(rk.Bernoulli([1e-3] * 40 + [0, 1]), FIVE.score, 5.5), FIVE_TRUTH),
    "common": (count(0.1, 6), stats.binom.sf(5, 40, 0.1)),
}


@pytest.mark.parametrize(("problem", "truth"), CASES.values(), ids=CASES)
def test_exact_answers(problem, truth):
    model = annealing()
    assert assert_holds(model, problem, truth).relative_error < 0.3
    assert ((problem.score(model.samples_) > problem.threshold) == (problem.event == ">")).all()


class Redraw(rk.Kernel):
    """It knows the bits' own probability, and nothing of the noise."""

    def propose(self, x, rng):
        return np.where(rng.random(x.shape) < 0.3, rng.random(x.shape) < 0.05, x)


@pytest.mark.parametrize("kernel", ["coordinate-refresh", "gibbs", Redraw()])
def test_other_kernels(kernel):
    model = annealing(kernel=kernel, n_steps=3 if kernel == "gibbs" else 30)
    assert_holds(model, count(0.05, 6, 12), stats.binom.sf(5, 12, 0.05))


def test_the_curve_against_the_noise(tmp_path):
    model = annealing(n_replicates=2).fit(FIVE)
    rk.save(model, tmp_path / "fit")
    scales = [1, 1.7, 8, model.noise_range_[1]]
    estimates = model.at_noise(scales, 1 - FALSE_ALARM)
    for scale, estimate in zip(scales, estimates, strict=True):
        assert holds(estimate, stats.binom.sf(4, 40, scaled(1e-3, scale)))
    assert model.at_noise(1) == model.estimate()
    assert rk.load(tmp_path / "fit").at_noise(8, 1 - FALSE_ALARM) == estimates[2]
    for scale in 0.9, 1e4:
        with pytest.raises(ValueError, match="outside the explored range"):
            model.at_noise(scale)


def test_the_curve_toward_lower_odds():
    estimate = annealing().fit(CASES["near one"][0]).at_noise(0.2, 1 - FALSE_ALARM)
    assert holds(estimate, stats.binom.cdf(35, 40, scaled(0.999, 0.2)))


def test_the_display():
    from matplotlib.figure import Figure

    display = rk.NoiseDisplay.from_estimator(annealing().fit(FIVE), ax=Figure().subplots())
    assert display.curve["scale"][0] == 1
    assert (display.curve["log_low"] < display.curve["log_high"]).all()
    with pytest.raises(ValueError, match="NoiseAnnealing"):
        rk.NoiseDisplay.from_estimator(rk.CrudeMonteCarlo(n_samples=100).fit(count(0.5, 1)))


def test_other_thresholds():
    model = annealing(n_particles=1000).fit(count(0.02, 7))
    assert holds(model.estimate(7.5, None, 1 - FALSE_ALARM), stats.binom.sf(7, 40, 0.02))
    for milder in {"threshold": 5.5}, {"probability": 0.01}:
        with pytest.raises(ValueError, match="before the explored range"):
            model.estimate(**milder)


def test_an_impossible_event_has_an_upper_bound():
    with pytest.warns(rk.EstimateWarning, match="not reached"):
        estimate = annealing(max_evaluations=20_000).fit(count(0.01, 41)).estimate()
    assert (estimate.status, estimate.value) == ("not-reached", 0)
    assert 3 / 20_000 < estimate.high < 1e-3


def test_an_event_on_both_sides_warns():
    problem = rk.Problem(rk.Bernoulli([0.5] * 60), lambda x: abs(x.sum(1) - 30), 18)
    with pytest.warns(rk.EstimateWarning, match="Both higher and lower"):
        annealing().fit(problem)


@pytest.mark.parametrize("dim", [30, 3000])
def test_a_hidden_common_cause_warns(dim):
    bits = rk.Bernoulli([0.3 / dim] * dim + [1e-9], sparse=True)
    problem = rk.Problem(bits, lambda x: x @ np.r_[np.ones(dim), 20] > 8, 0.5)
    with pytest.warns(rk.EstimateWarning, match="missed"):
        annealing().fit(problem)


def test_too_few_moves_warn():
    """Six bits matter, and a hundred others must be cleared on the way."""
    problem = rk.Problem(rk.Bernoulli([1e-3] * 200), lambda x: x[:, :6].all(axis=1), 0.5)
    with pytest.warns(rk.EstimateWarning) as caught:
        annealing(n_steps=1, scout=False).fit(problem)
    assert any("Poor mixing" in str(own.message) for own in caught)


@pytest.mark.parametrize("n_replicates", [1, 2])
def test_it_ends_within_a_budget(n_replicates):
    model = rk.NoiseAnnealing(max_evaluations=40_000, n_replicates=n_replicates, random_state=0)
    assert assert_holds(model, FIVE, FIVE_TRUTH).n_evaluations <= 40_000


@pytest.mark.parametrize("n", [30, 3000, 20_000])
def test_a_run_that_is_cut_short_gives_a_bound(n, tmp_path):
    with pytest.warns(rk.EstimateWarning):
        estimate = annealing(max_evaluations=n, checkpoint=tmp_path / "fit").fit(FIVE).estimate()
    assert estimate.status == "budget"
    assert holds(estimate, FIVE_TRUTH)


def test_failed_evaluations_can_be_the_event():
    problem = rk.Problem(
        FIVE.inputs, lambda x: np.where(x.sum(1) > 4, np.nan, 0), 1, on_error="event"
    )
    with pytest.warns(rk.EstimateWarning, match="evaluations failed"):
        assert_holds(annealing(), problem, FIVE_TRUTH)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@pytest.mark.parametrize("n", [1, 500, None])
@pytest.mark.parametrize("problem", [CASES["both kinds"][0], CASES["common"][0], count(0.1, 41)])
def test_any_result_has_a_report(problem, n, tmp_path):
    annealing(max_evaluations=n).fit(problem).summary().save(tmp_path / "report.html")
    assert "odds of all bits scaled" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_search_tunes_it():
    search = rk.SplittingSearchCV(annealing(), {"n_steps": [10, 30]}).fit(FIVE)
    assert holds(search.best_estimator_.at_noise(1, 1 - FALSE_ALARM), FIVE_TRUTH)


def test_rtol_adds_replicates():
    assert assert_holds(annealing(rtol=0.06), FIVE, FIVE_TRUTH).relative_error <= 0.06


def test_refusals():
    with pytest.raises(ValueError, match="NoiseAnnealing needs Bernoulli"):
        annealing().fit(plane(2, 3))
    with pytest.raises(ValueError, match="NoiseAnnealing needs a threshold"):
        annealing().fit(rk.Problem(FIVE.inputs, FIVE.score, probability=1e-6))
    with pytest.raises(ValueError, match="kernel=ExactTail"):
        annealing(kernel=ExactTail()).fit(FIVE)


@pytest.mark.parametrize("case", ["count", "near one", "both kinds", "common"])
@pytest.mark.parametrize("n", [2000, 20_000])
def test_a_run_that_sizes_itself(case, n):
    problem, truth = CASES[case]
    target = rk.Target(problem)
    run = annealing_within(n, target, np.random.default_rng(0))
    while not run.done:
        run.step(target)
    outcome = run.outcome(target)
    assert 0.9 * n <= target.n_evaluations <= 0.97 * n
    assert len(outcome.families) == len(outcome.samples) > 10
    point = outcome.tail.at(target.goal.level)
    low, high = point.log_interval(1 - FALSE_ALARM)
    assert low < math.log(truth) < high
    wider = outcome.tail.widened(0.5).at(target.goal.level)
    assert wider.variance == pytest.approx(point.variance + 0.5)


@pytest.mark.slow
def test_intervals_hold_and_the_mean_is_right():
    fits = quiet_fits(rk.NoiseAnnealing, CUT_SETS, 100, n_particles=150, n_steps=12, scout=False)
    estimates = [estimate for _, estimate in fits]
    assert_coverage(estimates, CUT_SETS_TRUTH)
    assert_mean([estimate.value for estimate in estimates], CUT_SETS_TRUTH)


@pytest.mark.slow
def test_a_small_budget_holds_or_warns():
    options = {"max_evaluations": 2000, "scout": False}
    n_silent, _ = silent_misses(rk.NoiseAnnealing, CUT_SETS, CUT_SETS_TRUTH, 80, **options)
    assert_at_most(n_silent, 80, 0.07)
