"""Error bars, with real kernels."""

import math

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import (
    FALSE_ALARM,
    assert_coverage,
    assert_holds,
    assert_mean,
    each_estimator,
    each_splitting,
    estimates,
    plane,
)


@each_estimator
@pytest.mark.slow
def test_probability_is_unbiased_and_covered(make):
    results = estimates(make, plane(2, 3), 80)
    assert_mean([result.value for result in results], stats.norm.sf(3))
    assert_coverage(results, stats.norm.sf(3))


@pytest.mark.parametrize("make", [rk.AdaptiveSplitting, rk.CrudeMonteCarlo])
@pytest.mark.slow
def test_quantile_is_covered(make):
    assert_coverage(estimates(make, plane(1, probability=1e-3), 100), stats.norm.isf(1e-3))


@pytest.mark.slow
def test_interval_sees_the_variance_of_a_slow_kernel():
    params = {"n_particles": 3000, "kernel": rk.PCN(0.2, adaptive=False)}
    results = estimates(rk.AdaptiveSplitting, plane(1, 3.5), 200, **params)
    assert_coverage(results, stats.norm.sf(3.5))
    ideal_error = math.sqrt(5.2 * 4 / 3000)
    held = [abs(r.log_value - stats.norm.logsf(3.5)) < 1.96 * ideal_error for r in results]
    assert np.mean(held) < 0.8  # the papers' interval, which assumes perfect mixing


@each_splitting
@pytest.mark.parametrize("n", [2, 20, 115])
@pytest.mark.slow
def test_few_particles_give_a_valid_interval(make, n):
    truth = stats.norm.sf(4 / math.sqrt(2))
    results = estimates(make, plane(2, 4 / math.sqrt(2)), 12, n_particles=n, patience=500)
    for result in results:
        assert 0 <= result.low <= result.value <= result.high <= 1
        assert result.relative_error > 0
    if n == 115:
        assert_coverage(results, truth, high=1)


@each_splitting
@pytest.mark.parametrize("dim", [2, 100])
def test_plane_in_any_dimension(make, dim):
    assert_holds(make(random_state=0), plane(dim, 4.5), 3.398e-6)


def test_plane_in_a_thousand_dimensions():
    assert_holds(rk.AdaptiveSplitting(n_particles=2000, random_state=0), plane(1000, 4.5), 3.398e-6)


@each_splitting
@pytest.mark.parametrize("step", [1e-6, 0.01])
def test_frozen_kernel_warns_about_mixing(make, step):
    model = make(kernel=rk.PCN(step, adaptive=False), patience=2000, max_evaluations=200_000)
    with pytest.warns(rk.EstimateWarning) as caught:
        model.set_params(random_state=0).fit(plane(2, 4.5))
    assert any("mixing" in str(warning.message) for warning in caught)
    assert model.score() < -1000


@each_splitting
def test_any_point_of_the_tail_from_one_run(make):
    model = make(random_state=0).fit(plane(2, 5))
    for threshold in (-1, 0.3, 2, 4.2):
        at = model.estimate(threshold=threshold, confidence_level=1 - FALSE_ALARM)
        assert at.low < stats.norm.sf(threshold) < at.high
        at = model.estimate(probability=stats.norm.sf(threshold), confidence_level=1 - FALSE_ALARM)
        assert at.low < threshold < at.high
    for asked in ({"threshold": 7}, {"probability": 1e-12}):
        with pytest.raises(ValueError, match="Refit"):
            model.estimate(**asked)


@each_estimator
@pytest.mark.parametrize("event", [">", "<="])
def test_quantile_samples_lie_in_the_event(make, event):
    sign, model = (1 if event == ">" else -1), make(random_state=1)
    estimate = assert_holds(model, plane(1, probability=0.002, event=event), sign * 2.87816)
    assert len(model.samples_) > 10
    assert (sign * model.samples_[:, 0] >= sign * estimate.value).all()


@each_estimator
def test_the_near_end_of_the_tail_is_resolved_too(make):
    model = make(random_state=0).fit(plane(1, 2))
    for result in model.estimate(probability=0.98), model.estimate(probability=0.9):
        assert result.low < result.value < result.high
    point = model.estimate(threshold=-2.5, confidence_level=1 - FALSE_ALARM)
    assert point.low < stats.norm.sf(-2.5) <= point.high


def test_crude_tally_matches_the_draws_past_its_exact_store():
    seen = []
    problem = rk.Problem(rk.StandardNormal(1), lambda x: seen.append(x[:, 0]) or x[:, 0], 0.5)
    model = rk.CrudeMonteCarlo(n_samples=600_000, random_state=0).fit(problem)
    draws = np.concatenate(seen)[:600_000]
    assert model.estimate().value == pytest.approx((draws > 0.5).mean(), rel=1e-12)
    for threshold in (-1, 1, 3):
        result = model.estimate(threshold=threshold)
        assert result.value == pytest.approx(
            (draws > threshold).mean(), rel=result.relative_error / 4
        )


@pytest.mark.parametrize("variance", [0.01, 4, 20, 100])
@pytest.mark.parametrize("log_p", [-2, -25, -500])
def test_an_interval_has_room_on_both_sides(log_p, variance):
    low, high = rk.extending.Point(log_p, variance, variance).log_interval(0.95)
    room = min(0.9 * variance**0.5, -log_p / 3)
    assert low < log_p - room and log_p + room < high <= 0
