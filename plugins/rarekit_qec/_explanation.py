"""Sets of faults, as places in the circuit."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import sparse

import rarekit as rk
from rarekit.extending import format_log
from rarekit_qec._circuits import required
from rarekit_qec._faults import Faults
from rarekit_qec._sets import as_tuples


@rk.stored("rarekit_qec.fault")
@dataclass(frozen=True)
class Fault:
    """One error mechanism.

    Parameters
    ----------
    column : int
        Its place among the problem's inputs.
    probability : float
        That it fires.
    detectors : tuple of int
        The detectors that it flips.
    observables : tuple of int
        The observables that it flips.
    place : str
        One error of the circuit that has this effect, with its instruction, qubits and tick. Empty
        if only a detector error model was given.

    See Also
    --------
    FailingSet : Faults that together mislead the decoder.
    """

    column: int
    probability: float
    detectors: tuple[int, ...]
    observables: tuple[int, ...]
    place: str

    def __str__(self) -> str:
        effect = _effect_text(self.detectors, self.observables)
        return (
            f"{self.place + ': ' if self.place else ''}flips {effect}, p = {self.probability:.3g}"
        )


@rk.stored("rarekit_qec.failing-set")
@dataclass(frozen=True)
class FailingSet:
    """Faults that are decoded wrongly together, but not if any one of them is left out.

    Parameters
    ----------
    faults : tuple of Fault
        The faults.

    See Also
    --------
    FaultAnnealing : It lists the lightest that it found.
    """

    faults: tuple[Fault, ...]

    def __str__(self) -> str:
        n, log_p = len(self.faults), sum(math.log(fault.probability) for fault in self.faults)
        title = f"{n} fault{'s' * (n != 1)}, of joint probability {format_log(log_p)}"
        return "\n  ".join([title, *map(str, self.faults)])


def explained(sets: sparse.csr_array, faults: Faults, circuit: Any) -> list[FailingSet]:
    columns = sorted(set(sets.indices.tolist()))
    sides = (as_tuples(side[columns]) for side in (faults.detectors, faults.observables))
    effects = list(zip(*sides, strict=True))
    places = _places(circuit, effects) if circuit and effects else {}
    known = {}
    for column, (detectors, observables) in zip(columns, effects, strict=True):
        place = places.get(_effect_text(detectors, observables), "")
        known[column] = Fault(column, float(faults.p[column]), detectors, observables, place)
    return [FailingSet(tuple(known[column] for column in own)) for own in as_tuples(sets)]


def _effect_text(detectors: tuple[int, ...], observables: tuple[int, ...]) -> str:
    return " ".join([*(f"D{k}" for k in detectors), *(f"L{k}" for k in observables)])


def _places(circuit: Any, effects: list[Any]) -> dict[str, str]:
    lines = "\n".join(f"error(1) {_effect_text(*effect)}" for effect in effects)
    errors = circuit.explain_detector_error_model_errors(
        dem_filter=required("stim").DetectorErrorModel(lines),
        reduce_to_one_representative_error=True,
    )
    return {
        " ".join(str(term.dem_target) for term in error.dem_error_terms): _described(location)
        for error in errors
        for location in error.circuit_error_locations
    }


def _described(location: Any) -> str:
    paulis = location.flipped_pauli_product
    parts = [f"{own.gate_target.pauli_type} on qubit {_qubit(own)}" for own in paulis]
    if location.flipped_measurement and location.flipped_measurement.record_index is not None:
        parts.append(f"a flip of measurement {location.flipped_measurement.record_index}")
    frames = location.stack_frames
    repeats = "".join(f", repetition {frame.iteration_index + 1}" for frame in frames[1:])
    gate = location.instruction_targets.gate
    return f"{' and '.join(parts)}, by {gate} after {location.tick_offset} ticks{repeats}"


def _qubit(target: Any) -> str:
    coordinates = ", ".join(f"{number:g}" for number in target.coords)
    return f"{target.gate_target.value}{f' ({coordinates})' * bool(coordinates)}"
