"""Inputs, explanations, and the features that every estimator has."""

import gzip
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sinter
import stim
from ldpc.sinter_decoders import SinterBpOsdDecoder
from sklearn.base import clone

import exact_codes as exact
import rarekit as rk
from rarekit.extending import prepared_kernel, target_of
from rarekit_qec import FaultAnnealing, logical_error_rate, qec_problem

CIRCUIT = exact.memory_circuit(3, 1e-4)
MODEL = FaultAnnealing(n_particles=150, n_steps=10, random_state=0)


@pytest.fixture(scope="module")
def fitted():
    return clone(MODEL).fit(qec_problem(CIRCUIT))


class Altered(sinter.Decoder, sinter.CompiledDecoder):
    """Matching, with its predictions passed through a function."""

    def __init__(self, alter):
        self.alter = alter

    def compile_decoder_for_dem(self, *, dem):
        self.matching = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem)
        return self

    def decode_shots_bit_packed(self, **events):
        return self.alter(self.matching.decode_shots_bit_packed(**events))


def test_mechanisms_give_the_circuits_detection_rates():
    circuit = exact.memory_circuit(3, 0.01, rounds=30)
    assert "repeat" in str(circuit.detector_error_model())
    faults, n = qec_problem(circuit).inputs, 50_000
    rates = -np.expm1(np.log1p(-2 * faults.p) @ faults.detectors) / 2
    seen = circuit.compile_detector_sampler(seed=0).sample(n).mean(axis=0)
    assert (np.abs(seen - rates) < 5 * np.sqrt(rates / n)).all()


def test_tags_separators_and_equal_effects():
    text = "error[a(0.4) D1](0.1) D0 D2 ^ D2 L0\nerror(0.2) L0 D0\nerror(1.25e-300) D0 D1"
    faults = qec_problem(stim.DetectorErrorModel(text)).inputs
    assert faults.p.tolist() == [pytest.approx(0.1 * 0.8 + 0.2 * 0.9), 1.25e-300]
    assert faults.detectors.toarray().tolist() == [[1, 0, 0], [1, 1, 0]]
    assert faults.observables.toarray().tolist() == [[1], [0]]


def test_files_and_models_give_one_problem(tmp_path, fitted):
    model = CIRCUIT.detector_error_model(decompose_errors=True)
    (tmp_path / "a.stim").write_text(str(CIRCUIT), "utf-16", newline="\r\n")
    (tmp_path / "a.dem.gz").write_bytes(gzip.compress(str(model).encode()))
    (tmp_path / "model.txt").write_text(str(model))
    for source in model, *tmp_path.iterdir():
        found = clone(MODEL).fit(qec_problem(source)).estimate()
        assert found.value == pytest.approx(fitted.estimate().value)


