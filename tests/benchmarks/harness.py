"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import importlib
import json
import multiprocessing
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import rarekit as rk

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("RAREKIT_DATA") or ROOT.parent / "shared" / "data")
QUICK_RUNS = 4  # the fewest that every table can be made from
LOWEST_RATIO = 1e-9  # of an estimate to the truth, so that a 0 has a finite log error
AUDIT = "Mean / truth", "Held", "Warned", "Missed, unwarned", "Error × evaluations"
AUDIT += "Evaluations", "CPU seconds"
OPTIONS = argparse.Namespace(quick=False)  # the command line, once it is parsed

sys.path.append(str(ROOT / "tests"))  # for the exact answers


def peer(name):
    """Return the module that runs a peer. If that is not installed, say so and return None."""
    try:
        return importlib.import_module(f"peers.{name}")
    except ModuleNotFoundError as error:
        print(f"\nSkipped what needs {name}: {error}", flush=True)
        return None


def data(name):
    """Return the contents of a third-party JSON file. If it is missing, say so and return None."""
    if not (DATA / name).exists():
        print(f"\nSkipped what needs {name}: it is not in {DATA} (set RAREKIT_DATA)", flush=True)
        return None
    return json.loads((DATA / name).read_text())


def parser(description, parts=()):
    """Return a parser of the options that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--quick", action="store_true", help="a smoke run: few and small cases")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    return parser


def parse(parser, runs):
    parser.parse_args(namespace=OPTIONS)
    OPTIONS.runs = OPTIONS.runs or size(runs, quick=min(runs, QUICK_RUNS))
    return OPTIONS


def options(description, runs, parts=()):
    return parse(parser(description, parts), runs)


def size(full, quick):
    """Choose by --quick. Call it outside the jobs of `repeat`, whose workers see no options."""
    return quick if OPTIONS.quick else full


def timed_fit(estimator, problem):
    """Return the estimate, the CPU seconds, and whether the run warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        started = time.process_time()
        estimate = estimator.fit(problem).estimate()
        return estimate, time.process_time() - started, bool(caught)


def repeat(job, runs):
    """Return `job(seed)` for each seed, using every core."""
    return Parallel(n_jobs=-1)(delayed(job)(seed) for seed in range(runs))


def fits_of(model, problem, runs):
    return repeat(lambda seed: timed_fit(model.set_params(random_state=seed), problem), runs)


def attempt(runner, name, *arguments):
    """Return a peer's result on the problem of this name, or None if it gives up."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return runner(rk.get_problem(name), *arguments)
        except (MemoryError, RuntimeError, TypeError, ValueError):
            return None


def within(seconds, job, *args):
    """Return `job(*args)` from a process of its own, or raise TimeoutError."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(job, args).get(seconds)
        except multiprocessing.TimeoutError:
            raise TimeoutError from None


def squared_log_error(values, truth):
    return np.mean(np.log(np.fmax(np.divide(values, truth), LOWEST_RATIO)) ** 2)


def error_cost(fits, truth):
    """Return the mean squared log error times the mean number of evaluations."""
    values, spent = np.transpose([(e.value, e.n_evaluations) for e, _, _ in fits])
    return squared_log_error(values, truth) * spent.mean()


def summary(fits, truth):
    """Return cells for: mean over truth, share of intervals that hold, runs that warned."""
    ratios = np.array([estimate.value for estimate, _, _ in fits]) / truth
    held = np.mean([estimate.low <= truth <= estimate.high for estimate, _, _ in fits])
    warned = sum(warned for _, _, warned in fits)
    return f"{ratios.mean():.3f} ± {stats.sem(ratios):.3f}", f"{held:.1%}", warned


def audit(model, problem, runs):
    """Return the cells under `AUDIT`."""
    found, truth = fits_of(model, problem, runs), problem.reference
    silent = sum(not (warned or e.low <= truth <= e.high) for e, _, warned in found)
    spent, seconds = np.median([(e.n_evaluations, seconds) for e, seconds, _ in found], axis=0)
    return *summary(found, truth), silent, *map(figure, (error_cost(found, truth), spent, seconds))


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(number):
    """Three significant digits, without an exponent."""
    return f"{float(f'{number:.3g}'):,g}" if number < 1e6 else f"{number:,.0f}"


def run_parts(description, runs, *parts, flags=None):
    """Call the functions that the command line chooses, each with the number of runs.

    `flags` maps further switches to their help; their values are in `OPTIONS`.
    """
    arguments = parser(description, [part.__name__ for part in parts])
    for flag, meaning in (flags or {}).items():
        arguments.add_argument(flag, action="store_true", help=meaning)
    chosen = parse(arguments, runs)
    for part in parts:
        if part.__name__ in chosen.only:
            part(chosen.runs)
