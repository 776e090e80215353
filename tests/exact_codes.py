"""Quantum codes whose logical error rates are known exactly."""

import numpy as np
import sinter
import stim
from scipy import stats

CHANNELS = "after_clifford_depolarization", "before_round_data_depolarization"
CHANNELS += "before_measure_flip_probability", "after_reset_flip_probability"


def memory_circuit(distance, noise, code="surface_code:rotated_memory_z", rounds=None):
    noises = dict.fromkeys(CHANNELS, noise)
    return stim.Circuit.generated(code, distance=distance, rounds=rounds or distance, **noises)


def odd(p, n):
    """The probability that an odd number of `n` independent events occur."""
    return -np.expm1(n * np.log1p(-2 * p)) / 2


def majority(distance, p, rounds=1):
    return odd(stats.binom.sf(distance // 2, distance, p), rounds)


def repetition(distance, p, rounds=1):
    """Each data qubit flips with probability `p` in each round, and nothing else errs."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=distance,
        rounds=rounds,
        before_round_data_depolarization=1.5 * p,
    )
    return circuit, majority(distance, p, rounds)


def chain(distance, p, first=0, observable=0):
    """One round of a repetition code, as a model's text, on the detectors from `first` on."""
    ends = [f"L{observable}", *(f"D{first + k}" for k in range(distance - 1)), ""]
    return "".join(f"error({p!r}) {ends[k]} {ends[k + 1]}\n" for k in range(distance))


def two_codes(long=(15, 0.02), short=(3, 2e-5), observable=1, scale=1):
    """The long code fails far more at high noise, and the short one more at the given noise."""
    model = stim.DetectorErrorModel(chain(*long) + chain(*short, long[0], observable))
    a, b = (majority(d, scale * p / (1 - p + scale * p)) for d, p in (long, short))
    return model, a + b - a * b * (1 if observable else 2)


def hidden_patch(distance, noise):
    """A quiet surface code shares its observable with a noisy repetition code, which hides it."""
    patch = memory_circuit(distance, noise).detector_error_model(decompose_errors=True)
    return stim.DetectorErrorModel(chain(15, 0.02) + "shift_detectors 15") + patch


def enumerated(circuit, decoder="pymatching"):
    """Sum over all syndromes, of which there must be few. No term is negative, so none cancels."""
    model = circuit
    if isinstance(circuit, stim.Circuit):
        model = circuit.detector_error_model(decompose_errors=True)
    n, n_observables = model.num_detectors, model.num_observables
    outcomes = np.arange(1 << n + n_observables)
    chances = 1.0 * (outcomes == 0)
    for error in (line for line in model.flattened() if line.type == "error"):
        [p], effect = error.args_copy(), 0
        for target in (own for own in error.targets_copy() if not own.is_separator()):
            effect ^= 1 << target.val + n * target.is_logical_observable_id()
        chances = (1 - p) * chances + p * chances[outcomes ^ effect]
    chances = chances.reshape(-1, 1 << n)
    possible = np.flatnonzero(chances.any(axis=0))
    predictions = sinter.predict_observables(
        dem=model,
        dets=(possible[:, None] >> np.arange(n) & 1).astype(bool),
        decoder="own",
        custom_decoders={"own": sinter.BUILT_IN_DECODERS.get(decoder, decoder)},
    )
    chances[predictions @ (1 << np.arange(n_observables)), possible] = 0
    return chances.sum()
