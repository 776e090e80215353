"""From a circuit, a detector error model or a file, to the model that sinter would decode with."""

import collections
import importlib
import os
import warnings
from pathlib import Path
from typing import Any

import rarekit as rk
from rarekit.reading import read_lines

MAX_MECHANISMS = 5_000_000  # which take a minute and 2 GB to read
_MAX_MEASUREMENTS = 2_000_000  # a circuit with more has too many mechanisms, and is slow to analyse
_MAX_BYTES = 500_000_000  # of a file's text
_SMALL = 0.01  # of disjoint errors, which taken as independent change a rate by a few percent


def required(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"rarekit_qec needs {name}. Install rarekit with its extras 'qec' and 'plot'."
        ) from error


def loaded(source: Any) -> tuple[Any, Any]:
    """Return the circuit, or None if only a model was given; and the detector error model."""
    stim = required("stim")
    if not isinstance(source, str | os.PathLike):
        return _with_model(source, stim)
    text = read_lines(source, _MAX_BYTES).read()
    try:
        return _with_model(_parsed(text, ".dem" in Path(source).suffixes, stim), stim)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def usual_noise(circuit: Any) -> float | None:
    """Return the error probability that the circuit applies most often, if it has noise."""
    counts = _noise_counts(circuit, required("stim"))
    return counts.most_common(1)[0][0] if counts else None


def _noise_counts(circuit: Any, stim: Any) -> collections.Counter[float]:
    counts = collections.Counter[float]()
    for line in circuit:
        if isinstance(line, stim.CircuitRepeatBlock):
            inner = _noise_counts(line.body_copy(), stim)
            counts.update({noise: n * line.repeat_count for noise, n in inner.items()})
        elif stim.gate_data(line.name).is_noisy_gate and (noise := sum(line.gate_args_copy())):
            counts[noise] += len(line.targets_copy())
    return counts


def _parsed(text: str, is_model: bool, stim: Any) -> Any:
    """Try both formats, and report the error of the one that the file's name suggests."""
    errors = []
    for kind in [stim.Circuit, stim.DetectorErrorModel][:: -1 if is_model else 1]:
        try:
            return kind(text)
        except (IndexError, ValueError) as error:
            errors.append(error)
    raise ValueError(f"stim can't read it: {errors[0]!s:.300}")


def _with_model(source: Any, stim: Any) -> tuple[Any, Any]:
    if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
        raise TypeError(
            "circuit must be a stim.Circuit, a stim.DetectorErrorModel or the path of either, got "
            f"{source!r:.200}"
        )
    if not source.num_observables:
        raise ValueError("the circuit has no observable, so no shot can be decoded wrongly")
    circuit = source if isinstance(source, stim.Circuit) else None
    model = source if circuit is None else _analysed(circuit)
    if max(model.num_errors, model.num_detectors) > MAX_MECHANISMS:
        raise ValueError(
            f"the circuit has {model.num_errors:,} error mechanisms and {model.num_detectors:,} "
            f"detectors, past the limit of {MAX_MECHANISMS:,}; use fewer rounds"
        )
    return circuit, model


def _analysed(circuit: Any) -> Any:
    if circuit.num_measurements > _MAX_MEASUREMENTS:
        raise ValueError(
            f"the circuit has {circuit.num_measurements:,} measurements, past the limit of "
            f"{_MAX_MEASUREMENTS:,}; use fewer rounds"
        )
    # An erasure's cases share its herald, which two of them together would cancel.
    tolerances = False if "HERALDED_" in str(circuit) else _SMALL, True
    for tolerance in tolerances:
        for options in {"decompose_errors": True}, {}, {"flatten_loops": True}:
            try:
                model = circuit.detector_error_model(
                    approximate_disjoint_errors=tolerance, **options
                )
            except ValueError as error:
                refusal = error
                continue
            if tolerance is True:
                warnings.warn(
                    "The circuit has heralded errors, or disjoint ones of a probability over "
                    f"{_SMALL}. Its detector error model takes them as independent, so the rate "
                    "is that of the model, and may differ from the circuit's.",
                    rk.EstimateWarning,
                    stacklevel=5,
                )
            return model
    raise ValueError(f"stim can't find the circuit's detector error model. {refusal}")
