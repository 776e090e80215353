"""The problem of a circuit and a decoder."""

import os
from pathlib import Path
from typing import Any

import rarekit as rk
from rarekit_qec._circuits import loaded
from rarekit_qec._decoding import WrongObservables, chosen_decoder
from rarekit_qec._faults import Faults
from rarekit_qec._sets import as_sets


def qec_problem(circuit: Any, decoder: Any = "pymatching") -> rk.Problem:
    """A shot of a quantum circuit has some observable decoded wrongly.

    The inputs are sparse `Bernoulli` bits, one for each distinct effect of an error in the detector
    error model. The score is 0 for a right decoding. Otherwise its bit `k` says that observable `k`
    is wrong, modulo 52. The decoder is set up once, for the noise as it is given.

    Parameters
    ----------
    circuit : stim.Circuit, stim.DetectorErrorModel or path
        It may have up to 5 million error mechanisms.
    decoder : str or sinter.Decoder, default="pymatching"
        A name in `sinter.BUILT_IN_DECODERS`, or a decoder. It must be deterministic.

    Returns
    -------
    Problem
        Its default kernel is `FaultExchange`.

    See Also
    --------
    logical_error_rate : Estimate its probability in one call.
    FaultAnnealing : The estimator that suits it.

    Examples
    --------
    >>> import stim
    >>> from rarekit_qec import qec_problem
    >>> model = stim.DetectorErrorModel("error(0.01) D0 L0\\nerror(0.02) D0")
    >>> qec_problem(model).inputs
    <2 error mechanisms on 1 detectors>
    """
    name = Path(circuit).name if isinstance(circuit, str | os.PathLike) else "qec"
    decoder, (circuit, model) = chosen_decoder(decoder), loaded(circuit)
    faults = Faults.of(model)
    score = WrongObservables(circuit, model, faults, decoder)
    try:
        score(as_sets([()], faults.dim))
    except ValueError as error:
        raise ValueError(f"the decoder can't decode this circuit: {error}") from error
    return rk.Problem(faults, score, 0.5, name=name)
