"""Importance sampling on many inputs: tilts, their failure modes, and the second opinion."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import sparse, stats

import rarekit as rk
from hard_problems import (
    CORNER,
    PUMPS,
    RIVAL,
    SMALL,
    STAIRCASE,
    TRAINS,
    axes,
    beside_a_sum,
    storage,
    timing,
    total,
)
from rarekit._distributions.cells import Cells
from rarekit._distributions.exponential_families import NormalFamily, family_of
from rarekit._importance.known_modes import KnownModes
from rarekit._importance.remainder_search import RemainderSearch
from rarekit._importance.tilting.ascent import Tilt
from rarekit._importance.tilting.mixture import TiltDensity
from rarekit._importance.tilting.regression import AdditiveModel, RegressionBatch
from rarekit._modes.cut_sets import CutSets
from rarekit._modes.path_sets import follow_path_sets
from rarekit._modes.record import LimitState, SearchRecord
from rarekit._modes.search import ModeSearch
from support import FALSE_ALARM, assert_coverage, assert_holds, assert_mean, estimates

SF = stats.norm.sf


def sampler(**params):
    return rk.SplittingImportanceSampling(**{"random_state": 0} | params)


MARGINALS = [stats.uniform(2, 3), stats.poisson(2), stats.bernoulli(0.01), stats.expon()]
MARGINALS += [stats.norm(5, 2), stats.lognorm(1.0)]
SUM_OF_GAMMAS = rk.Problem(
    [stats.gamma(2, scale=1e-9)] * 60, total, 6e-8, event="<", reference=stats.gamma.cdf(60, 120)
)


@pytest.mark.parametrize(
    "inputs",
    [
        rk.GaussianCopula(MARGINALS),
        rk.Bernoulli([0.02, 0.5, 0.9, 0, 1, 0.1]),
        rk.Bernoulli([1e-3] * 1200, sparse=True),
        rk.Bernoulli(np.append(np.geomspace(1e-6, 1e-3, 20_000), [0, 1, 0.9]), sparse=True),
    ],
)
def test_a_tilt_draws_as_its_density_and_moments_say(inputs):
    rng = np.random.default_rng(0)
    family = family_of(inputs, inputs._draw_states(20, rng), n_evaluations=5000)
    tilt = Tilt.of(family, rng.uniform(-0.3, 0.3, (family.n_kinds, family.dim)))
    states = family.draw(tilt.parameters, 40_000, rng)
    log_ratios = TiltDensity(family, [tilt]).log_ratios(states)[:, 0]
    assert_mean(np.exp(-log_ratios), 1)
    assert_mean(log_ratios, tilt.divergence)
    plain = inputs._draw_states(40_000, rng)
    differences = np.exp(-log_ratios) * total(inputs._to_user(states)).clip(max=20)
    assert_mean(differences - total(inputs._to_user(plain)).clip(max=20), 0)


def test_only_inputs_that_tilt_in_their_own_units_get_cells():
    assert Cells.of(rk.GaussianCopula(MARGINALS)._marginal_shapes()).columns.tolist() == [
        0,
        1,
        2,
        3,
    ]
    assert Cells.of(rk.GaussianCopula(MARGINALS[:2], 0.5)._marginal_shapes()) is None


def test_bits_too_many_to_learn_one_by_one_are_tilted_in_groups():
    """The second half counts treble, and three pumps among a hundred like them count twentyfold."""
    dim, pumps = 300_000, np.arange(100) * 1000
    p, weights = np.full(dim, 10 / dim), np.repeat([1.0, 3.0], dim // 2)
    p[pumps], weights[pumps[:3]] = 1e-3, 20
    masses = np.ones(1)
    for (chance, weight), n in Counter(zip(p, weights.astype(int), strict=True)).items():
        masses = np.convolve(
            masses, np.kron(stats.binom.pmf(range(60), n, chance), np.eye(weight)[0])
        )
    problem = rk.Problem(rk.Bernoulli(p, sparse=True), lambda x: x @ weights, 90)
    model = rk.SplittingImportanceSampling(n_samples=300_000, random_state=0).fit(problem)
    estimate = model.estimate(confidence_level=0.999)
    assert estimate.low < masses[91:].sum() < estimate.high
    assert estimate.relative_error < 0.02  # splitting has about 0.2


@pytest.mark.parametrize("n_active", [5, 600])
def test_regression_learns_from_batches_smaller_than_the_model(n_active):
    family, rng = NormalFamily(600, None), np.random.default_rng(0)
    truth, model = np.zeros((2, 600)), AdditiveModel.blank(2, 600)
    truth[0, :n_active] = axes(n_active, 1)[:, 0]
    for _ in range(20):
        states = rng.standard_normal((300, 600))
        responses = states @ truth[0] + 0.1 * rng.standard_normal(300)
        model.update(
            RegressionBatch.of(family.statistics(states)), responses - responses.mean(), []
        )
    # Least squares on all 6,000 draws at once would leave 0.0025.
    assert ((model.coefficients - truth) ** 2).sum() < 0.01


def test_cut_sets_agree_with_a_direct_test():
    rng = np.random.default_rng(0)
    masks, usual = rng.random((40, 10)) < 0.3, np.uint8(rng.random(10) < 0.3)
    masks, values = masks[masks.any(axis=1)], rng.random(40)[masks.any(axis=1)]
    states = np.uint8(list(itertools.product((0, 1), repeat=10)))
    direct = ((states ^ usual)[:, None] >= masks).all(axis=2) @ values
    assert CutSets.of(masks, usual).total(states, values) == pytest.approx(direct)


CASES = {
    "bounded, two-sided": (rk.get_problem("rounding-errors"), 50),
    "bits beside a normal": (rk.get_problem("loss-of-load"), 30),
    "bits": (rk.get_problem("outages"), 30),
    "small sum": (SUM_OF_GAMMAS, 30),
    "cut sets": (TRAINS, 5),
    "jumping": (rk.get_problem("credit", n_loans=300, limit=100), 10),
    "jumping, two-sided": (STAIRCASE, 20),
    "a few among thousands": (
        rk.Problem(
            rk.StandardNormal(3500),
            lambda x: np.exp(x[:, 7] - x[:, 3000]),
            np.exp(7),
            reference=SF(7 / 2**0.5),
        ),
        10,
    ),
    "pass or fail among thousands": (
        rk.Problem(
            rk.StandardNormal(3500),
            lambda x: x[:, 7] - x[:, 3000] > 7,
            0.5,
            reference=SF(7 / 2**0.5),
        ),
        20,
    ),
    "listed bits": (
        rk.Problem(
            rk.Bernoulli(np.full(50_000, 1e-4), sparse=True),
            total,
            25,
            reference=stats.binom.sf(25, 50_000, 1e-4),
        ),
        20,
    ),
}
QUICK = "bounded, two-sided", "cut sets"


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_right_precise_and_with_no_warning(name):
    (problem, most), model = CASES[name], sampler()
    estimate = assert_holds(model, problem, problem.reference)
    assert not model.fell_back_
    assert estimate.relative_error**2 * estimate.n_evaluations < most
    assert sparse.issparse(model.samples_) == (name == "listed bits")
    assert name != "jumping, two-sided" or len(model.modes_) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "n"), [(SUM_OF_GAMMAS, 20_000), (TRAINS, 50_000)])
def test_intervals_hold(problem, n):
    results = estimates(rk.SplittingImportanceSampling, problem, 60, n_samples=n)
    assert_coverage(results, problem.reference)


@pytest.mark.slow
def test_a_gradient_spares_the_regression():
    [normal] = axes(4000, 1).T
    problem = rk.Problem(
        rk.StandardNormal(4000), normal.__rmatmul__, 5, gradient=lambda x: 0 * x + normal
    )
    assert assert_holds(sampler(n_samples=20_000), problem, SF(5)).relative_error < 0.03


@pytest.mark.slow
def test_a_rival_that_leads_only_far_out_gets_its_tilt():
    assert_holds(sampler(n_samples=100_000), RIVAL, RIVAL.reference)


@pytest.mark.slow
def test_rivals_are_told_apart_although_their_blend_is_negligible():
    """Four paths of gates, which hold about 89%, 10%, 1% and 0.1% of the event."""
    problem = timing()
    for seed in range(4):
        assert_holds(
            model := sampler(n_samples=200_000, random_state=seed), problem, problem.reference
        )
        assert len(model.modes_) >= 3


@pytest.mark.slow
def test_a_tilt_that_rests_on_one_family_of_samples_warns():
    """Any of 3,000 stripes loses 5 of its 14 disks. On this seed, annealing keeps one stripe."""
    with pytest.warns(rk.EstimateWarning, match="too few families"):
        rk.AutoEstimator(max_evaluations=200_000, random_state=9).fit(storage())


@pytest.mark.slow
def test_a_minor_mode_that_splitting_saw_is_counted():
    """The two margins are correlated, so the main one leads on the way to the minor one."""
    first, other = axes(300, 2).T
    second = 0.7 * first + 0.51**0.5 * other
    problem = rk.Problem(
        rk.StandardNormal(300),
        lambda x: np.floor(20 * np.maximum(x @ first - 5, x @ second - 5.3)),
        0,
        event=">=",
    )
    places = np.linspace(5, 12, 20_001)
    both = np.trapezoid(stats.norm.pdf(places) * SF((5.3 - 0.7 * places) / 0.51**0.5), places)
    model = sampler(n_samples=100_000)
    assert assert_holds(model, problem, SF(5) + SF(5.3) - both).relative_error < 0.02
    assert len(model.modes_) == 2


def test_quantile_without_a_search_and_with_another_explorer():
    problem = rk.Problem([stats.expon()] * 40, total, probability=1e-9)
    for params in {}, {"scout": False}, {"explorer": rk.LastParticle(n_particles=100)}:
        estimate = assert_holds(sampler(**params), problem, stats.gamma.isf(1e-9, 40))
        assert estimate.relative_error < 1e-3


def test_cut_sets_that_the_list_lacks_are_still_counted(monkeypatch):
    """The search may find only one cut set, and nothing else aims at the other 63."""
    monkeypatch.setattr(ModeSearch, "_exchange", lambda *_: None)
    monkeypatch.setattr(ModeSearch, "_draw_wide", lambda *_: None)
    monkeypatch.setattr(
        ModeSearch, "list_all", lambda self, _: self.record.modes.take(np.arange(0))
    )
    monkeypatch.setattr(
        ModeSearch, "explain", lambda self, hits, _: self.follow(hits.states[:1], np.ones(1))
    )
    monkeypatch.setattr(KnownModes, "follow_heavy", lambda *_: False)
    model = rk.AutoEstimator(max_evaluations=100_000, random_state=0)
    assert_holds(model, TRAINS, TRAINS.reference)


@pytest.mark.slow
def test_a_remainder_too_numerous_to_list_gets_more_of_the_budget(monkeypatch):
    sizes, enlarged = [], RemainderSearch.enlarged

    def noting(self, *args):
        found = enlarged(self, *args)
        sizes.extend([found.n_evaluations / self.n_evaluations] if found else [])
        return found

    monkeypatch.setattr(RemainderSearch, "enlarged", noting)
    results = estimates(rk.SplittingImportanceSampling, PUMPS, 5, n_samples=500_000)
    assert_coverage(results, PUMPS.reference, high=1)
    # In about one run in eight, a lucky draw in the remainder outweighs its measurement.
    assert np.median([result.relative_error for result in results]) < 0.01
    assert sizes and min(sizes) >= 2


@pytest.mark.parametrize("seed", range(5))
def test_a_path_set_leads_to_a_small_cut_set_that_larger_ones_hide(seed):
    target = rk.Target(PUMPS)
    record = SearchRecord.of(target, 0.5, 2000, np.random.default_rng(seed))
    follow_path_sets(LimitState(record, target), target.sample(0, record.rng))
    assert record.modes.log_largest == pytest.approx(np.log(1e-9))
    assert record.n_spent < record.allowance == 2000


def test_a_corner_is_drawn_along_the_gradients_that_its_search_met():
    estimate = assert_holds(sampler(n_samples=100_000), CORNER, CORNER.reference)
    assert estimate.relative_error**2 * estimate.n_evaluations < 30  # a tilt alone gives 60


@pytest.mark.slow
def test_where_no_proposal_fits_most_of_the_budget_goes_to_splitting():
    problem = rk.get_problem("noise-products")
    with pytest.warns(rk.EstimateWarning, match="fell back on splitting"):
        sampler(n_samples=200_000).fit(problem)
    auto = rk.AutoEstimator(max_evaluations=400_000, random_state=0)
    estimate = assert_holds(auto, problem, problem.reference)
    assert "splitting spent the rest" in auto.reason_
    plain = rk.AdaptiveSplitting(random_state=0).fit(problem).estimate()
    costs = [e.relative_error**2 * e.n_evaluations for e in (estimate, plain)]
    assert costs[0] < 2.5 * costs[1]


@pytest.mark.slow
def test_a_hidden_mode_is_usually_found_where_no_tilt_fits_the_other():
    """Most pairs of coins agree, which no single coin shows; or a normal is far out."""
    problem = rk.Problem(
        [stats.bernoulli(0.5)] * 128 + [stats.norm()],
        lambda x: np.where(x[:, -1] > 5, 99, total(x[:, :64] == x[:, 64:128])),
        54,
    )
    truth, n_runs = stats.binom.sf(54, 64, 0.5) + SF(5), 10
    results = estimates(rk.AutoEstimator, problem, n_runs, max_evaluations=200_000)
    n_found = sum(abs(result.value / truth - 1) < 0.2 for result in results)
    assert n_found >= stats.binom.ppf(FALSE_ALARM, n_runs, 0.85)  # splitting alone finds it in none


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small sum", "cut sets", "listed bits"])
def test_restarts_and_workers_change_nothing(name, tmp_path, monkeypatch):
    monkeypatch.setattr("rarekit._base.checkpoint._LEAST_INTERVAL", 0.02)
    monkeypatch.setattr("rarekit._base.checkpoint._INTERVAL_PER_WRITE", 1)
    problem, model = CASES[name][0], sampler()
    whole = model.fit(problem).estimate()
    assert model.set_params(n_jobs=2).fit(problem).estimate() == whole
    model.set_params(n_jobs=None, checkpoint=tmp_path / "run")
    for n in range(2000, 30_000, 2000):
        with pytest.warns(rk.EstimateWarning):
            model.set_params(max_evaluations=n).fit(problem)
    assert model.set_params(max_evaluations=None).fit(problem).estimate() == whole
    rk.save(model, tmp_path / "result")
    assert rk.load(tmp_path / "result").estimate() == whole


def test_a_common_cause_is_found_beside_tilted_bits():
    problem = SMALL["common cause"]
    assert_coverage(
        estimates(rk.SplittingImportanceSampling, problem, 10), problem.reference, high=1
    )


@pytest.mark.slow
def test_a_hidden_mode_is_found_where_wide_draws_make_the_known_one_certain():
    problem, n_runs = beside_a_sum(150), 10
    results = estimates(rk.SplittingImportanceSampling, problem, n_runs, n_samples=100_000)
    n_found = sum(result.value > 0.85 * problem.reference for result in results)
    assert n_found >= stats.binom.ppf(FALSE_ALARM, n_runs, 0.95)