@pytest.mark.parametrize(
    "circuit, message",
    [
        (stim.Circuit("X_ERROR(0.1) 0\nM 0"), "no observable"),
        (stim.Circuit("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), "stim can't find.*deterministic"),
        (stim.DetectorErrorModel("repeat 10000000000 {\nerror(0.1) D0 L0\n}"), "past the limit"),
        (exact.memory_circuit(3, 1e-3, rounds=10**12), "past the limit"),
        (3, "must be a stim.Circuit"),
    ],
)
def test_bad_circuits(circuit, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qec_problem(circuit)


def test_disjoint_errors_warn_unless_they_are_small():
    rest = "\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    small = stim.Circuit("E(1e-6) X0\nELSE_CORRELATED_ERROR(2e-6) Y0" + rest)
    assert qec_problem(small).inputs.p == pytest.approx([3e-6], rel=1e-4)
    with pytest.warns(rk.EstimateWarning, match="as independent"):
        qec_problem(stim.Circuit("HERALDED_ERASE(1e-3) 0" + rest))


@pytest.mark.parametrize(
    "decoder, message",
    [
        ("matching", "one of .*pymatching"),
        (sinter.Decoder, "instance of"),
        (Altered(lambda found: found.astype(int)), "must return bytes"),
        (Altered(lambda found: np.hstack([found, found + 1])), "post-selection"),
    ],
)
def test_bad_decoders(decoder, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qec_problem(CIRCUIT, decoder)


@pytest.mark.parametrize("share", [0.2, 1e-3])
def test_a_decoder_that_is_not_deterministic(share):
    rng = np.random.default_rng(0)
    decoder = Altered(lambda found: found ^ (rng.random(found.shape) < share))
    with pytest.raises(ValueError, match="decoder is not deterministic"):
        logical_error_rate(exact.memory_circuit(5, 1e-4), decoder, random_state=0)


@pytest.mark.parametrize(
    "params, message",
    [
        ({"least_scale": 2}, "at most 1"),
        ({"kernel": "bit-exchange"}, "use FaultExchange"),
        ({"rtol": 0.1, "n_particles": 9}, "does not apply"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        FaultAnnealing(**params).fit(qec_problem(CIRCUIT))


def test_rejections_do_not_freeze_the_kernel(fitted):
    kernel = prepared_kernel("auto", target_of(qec_problem(CIRCUIT)))
    x, rng = fitted.samples_, np.random.default_rng(0)
    for _ in range(200):
        proposals = kernel.propose(x, rng)
        kernel.record(0, 1000)
    assert ((proposals != x).sum(axis=1) > 0).mean() > 0.25  # about 1 - exp(-2 / 3)


def test_other_problems_are_refused():
    with pytest.raises(ValueError, match="needs a problem from qec_problem"):
        FaultAnnealing().fit(rk.get_problem("watermark"))


def test_the_lightest_sets_fail_and_are_minimal(fitted):
    problem = qec_problem(CIRCUIT)
    assert len(fitted.lightest_failures_[0].faults) == 2
    for failure in fitted.lightest_failures_:
        columns = [fault.column for fault in failure.faults]
        x = np.zeros((len(columns) + 1, problem.inputs.dim), int)
        x[:, columns] = 1 - np.eye(len(columns) + 1, len(columns))
        assert problem.score(x).tolist() == [0] * len(columns) + [1]
        assert all(" ticks" in fault.place for fault in failure.faults)


def test_a_weak_place_is_named():
    circuit = stim.Circuit(
        """
        QUBIT_COORDS(4, 5) 1
        REPEAT 3 {
            TICK
            X_ERROR(1e-8) 1
        }
        M(1e-3) 1 1 1
        DETECTOR rec[-1] rec[-2]
        DETECTOR rec[-2] rec[-3]
        OBSERVABLE_INCLUDE(0) rec[-1]
        """
    )
    one, two, *_ = clone(MODEL).fit(qec_problem(circuit)).lightest_failures_
    assert "X on qubit 1 (4, 5), by X_ERROR after 1 ticks, repetition 1: flips L0" in str(one)
    assert "a flip of measurement" in two.faults[0].place


def test_a_saved_result_answers(fitted, tmp_path):
    rk.save(fitted, tmp_path / "result")
    loaded = rk.load(tmp_path / "result")
    assert loaded.at_noise([1, 3]) == fitted.at_noise([1, 3])
    assert loaded.lightest_failures_ == fitted.lightest_failures_
    assert "with the odds of all bits scaled" in loaded.summary()._repr_html_()


def test_threads_change_nothing(fitted):
    with ThreadPoolExecutor(2) as executor:
        model = clone(MODEL).set_params(executor=executor).fit(qec_problem(CIRCUIT))
    assert model.estimate() == fitted.estimate()


@pytest.mark.slow
def test_processes_change_nothing(fitted):
    model = clone(MODEL).set_params(n_jobs=2).fit(qec_problem(CIRCUIT))
    assert model.estimate() == fitted.estimate()


def test_a_decoder_with_state_can_go_to_workers():
    problem = qec_problem(CIRCUIT, decoder := SinterBpOsdDecoder())
    x = np.eye(3, problem.inputs.dim, dtype=int)
    assert pickle.loads(pickle.dumps(problem)).score(x).tolist() == problem.score(x).tolist()
    assert vars(decoder) == vars(SinterBpOsdDecoder())


def test_a_checkpoint_goes_on(fitted, tmp_path):
    model = clone(MODEL).set_params(checkpoint=tmp_path / "run")
    for share in 0.2, 0.8:
        with pytest.warns(rk.EstimateWarning):
            model.set_params(max_evaluations=int(share * fitted.n_evaluations_))
            assert model.fit(qec_problem(CIRCUIT)).estimate().status == "budget"
    assert model.set_params(max_evaluations=None).fit(qec_problem(CIRCUIT)).estimate() == (
        fitted.estimate()
    )
    with pytest.raises(ValueError, match=r"its decoding is .PyMatching"):
        model.fit(qec_problem(CIRCUIT, "vacuous"))


def test_an_automatic_fit_goes_on_under_a_larger_budget(tmp_path):
    model = rk.AutoEstimator(rtol=0.1, max_evaluations=5000, random_state=0)
    with pytest.warns(rk.EstimateWarning):
        model.set_params(checkpoint=tmp_path / "run").fit(qec_problem(CIRCUIT))
    estimate = model.set_params(max_evaluations=None).fit(qec_problem(CIRCUIT)).estimate()
    assert estimate.status == "ok"
    assert estimate.relative_error <= 0.1


@pytest.mark.parametrize("budget", [{"max_evaluations": 150_000}, {"max_time": 2}])
def test_a_budget_ends_with_an_answer(budget):
    circuit, truth = exact.repetition(7, 1e-3)
    with pytest.warns(rk.EstimateWarning, match="budget"):
        model = FaultAnnealing(rtol=1e-4, random_state=0, **budget).fit(qec_problem(circuit))
        estimate = model.estimate(confidence_level=0.9999)
    assert estimate.status == "budget"
    assert estimate.low < truth < estimate.high
    assert "max_time" in budget or 100_000 < estimate.n_evaluations <= 150_000


@pytest.mark.slow
def test_a_search():
    search = rk.SplittingSearchCV(MODEL, {"n_steps": [10, 20]}).fit(qec_problem(CIRCUIT))
    assert search.best_estimator_.lightest_failures_
