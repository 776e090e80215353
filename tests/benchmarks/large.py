"""AutoEstimator on large models: its accuracy, its intervals, its memory and its own time."""

import multiprocessing
import resource
import time
from functools import partial

import numpy as np

import harness
import large_problems
import rarekit as rk

READY_MADE = {"credit": 200_000, "plane": 200_000, "outages": 200_000, "loss-of-load": 200_000}
READY_MADE |= {"rounding-errors": 200_000, "noise-products": 500_000, "surface-code": 1_000_000}
CASES = {name: (partial(rk.get_problem, name), budget) for name, budget in READY_MADE.items()}
if harness.DATA.exists():
    CASES["digit-0"] = partial(large_problems.digit, 0), 200_000
    CASES["digit-1"] = partial(large_problems.digit, 1), 500_000
    CASES |= {
        f"{name}-{chance:.0e}": (partial(large_problems.fault_tree, name, chance), 3_000_000)
        for name in large_problems.TREES
        for chance in large_problems.CHANCES
    }
OTHERS = {build.__name__: (build, 200_000) for build in large_problems.OTHER_FIELDS}
SURFACE_CODE = 2.8e-8  # by an independent annealing, to 10%


def fits(build, budget, seeds):
    """In a process of its own: return the fits, the truth, and the peak memory in GB."""
    problem = build()
    models = (rk.AutoEstimator(max_evaluations=budget, random_state=seed) for seed in seeds)
    found = [harness.timed_fit(model, problem) for model in models]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return found, problem.reference or SURFACE_CODE, peak


def measure(build, budget, runs):
    jobs = [(build, budget, range(first, runs, 2)) for first in range(2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        (some, truth, peak), (others, _, other_peak) = pool.starmap(fits, jobs, 1)
    return some + others, truth, max(peak, other_peak)


def chosen(cases):
    names = [name for name in cases if name.startswith(tuple(harness.OPTIONS.cases or [""]))]
    return {name: cases[name] for name in harness.size(names, quick=names[2:3])}


def table(cases, runs):
    columns = "Mean / truth", "Held", "Warned", "Error × evaluations", "Held their mean"
    harness.header("Case", "p", "Budget", "Runs", "Error", *columns, "CPU seconds", "Peak GB")
    for name, (build, budget) in chosen(cases).items():
        found, truth, peak = measure(build, budget, runs)
        mean = np.mean([estimate.value for estimate, _, _ in found])
        cost, seconds = harness.error_cost(found, truth), np.median([fit[1] for fit in found])
        cells = *harness.summary(found, truth), harness.figure(cost)
        cells += harness.summary(found, mean or truth)[1], f"{seconds:.1f}", f"{peak:.2f}"
        error = harness.squared_log_error([fit[0].value for fit in found], truth) ** 0.5
        harness.row(name, f"{truth:.1e}", f"{budget:,}", runs, f"{error:.2%}", *cells)


def full_budget(runs):
    table(CASES, runs)


def other_fields(runs):
    table(OTHERS, runs)


def small_budget(runs):
    titles = "A tenth: held or warned", "Warned", "No budget: held or warned", "Warned"
    harness.header("Case", "Runs", *titles)
    for name, (build, budget) in chosen(CASES).items():
        cells = []
        for found, truth, _ in (measure(build, own, runs) for own in (budget // 10, None)):
            is_honest = [warned or e.low <= truth <= e.high for e, _, warned in found]
            cells += f"{np.mean(is_honest):.0%}", sum(warned for _, _, warned in found)
        harness.row(name, runs, *cells)


def own_seconds(model, inputs, score, threshold, **options):
    """Return the CPU seconds of a fit outside the score, and its evaluations."""
    spent = []

    def timed(x):
        started, values = time.process_time(), score(x)
        spent.append(time.process_time() - started)
        return values

    estimate, seconds, _ = harness.timed_fit(model, rk.Problem(inputs, timed, threshold, **options))
    return seconds - sum(spent), estimate.n_evaluations


def speed(runs):
    budget, rng = harness.size(200_000, quick=20_000), np.random.default_rng(0)
    harness.header("Normals", "Own CPU over NumPy's draws")
    harness.timed_fit(rk.AutoEstimator(), rk.get_problem("plane", dim=1000))  # which compiles
    for dim in harness.size([1000, 3000, 10_000], quick=[1000]):
        plane, model = rk.get_problem("plane", dim=dim), rk.AutoEstimator(max_evaluations=budget)
        seconds, n = own_seconds(model.set_params(random_state=0), plane.inputs, plane.score, 5)
        started = time.process_time()
        rng.standard_normal((2000, dim))
        harness.row(f"{dim:,}", f"{seconds / n / ((time.process_time() - started) / 2000):.1f}")

    harness.header("20 bits set", "Own µs an evaluation, 10,000 bits", "A million", "Ratio")
    models = rk.CrudeMonteCarlo(n_samples=10**6), rk.AdaptiveSplitting(), rk.NoiseAnnealing()
    for model in *models, rk.AutoEstimator(max_evaluations=10**6):
        model.set_params(random_state=0)
        bits = [rk.Bernoulli(np.full(dim, 20 / dim), sparse=True) for dim in (10**4, 10**4, 10**6)]
        fitted = [own_seconds(model, own, lambda x: x.sum(axis=1), 50) for own in bits]
        _, few, many = (1e6 * seconds / n for seconds, n in fitted)
        harness.row(type(model).__name__, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}")

    harness.header("FORM with a gradient", "CPU seconds", "Evaluations")
    for dim in 5000, 10_000:
        normal = np.full(dim, dim**-0.5)
        gradient = {"gradient": lambda x, normal=normal: np.tile(normal, (len(x), 1))}
        seconds, n = own_seconds(
            rk.FORM(random_state=0), rk.StandardNormal(dim), normal.__rmatmul__, 5, **gradient
        )
        harness.row(f"{dim:,} inputs", f"{seconds:.1f}", n)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (full_budget, small_budget, speed, other_fields)}
    parser = harness.parser(__doc__, list(parts))
    parser.add_argument("--cases", nargs="+", help="the beginnings of their names")
    options = harness.parse(parser, 100)
    for name in options.only:
        parts[name](options.runs)
