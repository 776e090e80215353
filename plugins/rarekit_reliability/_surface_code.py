"""A quantum memory as a black box of many rare bits."""

from typing import Any

import numpy as np
import scipy.sparse

import rarekit as rk
from rarekit.validation import check_count, check_number

_NOISE_CHANNELS = (
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
)


def surface_code(distance: int = 7, noise: float = 2e-4, sparse: bool = True) -> rk.Problem:
    """A rotated surface code is decoded wrongly by matching. It needs stim and PyMatching.

    Each bit is one of the circuit's error mechanisms. No exact answer is known.

    Parameters
    ----------
    distance : int, default=7
        Of the code, and the number of rounds.
    noise : float, default=2e-4
        The error probability of each gate, reset and measurement.
    sparse : bool, default=True
        As in `Bernoulli`.
    """
    try:
        import pymatching
        import stim
    except ImportError as error:
        raise ImportError("surface-code needs two packages: pip install stim pymatching") from error
    distance, noise = check_count("distance", distance, 2), check_number("noise", noise, 0, 0.5)
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        **dict.fromkeys(_NOISE_CHANNELS, noise),
    )
    errors = [line for line in circuit.detector_error_model().flattened() if line.type == "error"]
    flips = [  # the last column is the logical observable
        (k, target.val if target.is_relative_detector_id() else circuit.num_detectors)
        for k, error in enumerate(errors)
        for target in error.targets_copy()
    ]
    effects = scipy.sparse.csr_array((np.ones(len(flips), np.uint8), tuple(np.transpose(flips))))
    model, decoders = circuit.detector_error_model(decompose_errors=True), _Unpickled()

    def fails(x: Any) -> np.ndarray:
        if not decoders:
            decoders.append(pymatching.Matching.from_detector_error_model(model))
        flipped = (scipy.sparse.csr_array(x) @ effects).toarray() & 1
        return decoders[0].decode_batch(flipped[:, :-1])[:, 0] != flipped[:, -1]

    inputs = rk.Bernoulli([error.args_copy()[0] for error in errors], np.uint8, sparse=sparse)
    return rk.Problem(inputs, fails, 0.5, name="surface-code")


class _Unpickled(list):
    """A list that reaches a worker empty, as a decoder can't be pickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()
