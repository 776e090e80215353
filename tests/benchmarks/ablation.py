"""What each mechanism gains: the same fits again, with one of them switched off at a time.

A run's error in `log p` is the standard error that it states, or half its actual error if that is
more. A case's cost is the squared error times the evaluations, in geometric mean over the runs.
"""

import contextlib
import functools
import importlib
import math
import multiprocessing
import time
import warnings

import numpy as np
from scipy import stats
from sklearn.pipeline import Pipeline

import harness
import rarekit as rk

FAMILIES = "importance", "approximations", "coordinates", "simulators", "qec"
GROSS = 3.5  # standard errors, which an honest run passes once in 2,000
WORST_ERROR = 3.0  # in log p, for a run that gives no answer


@functools.cache
def problem_of(family, case):
    return importlib.import_module(f"mechanisms.{family}").CASES[case].problem()


def run(family, mechanism, case, seed):
    """Return the cost, the CPU seconds, and whether it warned, or else missed, or missed by far."""
    study, problem = importlib.import_module(f"mechanisms.{family}"), problem_of(family, case)
    model, started = study.CASES[case].estimator(seed), time.process_time()
    with contextlib.ExitStack() as stack:
        for switch in study.MECHANISMS[mechanism].switches() if mechanism else []:
            stack.enter_context(switch)
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="ignore"))
        warnings.simplefilter("always", rk.EstimateWarning)
        model.fit(problem)
        steps = list(model) if isinstance(model, Pipeline) else [model]
        estimate = steps[-1].estimate()
    actual = abs(math.log(max(estimate.value / problem.reference, harness.LOWEST_RATIO)))
    stated = np.fmin(estimate.relative_error, WORST_ERROR)
    error = min(max(stated, actual / 2), WORST_ERROR)
    cost = error**2 * sum(step.n_evaluations_ for step in steps)
    misses = not estimate.low <= problem.reference <= estimate.high, actual > GROSS * stated
    unwarned = (miss and not caught for miss in misses)
    return cost, time.process_time() - started, bool(caught), *unwarned


def chosen(names, beginnings):
    return [name for name in names if name.startswith(tuple(beginnings or [""]))]


def ablate(family, options, pool):
    study = importlib.import_module(f"mechanisms.{family}")

    @functools.cache
    def measure(mechanism, case):
        n_runs = math.ceil(options.runs * study.CASES[case].share_of_runs)
        jobs = [(family, mechanism, case, seed) for seed in range(n_runs)]
        costs, seconds, *counts = np.transpose(pool.starmap(run, jobs, 1))
        return np.array([stats.gmean(costs), np.median(seconds), *np.sum(counts, axis=1)])

    titles = "Cases", "Cost without it", "At most", "On", "CPU time", "More warned"
    harness.header(f"Mechanism ({family})", *titles, "More missed", "By far")
    mechanisms = chosen(study.MECHANISMS, options.mechanisms)
    for mechanism in harness.size(mechanisms, quick=mechanisms[:1]):
        own_cases = None if options.everywhere else study.MECHANISMS[mechanism].cases.split()
        cases = chosen(chosen(study.CASES, options.cases), own_cases)
        if not (cases := harness.size(cases, quick=cases[:1])):
            continue
        on, off = (np.array([measure(own, case) for case in cases]) for own in (None, mechanism))
        gains, times = (off[:, :2] / on[:, :2]).T
        cost = f"{stats.gmean(gains):.2f}", harness.figure(gains.max()), cases[gains.argmax()]
        more = (off - on)[:, 2:].sum(axis=0).astype(int)
        harness.row(mechanism, len(cases), *cost, f"{stats.gmean(times):.2f}", *more)
        for case, before, after in zip(cases, on, off, strict=True):
            if options.details and before[0] != after[0]:
                print("   ", case, *(f"{a:.3g} > {b:.3g}," for a, b in np.c_[before, after]))


if __name__ == "__main__":
    parser = harness.parser(__doc__, FAMILIES)
    parser.add_argument("--mechanisms", nargs="+", help="the beginnings of their names")
    parser.add_argument("--cases", nargs="+", help="likewise")
    parser.add_argument("--everywhere", action="store_true", help="try each on every case")
    parser.add_argument("--details", action="store_true", help="show each case that changes")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = harness.parse(parser, 8)
    with multiprocessing.get_context("fork").Pool(options.jobs) as pool:
        for family in options.only:
            ablate(family, options, pool)
