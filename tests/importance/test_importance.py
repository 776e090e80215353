"""Importance sampling after splitting."""

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit._importance import adaptation
from support import (
    assert_coverage,
    assert_follows,
    assert_holds,
    assert_mean,
    estimates,
    first,
    plane,
    random_walk,
)

SF = stats.norm.sf


def sampler(**params):
    return rk.SplittingImportanceSampling(**{"random_state": 0} | params)


def rotated(score, dim):
    rotation = stats.ortho_group.rvs(dim, random_state=0)
    return rk.StandardNormal(dim), lambda x: score(x @ rotation)


CASES = {
    "plane": (plane(200, 5), SF(5)),
    "two cones": (rk.get_problem("watermark"), 4.704e-11),
    "three planes": (rk.Problem(*rotated(lambda x: x[:, :3].max(1), 60), 5), 1 - (1 - SF(5)) ** 3),
    "four hyperbolas": (rk.get_problem("RP111"), 8.0351e-7),
    "exponentials": (rk.get_problem("RP54"), 9.906e-4),
    "steps": (rk.Problem(*rotated(lambda x: np.floor(x[:, 0]), 3), 4, event=">="), SF(4)),
    "1e-30": (plane(5, stats.norm.isf(1e-30)), 1e-30),
}


@pytest.mark.parametrize(("problem", "truth"), CASES.values(), ids=CASES)
def test_it_beats_the_floor_of_splitting(problem, truth):
    model = sampler()
    estimate = assert_holds(model, problem, truth)
    assert not model.fell_back_
    assert estimate.relative_error**2 * estimate.n_evaluations < np.log(truth) ** 2 / 4


@pytest.mark.slow
def test_small_budget_is_kept_and_covered():
    results = estimates(rk.SplittingImportanceSampling, plane(4, 4.5), 100, max_evaluations=5000)
    assert {result.status for result in results} == {"ok"}
    assert max(result.n_evaluations for result in results) <= 5000
    assert_mean([result.value for result in results], SF(4.5))
    assert_coverage(results, SF(4.5))


def test_samples_follow_the_distribution_given_the_event():
    model = sampler().fit(rk.Problem(rk.StandardNormal(6), first, 4))
    assert_follows(model.samples_[:, 0], stats.truncnorm(4, np.inf).cdf)
    assert_follows(model.samples_[:, 1], stats.norm.cdf)


def test_quantile_and_the_tail_on_both_sides_of_it():
    model = sampler()
    assert (
        assert_holds(model, plane(3, probability=1e-8), stats.norm.isf(1e-8)).relative_error < 1e-3
    )
    for threshold in 1, 4, 5.9:
        point = model.estimate(threshold=threshold, confidence_level=0.9999)
        assert point.low < SF(threshold) < point.high
    assert (np.diff(model.tail_curve()["log_value"]) <= 1e-12).all()


@pytest.mark.parametrize(
    "explorer", [rk.LastParticle(n_particles=300), rk.FixedLevelSplitting(n_particles=1000)]
)
def test_other_explorers(explorer):
    assert assert_holds(sampler(explorer=explorer), plane(2, 4), SF(4)).relative_error < 0.02


@pytest.mark.slow
def test_poor_proposal_falls_back_says_so_and_still_holds():
    problem = rk.Problem(rk.StandardNormal(40), lambda x: (x[:, :20] ** 2).sum(1), 70)
    explorer = rk.AdaptiveSplitting(n_particles=500)
    with pytest.warns(rk.EstimateWarning, match="fell back"):
        assert sampler(explorer=explorer).fit(problem).fell_back_
    results = estimates(
        rk.SplittingImportanceSampling, problem, 25, n_samples=30_000, explorer=explorer
    )
    assert_coverage(results, stats.chi2.sf(70, 20), high=1)


def test_a_mode_that_the_proposal_lacks_is_noticed(monkeypatch):
    fit = adaptation.StudentDensity.fit

    def one_mode(samples, *rest):
        return fit(samples[samples[:, 0] > samples[:, 1]], *rest)

    monkeypatch.setattr(adaptation.StudentDensity, "fit", one_mode)
    problem = rk.Problem(rk.StandardNormal(30), lambda x: x[:, :2].max(1), 5)
    with pytest.warns(rk.EstimateWarning, match="fell back"):
        assert_holds(sampler(scout=False), problem, 2 * SF(5))
    assert assert_holds(sampler(), problem, 2 * SF(5)).relative_error < 0.02  # the search has it


def test_refusals():
    with pytest.raises(ValueError, match="standard normals"):
        sampler().fit(random_walk(3))
    with pytest.raises(TypeError, match="explorer"):
        sampler(explorer=rk.CrudeMonteCarlo()).fit(plane(1, 3))
    with pytest.raises(ValueError, match="rtol"):
        sampler(explorer=rk.LastParticle(rtol=0.1)).fit(plane(1, 3))


def test_a_sum_of_fifty_squares_gives_no_warning_of_numpys():
    problem = rk.Problem(rk.StandardNormal(50), lambda x: (x**2).sum(axis=1), 140)
    assert_holds(rk.SplittingImportanceSampling(random_state=0), problem, stats.chi2.sf(140, 50))
