"""Every estimator on simulators, against exact answers."""

import numpy as np
import pytest
from scipy import special, stats

import exact_simulators as exact
import other_simulators as others
import rarekit as rk
from support import ALL, FALSE_ALARM, assert_coverage, assert_holds, estimates

COUNTS = np.arange(1, 100)


def claims(rng):
    return sum(rng.exponential() for _ in range(rng.poisson(2)))


def tail(limit):
    return stats.poisson.pmf(COUNTS, 2) @ stats.gamma.sf(limit, COUNTS)


def stated(example):
    simulate, limit, truth = example
    return rk.SimulationProblem(simulate, limit, event=">="), truth


SIZES = {"crude": {"n_samples": 20_000}, "importance": {"n_samples": 4000}}
SIZES |= {name: {"n_particles": 60} for name in ("last-particle", "mvue")}


def small(name):
    return ALL[name](**SIZES.get(name, {"n_particles": 1000}), random_state=0)


@pytest.mark.parametrize("name", ALL)
def test_a_probability(name):
    problem = rk.SimulationProblem(claims, 12)
    assert_holds(model := small(name), problem, tail(12))
    assert (problem.replay(model.samples_[:50]) > 12).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.slow
def test_a_quantile_of_the_lower_tail(name):
    problem = rk.SimulationProblem(lambda rng: -claims(rng), probability=tail(11), event="<")
    estimate = small(name).fit(problem).estimate(confidence_level=1 - FALSE_ALARM)
    assert -20 < estimate.low <= -11 <= estimate.high < -7


@pytest.mark.parametrize(
    "kind", [rk.FORM, rk.ActiveLearning, rk.AutoEstimator, rk.SplittingImportanceSampling]
)
def test_few_fixed_draws_are_normal_inputs(kind):
    problem, truth = stated(exact.schedule())
    model = kind(random_state=0, max_evaluations=100 if kind is rk.ActiveLearning else 5000)
    assert_holds(model, problem, truth)
    assert problem.replay(model.design_point_) == pytest.approx(135, abs=0.5)
    assert [name.partition(":")[0] for name in model.input_names_] == ["exact_simulators.py"]


def _defects(rng):
    return (rng.random(40) < 0.02).sum()


def test_many_fixed_draws_of_one_place_share_a_tilt(tmp_path):
    problem = rk.SimulationProblem(_defects, 7, event=">=")
    model = rk.AutoEstimator(max_evaluations=8000, random_state=0, checkpoint=tmp_path / "c")
    estimate = assert_holds(model, problem, stats.binom.sf(6, 40, 0.02))
    assert estimate.relative_error < 0.15
    assert model.fit(problem).estimate(confidence_level=1 - FALSE_ALARM) == estimate


def test_with_few_calls_they_are_normal_inputs():
    problem = rk.SimulationProblem(lambda rng: rng.normal(size=16).sum(), 20)
    assert_holds(model := rk.AutoEstimator(max_evaluations=100, random_state=0), problem, 2.8665e-7)
    assert model.design_point_ == pytest.approx(np.full(16, 1.25), abs=0.2)


@pytest.mark.slow
def test_a_sample_without_replacement_is_tilted():
    problem, truth = stated(others.audit())
    model = rk.AutoEstimator(max_evaluations=20_000, random_state=0)
    assert assert_holds(model, problem, truth).relative_error < 0.3


@pytest.mark.parametrize("kind", [rk.FORM, rk.ActiveLearning])
def test_varying_draws_are_refused_by_name(kind):
    with pytest.raises(ValueError, match=f"{kind.__name__} needs a simulator that makes the same"):
        kind().fit(rk.SimulationProblem(claims, 12))


@pytest.mark.parametrize("kind", [rk.PCN, rk.MetropolisHastings, rk.FittedMixture, rk.Gibbs])
def test_kernels_for_vectors_are_refused_by_name(kind):
    with pytest.raises(ValueError, match=f"kernel={kind.__name__}"):
        rk.AdaptiveSplitting(kernel=kind()).fit(rk.SimulationProblem(claims, 12))


