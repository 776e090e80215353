"""Logical error rates: intervals, and cost beside plain sampling."""

import math
import sys
import time

import numpy as np
import psutil
from ldpc.sinter_decoders import SinterBpOsdDecoder

import harness  # isort: skip
import exact_codes as exact
from peers import sinter
from rarekit_qec import FaultAnnealing, logical_error_rate, qec_problem

REPETITION = "repetition_code:memory"


def _audit(name, circuit, truth, runs, decoder="pymatching"):
    problem = qec_problem(circuit, decoder)
    problem.reference = truth
    harness.row(name, f"{truth:.2e}", runs, *harness.audit(FaultAnnealing(rtol=0.1), problem, runs))


def repetition_codes(runs):
    harness.header("Repetition code", "Exact rate", "Runs", *harness.AUDIT)
    for distance, p, rounds in (3, 1e-2, 3), (9, 1e-2, 9), (21, 5e-4, 2):
        name = f"d = {distance}, {rounds} rounds, data flips at {p:g}"
        _audit(name, *exact.repetition(distance, p, rounds), runs)
    for distance, noise in (5, 1e-4), (7, 5e-9):
        circuit = exact.memory_circuit(distance, noise, REPETITION, rounds=2)
        _audit(
            f"d = {distance}, 2 rounds, circuit noise {noise:g}",
            circuit,
            exact.enumerated(circuit),
            runs,
        )


def hidden_kinds(runs):
    harness.header("Beside d = 15 at 0.02", "Exact rate", "Runs", *harness.AUDIT)
    for short in (3, 2e-5), (7, 2e-3):
        for observable, name in (1, "its own observable"), (0, "the same observable"):
            model, truth = exact.two_codes(short=short, observable=observable)
            _audit(f"d = {short[0]} at {short[1]:g}, {name}", model, truth, max(runs // 2, 2))


def _plain(circuit, seconds, decoder="pymatching"):
    """Sample on both cores. Return the rate, its relative error, and the shots a CPU second."""
    found = harness.repeat(lambda seed: sinter.sample(circuit, seconds / 2, seed, decoder), 2)
    n_failures, n_shots, spent = np.sum(found, axis=0)
    return n_failures / n_shots, 1 / math.sqrt(max(n_failures, 1)), n_shots / spent


def surface_codes(runs):
    harness.header("Circuit", "Plain sampling", "Runs", *harness.AUDIT)
    for distance, noise, seconds in (5, 2e-4, 240), (7, 6e-4, 600):
        circuit = exact.memory_circuit(distance, harness.size(noise, quick=2e-3))
        rate, error, _ = _plain(circuit, harness.size(seconds, quick=2))
        _audit(f"d = {distance} at {noise:g}, known to {error:.1%}", circuit, rate, runs)


def other_decoders(_):
    harness.header("Circuit", "Decoder", "Plain sampling", "rarekit", "Standard errors apart")
    colour, bposd = "color_code:memory_xyz", SinterBpOsdDecoder(max_iter=10)
    for name, circuit, decoder in [
        ("colour, d = 5 at 1e-5", exact.memory_circuit(5, 1e-5, colour), "pymatching"),
        ("colour, d = 3 at 1e-5", exact.memory_circuit(3, 1e-5, colour), bposd),
        ("surface, d = 3 at 1e-4", exact.memory_circuit(3, 1e-4), bposd),
    ]:
        rate, error, _ = _plain(circuit, harness.size(80, quick=2), decoder)
        ours = logical_error_rate(circuit, decoder, rtol=harness.size(0.04, 0.2), random_state=0)
        gap = (ours.value - rate) / math.hypot(error * rate, ours.relative_error * ours.value)
        cells = f"{rate:.3g} ± {error:.0%}", f"{ours.value:.3g} ± {ours.relative_error:.0%}"
        harness.row(name, "BP-OSD" if decoder is bposd else "PyMatching", *cells, f"{gap:.1f}")


def _timed(circuit, rtol, seed):
    if "rarekit_qec._loops" not in sys.modules:  # a worker's first fit loads the compiled loops
        logical_error_rate(exact.memory_circuit(5, 1e-4), rtol=0.3)
    started = time.process_time()
    estimate = logical_error_rate(circuit, rtol=rtol, random_state=seed)
    return estimate.log_value, estimate.relative_error**2, time.process_time() - started


def speed(runs):
    titles = "Plain sampling's variance × CPU", "Gain, by stated errors", "Gain, by the spread"
    harness.header("Circuit", "rtol", "Rate", "Runs", "CPU seconds", *titles)
    cases = [(3, 1.2e-3, 0.1, 1), (3, 1.2e-3, 0.03, 1), (5, 2e-3, 0.1, 1), (9, 3.3e-3, 0.1, 0.2)]
    cases += [(5, 1e-3, 0.1, 0.5), (7, 2e-4, 0.1, 0.25), (11, 2e-4, 0.15, 0.05)]
    for distance, noise, rtol, share in harness.size(cases, quick=cases[:1]):
        circuit, n = exact.memory_circuit(distance, noise), max(round(share * runs), 2)
        found = harness.repeat(lambda seed, c=circuit, r=rtol: _timed(c, r, seed), n)
        (logs, variances, seconds), pace = np.transpose(found), _plain(circuit, 6)[2]
        rate, seconds = np.exp(logs).mean(), seconds.mean()
        costs = variances.mean() * seconds, logs.var(ddof=1) * seconds, (1 - rate) / rate / pace
        cells = map(harness.figure, (seconds, costs[2], costs[2] / costs[0], costs[2] / costs[1]))
        harness.row(f"d = {distance} at {noise:g}", rtol, f"{rate:.2e}", n, *cells)


def beside_scalerqec(_):
    if not (scalerqec := harness.peer("scalerqec")):
        return
    seconds, titles = harness.size(30, quick=2), ("Plain sampling", "ScaLERQEC", "rarekit")
    harness.header("Surface code, with ScaLERQEC's noise", *titles)
    for distance, noise in harness.size([(5, 5e-4), (7, 5e-4), (11, 5e-4)], quick=[(3, 1e-3)]):
        circuit = exact.memory_circuit(distance, 0)
        theirs, model = scalerqec.estimate(circuit, distance, noise, seconds)
        ours = harness.timed_fit(FaultAnnealing(rtol=1e-3, max_time=seconds), qec_problem(model))[0]
        plain = "-"
        if ours.value > 1e-6:
            plain = "{:.3g} ± {:.0%}".format(*_plain(model, 2 * seconds))
        cells = plain, f"{theirs:.3g}", f"{ours.value:.3g} ± {ours.relative_error:.0%}"
        harness.row(f"d = {distance} at {noise:g}", *cells)


def distance_15(_):
    harness.header("Rate", "Relative error", "Decodings", "Seconds", "GB, with the workers")
    circuit, started = exact.memory_circuit(harness.size(15, quick=5), 2e-4), time.monotonic()
    found = logical_error_rate(circuit, rtol=0.2, n_jobs=2, random_state=0)
    seconds, processes = time.monotonic() - started, psutil.Process().children(recursive=True)
    gigabytes = sum(map(_peak_memory, [psutil.Process(), *processes])) / 1e9
    cells = f"{found.value:.2e}", f"{found.relative_error:.1%}", f"{found.n_evaluations:,}"
    harness.row(*cells, *map(harness.figure, (seconds, gigabytes)))


def _peak_memory(process):
    with open(f"/proc/{process.pid}/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    parts = repetition_codes, hidden_kinds, surface_codes, other_decoders, speed, distance_15
    harness.run_parts(__doc__, 200, *parts, beside_scalerqec)
