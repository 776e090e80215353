"""Counts of solutions against exact ones, CPU time beside Ganak, and Tardos codes."""

import itertools
import warnings

import numpy as np

import harness
import rarekit as rk
from exact import tardos_error

FOLDER, COUNTS = harness.DATA / "cnf", "cnf/counts.json"
GANAK_SECONDS = 100


def fit(name, seed, **params):
    problem = rk.get_problem("sat", path=FOLDER / name)
    return harness.timed_fit(rk.DiscontinuousMVUE(random_state=seed, **params), problem)


def spread(runs):
    if not (counts := harness.data(COUNTS)):
        return
    name = harness.size("uf75-01.cnf", quick="uf20-01.cnf")
    titles = "Mean / truth", "Held", "Warned", "Squared variation", "Sweeps"
    harness.header(name.removesuffix(".cnf"), *titles)
    truth = counts[name]["models"] / 2 ** counts[name]["variables"]
    for recycle in True, False:
        fits = harness.repeat(lambda seed, r=recycle: fit(name, seed, recycle=r), runs)
        values = np.array([estimate.value for estimate, _, _ in fits])
        variation = f"{values.var(ddof=1) / values.mean() ** 2:.4f}"
        sweeps = harness.figure(fits[0][0].n_evaluations)
        harness.row(f"recycle={recycle}", *harness.summary(fits, truth), variation, sweeps)


def check_file(name, known):
    try:
        estimate, seconds, warned = fit(name, 0)
    except ValueError as error:
        return name, known["models"], "refused: " + str(error).split(": ")[1].split()[0], ""
    low, high = np.ldexp([estimate.low, estimate.high], known["variables"])
    found = f"{low:.3g} to {high:.3g}" if estimate.value else "no solution found"
    return name, f"{known['models']:.4g}", found + ", warned" * warned, f"{seconds:.1f}"


def files(_):
    if not (counts := harness.data(COUNTS)):
        return
    names = harness.size(list(counts), quick=["uf20-01.cnf", "cms-xor_longer.cnf"])
    harness.header("File", "Solutions", "95% interval", "CPU seconds")
    for cells in harness.repeat(lambda k: check_file(names[k], counts[names[k]]), len(names)):
        harness.row(*cells)


def ganak_seconds(peer, name):
    try:
        return f"{harness.within(GANAK_SECONDS, peer.seconds_to_count, FOLDER / name):.2f}"
    except TimeoutError:
        return f"over {GANAK_SECONDS}"


def ganak(_):
    if not (harness.data(COUNTS) and (peer := harness.peer("ganak"))):
        return
    harness.header("File", "rarekit, seconds", "Relative error", "Ganak (exact), seconds")
    fit("uf20-01.cnf", 0)
    names = ["uf75-01.cnf", "uf150-01.cnf", "uf250-01.cnf"]
    for name in harness.size(names, quick=names[:1]):
        estimate, seconds, _ = fit(name, 0)
        harness.row(
            name, f"{seconds:.1f}", f"{estimate.relative_error:.0%}", ganak_seconds(peer, name)
        )


def tardos(_):
    thresholds = [0, 10, 20, 30, 40]
    harness.header("Tardos: estimate (convolution) at", *thresholds)
    errors = "false-positive", "false-negative"
    for error, colluders in itertools.product(errors, harness.size([2, 3, 4], quick=[2])):
        far = 40 if error == "false-positive" else 0
        problem = rk.get_problem("tardos", colluders=colluders, error=error, threshold=far)
        with warnings.catch_warnings(action="ignore"):
            model = rk.AdaptiveSplitting(random_state=0).fit(problem)
        exact = [tardos_error(problem.score, colluders, t) for t in thresholds]
        found = [model.estimate(threshold=t).value for t in thresholds]
        harness.row(f"{error}, {colluders}", *map("{:.3g} ({:.3g})".format, found, exact))


if __name__ == "__main__":
    harness.run_parts(__doc__, 100, spread, files, ganak, tardos)
