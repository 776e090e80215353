"""Logical error rates against exact answers."""

import numpy as np
import pytest
import stim
from ldpc.sinter_decoders import SinterBpOsdDecoder

import exact_codes as exact
import rarekit as rk
from rarekit.testing import check_estimator, check_kernel, check_problem
from rarekit_qec import FaultAnnealing, FaultExchange, logical_error_rate, qec_problem
from support import (
    FALSE_ALARM,
    Z,
    assert_at_most,
    assert_coverage,
    assert_holds,
    quiet_fits,
    silent_misses,
)


def annealing(**params):
    return FaultAnnealing(n_particles=None if "rtol" in params else 400, random_state=0, **params)


def assert_near(estimate, truth):
    assert estimate.status == "ok"
    assert abs(np.log(estimate.value / truth)) < Z * estimate.relative_error


@pytest.mark.parametrize("code", [(3, 0.05, 2), (3, 1e-3, 4), (9, 1e-3, 5), (21, 5e-4, 1)])
def test_repetition_codes(code):
    circuit, truth = exact.repetition(*code)
    estimate = logical_error_rate(circuit, random_state=0)
    assert estimate.relative_error <= 0.1
    assert_near(estimate, truth)


@pytest.mark.parametrize(
    "circuit, decoder",
    [
        (exact.memory_circuit(5, 1e-5, "repetition_code:memory", rounds=2), "pymatching"),
        (exact.memory_circuit(3, 1e-5, rounds=2), "pymatching"),
        (exact.memory_circuit(3, 1e-4, rounds=2), "vacuous"),
        pytest.param(
            exact.memory_circuit(3, 1e-6, "color_code:memory_xyz", rounds=2),
            SinterBpOsdDecoder(),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["repetition", "surface", "no decoder", "colour"],
)
def test_circuit_noise(circuit, decoder):
    assert_holds(annealing(), qec_problem(circuit, decoder), exact.enumerated(circuit, decoder))


@pytest.mark.slow
def test_errors_that_flip_many_detectors_and_observables():
    """Two bits in a code of length 9, with dense checks that matching can't decode."""
    rng = np.random.default_rng(0)
    lines = []
    for effect in rng.random((14, 12)) < 0.4:
        targets = [f"D{k}" if k < 10 else f"L{k - 10}" for k in np.flatnonzero(effect)]
        lines.append(f"error({10 ** rng.uniform(-5, -3)}) {' '.join(targets)}")
    model, decoder = stim.DetectorErrorModel("\n".join(lines)), SinterBpOsdDecoder()
    assert_holds(annealing(), qec_problem(model, decoder), exact.enumerated(model, decoder))


@pytest.mark.parametrize("observable", [1, 0], ids=["two observables", "one"])
@pytest.mark.parametrize("short", [(3, 2e-5), (1, 1e-9), (7, 2e-3)])
def test_a_kind_of_error_that_is_hidden_at_high_noise(short, observable):
    model, truth = exact.two_codes(short=short, observable=observable)
    assert truth > 3 * exact.majority(15, 0.02)
    fit = annealing()
    assert_holds(fit, qec_problem(model), truth)
    assert len(fit.lightest_failures_[0].faults) == short[0] // 2 + 1
    for scale in 1.5, 6:
        assert_near(fit.at_noise(scale), exact.two_codes((15, 0.02), short, observable, scale)[1])


@pytest.mark.parametrize("patch", [(5, 1.5e-5), (7, 6e-5)])
def test_a_hidden_kind_with_too_many_sets_to_list_warns(patch):
    with pytest.warns(rk.EstimateWarning) as caught:
        annealing().fit(qec_problem(exact.hidden_patch(*patch)))
    assert f"sets of {patch[0] // 2 + 1} faults" in str(caught[0].message)


def test_without_the_search_that_kind_is_missed():
    model, truth = exact.two_codes(observable=0)
    estimate = annealing(scout=False).fit(qec_problem(model)).estimate()
    assert estimate.high < truth / 2


def test_more_observables_than_a_score_tells_apart():
    text = "".join(exact.chain(3, 1e-4, 2 * k, k) for k in range(60))
    truth = -np.expm1(60 * np.log1p(-exact.majority(3, 1e-4)))
    assert_holds(annealing(), qec_problem(stim.DetectorErrorModel(text)), truth)


def test_errors_that_are_likely():
    text = exact.chain(5, 1e-3) + "error(0.5) D7\nerror(0.9) D8 L0\nerror(1e-7) D8"
    model = stim.DetectorErrorModel(text)
    assert_holds(annealing(), qec_problem(model), exact.enumerated(model))


@pytest.mark.parametrize("p", [0.002, 0.1])
def test_the_curve_against_noise(p):
    model = annealing(least_scale=0.1).fit(qec_problem(exact.repetition(7, p)[0]))
    assert model.noise_range_[0] == pytest.approx(0.1)
    assert model.noise_ == pytest.approx(1.5 * p)
    scales = np.geomspace(*model.noise_range_, 5)
    for scale, estimate in zip(scales, model.at_noise(scales), strict=True):
        assert_near(estimate, exact.majority(7, scale * p / (1 - p + scale * p)))
    assert estimate.value > 1e-3
    with pytest.raises(ValueError, match="outside the explored range"):
        model.at_noise(0.09)


def test_a_common_failure_is_sampled_plainly():
    circuit, truth = exact.repetition(3, 0.1)
    estimate = assert_holds(model := annealing(rtol=0.05), qec_problem(circuit), truth)
    assert estimate.n_evaluations < 0.2 / truth / 0.05**2  # most shots have at most one fault
    assert len(model.lightest_failures_[0].faults) == 2
    assert_near(model.at_noise(2), exact.majority(3, 2 / 11))


def test_intervals_hold_where_either_method_may_be_chosen():
    circuit, truth = exact.repetition(3, 0.013)
    fits = list(quiet_fits(FaultAnnealing, qec_problem(circuit), 30, n_particles=400, n_steps=5))
    assert {model.noise_range_[1] > 2.001 for model, _ in fits} == {True, False}
    assert_coverage([estimate for _, estimate in fits], truth)


@pytest.mark.parametrize("text", ["error(0.1) D0 L0", "error(0.1) D0\nlogical_observable L0"])
def test_a_code_that_never_fails(text):
    with pytest.warns(rk.EstimateWarning, match="may be 0"):
        estimate = logical_error_rate(stim.DetectorErrorModel(text), random_state=0)
    assert (estimate.value, estimate.status) == (0, "not-reached")
    assert estimate.high < 0.01


def test_the_plugins_conform():
    check_estimator(FaultAnnealing(n_particles=200))
    check_kernel(FaultExchange())
    likely = "error(0.8) D0 L0\nerror(0.3) D0 D1\nerror(0.6) D1\nerror(0.1) D0 D1 L0"
    check_kernel(FaultExchange(), qec_problem(stim.DetectorErrorModel(likely)))
    check_problem(qec_problem(exact.memory_circuit(5, 0.01)))


def test_noise_annealing_takes_the_problem():
    circuit, truth = exact.repetition(7, 1e-3, 3)
    assert_holds(rk.NoiseAnnealing(n_particles=300, random_state=0), qec_problem(circuit), truth)


@pytest.mark.parametrize("aim", [{"rtol": 0.1}, {"max_evaluations": 200_000}])
def test_the_automatic_estimator_anneals(aim):
    circuit, truth = exact.two_codes()
    estimate = assert_holds(
        model := rk.AutoEstimator(random_state=0, **aim), qec_problem(circuit), truth
    )
    assert model.estimator_.lightest_failures_[0].faults[0].probability == 2e-5
    assert estimate.n_evaluations > 0.8 * aim.get("max_evaluations", 0)


@pytest.mark.slow
def test_intervals_hold():
    circuit = exact.memory_circuit(5, 1e-4, "repetition_code:memory", rounds=2)
    problem, truth = qec_problem(circuit), exact.enumerated(circuit)
    n_silent, n_warned = silent_misses(FaultAnnealing, problem, truth, 40, rtol=0.1)
    assert_at_most(n_silent + n_warned, 40, 0.07)


@pytest.mark.slow
def test_a_surface_code_agrees_with_stim():
    import pymatching

    circuit, n = exact.memory_circuit(5, 1e-3), 3_000_000
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        n, separate_observables=True, bit_packed=True
    )
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    n_failures = (matching.decode_batch(events, bit_packed_shots=True) != flips).sum()
    found = (
        annealing(rtol=0.05).fit(qec_problem(circuit)).estimate(confidence_level=1 - FALSE_ALARM)
    )
    error = np.hypot(found.relative_error, n_failures**-0.5)
    assert abs(np.log(found.value * n / n_failures)) < Z * error