def _with_a_rare_branch(rng):
    return (x := rng.normal()) + (rng.exponential() if x > 3 else 0)


@pytest.mark.slow
def test_draws_that_vary_only_near_the_event(tmp_path):
    truth = stats.norm.sf(6) + stats.norm.expect(lambda x: np.exp(x - 6), lb=3, ub=6)
    problem = rk.SimulationProblem(_with_a_rare_branch, 6)
    model = rk.SplittingImportanceSampling(
        n_samples=5000, random_state=0, checkpoint=tmp_path / "c"
    )
    assert assert_holds(model, problem, truth) == assert_holds(model, problem, truth)
    with pytest.raises(ValueError, match="the same draws in every call"):
        rk.FORM().fit(problem)


@pytest.mark.slow
def test_draws_that_shorten_near_the_event():
    def simulate(rng):
        return 9 if rng.normal() > 4 else rng.normal()

    model = rk.AutoEstimator(max_evaluations=20_000, random_state=0)
    assert_holds(model, rk.SimulationProblem(simulate, 4), 2 * stats.norm.sf(4))


def _plant(rng):
    return {"flood": claims(rng) / 14, "storm": (claims(rng) - 13) * 1e6 + 1}


@pytest.mark.parametrize("name", ["adaptive", "importance"])
@pytest.mark.slow
def test_a_system_in_mixed_units(name):
    model = small(name).set_params(**{"n_samples": 15_000} if name == "importance" else {})
    assert_holds(model, rk.SimulationProblem(_plant, 1), tail(14) + tail(13))


@pytest.mark.slow
def test_a_parallel_system():
    problem = rk.SimulationProblem(
        rk.parallel(lambda rng: {"a": -claims(rng), "b": -claims(rng)}), -7, event="<"
    )
    assert_holds(small("adaptive"), problem, tail(7) ** 2)


def _load(rng):
    traffic = rng.normal(0, 0.25, size=16).sum()
    wind = rng.normal(0, 2)
    idle = rng.normal(size=1 + rng.poisson(3))
    return {"total": traffic + wind, "wind": wind, "idle": idle}


@pytest.mark.slow
def test_importances_and_means_of_other_outputs():
    problem = rk.SimulationProblem(lambda rng: _load(rng)["total"], 10)
    model = rk.SplittingImportanceSampling(n_samples=6000, random_state=0).fit(problem)
    line, shares = _load.__code__.co_firstlineno, model.rank_inputs()
    assert list(shares)[:2] == [f"test_simulator_estimates.py:{line + k}" for k in (2, 1)]
    assert model.importances_.sum() == pytest.approx(1)
    wind = model.mean_given_event(lambda x: problem.replay(x, _load)["wind"], 1 - FALSE_ALARM)
    assert wind.low < 0.8 * 5**0.5 * stats.norm.pdf(20**0.5) / special.ndtr(-(20**0.5)) < wind.high
    assert wind.relative_error < 0.05


@pytest.mark.slow
def test_local_moves_alone_keep_the_distribution():
    rk.testing.check_kernel(rk.TraceMetropolis(jumps=False))


@pytest.mark.parametrize(
    "example", [exact.clinic(2, 8, 12), exact.call_centre(4, 8)], ids=["SimPy", "Ciw"]
)
def test_real_libraries(example):
    model = rk.AutoEstimator(max_evaluations=2500, random_state=0)
    assert_holds(model, *stated(example))
    assert len(model.input_names_) >= 2  # arrivals and services are told apart


@pytest.mark.slow
def test_a_mode_that_the_explorer_loses():
    problem, truth = stated(others.two_hazards())
    assert_coverage(estimates(rk.AutoEstimator, problem, 4, max_evaluations=20_000), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "example",
    [exact.reactions, exact.annual_loss, exact.outbreak, others.heavy_losses, others.bridge_loads],
)
def test_far_tails(example):
    model = rk.AutoEstimator(max_evaluations=15_000, random_state=0)
    assert assert_holds(model, *stated(example())).relative_error < 0.3
