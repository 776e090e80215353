"""Counts of solutions against exact ones, CPU time beside Ganak, and Tardos codes."""

import itertools
import json
import subprocess
import sys
import warnings

import numpy as np

import harness
import rarekit as rk

sys.path.append(str(harness.Path(__file__).parents[1]))
from exact import tardos_error

FOLDER = harness.SHARED / "data" / "cnf"
COUNTS = json.loads((FOLDER / "counts.json").read_text())
GANAK_SECONDS = 100
GANAK = """
import sys, time, pyganak, rarekit_sat
formula, started = rarekit_sat.read_dimacs(sys.argv[1]), time.process_time()
counter = pyganak.Counter()
counter.new_vars(formula.n_variables)
counter.add_clauses(formula.clauses)
counter.count()
print(time.process_time() - started)
"""


def fit(name, seed, **params):
    problem = rk.get_problem("sat", path=FOLDER / name)
    return harness.timed_fit(rk.DiscontinuousMVUE(random_state=seed, **params), problem)


def spread(runs):
    harness.header("uf75-01", "Mean / truth", "Held", "Warned", "Squared variation", "Sweeps")
    truth = 2258 / 2**75
    for recycle in True, False:
        fits = harness.repeat(lambda seed, r=recycle: fit("uf75-01.cnf", seed, recycle=r), runs)
        values = np.array([estimate.value for estimate, _, _ in fits])
        variation = f"{values.var(ddof=1) / values.mean() ** 2:.4f}"
        sweeps = harness.figure(fits[0][0].n_evaluations)
        harness.row(f"recycle={recycle}", *harness.summary(fits, truth), variation, sweeps)


def check_file(name):
    try:
        estimate, seconds, warned = fit(name, 0)
    except ValueError as error:
        return name, COUNTS[name]["models"], "refused: " + str(error).split(": ")[1].split()[0], ""
    low, high = np.ldexp([estimate.low, estimate.high], COUNTS[name]["variables"])
    found = f"{low:.3g} to {high:.3g}" if estimate.value else "no solution found"
    return name, f"{COUNTS[name]['models']:.4g}", found + ", warned" * warned, f"{seconds:.1f}"


def files(_):
    harness.header("File", "Solutions", "95% interval", "CPU seconds")
    for cells in harness.repeat(lambda index: check_file(list(COUNTS)[index]), len(COUNTS)):
        harness.row(*cells)


def ganak_seconds(name):
    try:
        command = [sys.executable, "-c", GANAK, FOLDER / name]
        return f"{float(subprocess.check_output(command, timeout=GANAK_SECONDS).split()[-1]):.2f}"
    except subprocess.TimeoutExpired:
        return f"over {GANAK_SECONDS}"


def ganak(_):
    harness.header("File", "rarekit, seconds", "Relative error", "Ganak (exact), seconds")
    fit("uf20-01.cnf", 0)
    for name in "uf75-01.cnf", "uf150-01.cnf", "uf250-01.cnf":
        estimate, seconds, _ = fit(name, 0)
        harness.row(name, f"{seconds:.1f}", f"{estimate.relative_error:.0%}", ganak_seconds(name))


def tardos(_):
    thresholds = [0, 10, 20, 30, 40]
    harness.header("Tardos: estimate (convolution) at", *thresholds)
    for error, colluders in itertools.product(["false-positive", "false-negative"], [2, 3, 4]):
        far = 40 if error == "false-positive" else 0
        problem = rk.get_problem("tardos", colluders=colluders, error=error, threshold=far)
        with warnings.catch_warnings(action="ignore"):
            model = rk.AdaptiveSplitting(random_state=0).fit(problem)
        exact = [tardos_error(problem.score, colluders, t) for t in thresholds]
        found = [model.estimate(threshold=t).value for t in thresholds]
        harness.row(f"{error}, {colluders}", *map("{:.3g} ({:.3g})".format, found, exact))


if __name__ == "__main__":
    harness.run_parts(__doc__, 100, spread, files, ganak, tardos)
