"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import importlib.util
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import rarekit as rk

SHARED = Path(__file__).resolve().parents[3] / "shared"
HEADLINE = ["watermark", "linear100", "linear2", "fourbranch_rare", "rp111"]


def reference(name):
    """Import a module of reference problems from the folder beside the checkout."""
    if name not in sys.modules:
        path = SHARED / "reference" / f"{name}.py"
        if not path.exists():
            sys.exit(f"This benchmark needs {path}")
        spec = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def rotated(score, dim, seed):
    rotation = stats.ortho_group.rvs(dim, random_state=seed)
    return lambda x: score(x @ rotation)


def peer_problem(name, rotation_seed=None):
    case = reference("peers").PROBLEMS[name]
    score = case.score if rotation_seed is None else rotated(case.score, case.dim, rotation_seed)
    return rk.Problem(rk.StandardNormal(case.dim), score, case.threshold, reference=case.p)


def options(description, runs, parts=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    return parser.parse_args()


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


def summary(fits, truth):
    """Return cells for: mean over truth, share of intervals that hold, runs that warned."""
    ratios = np.array([estimate.value for estimate, _, _ in fits]) / truth
    held = np.mean([estimate.low <= truth <= estimate.high for estimate, _, _ in fits])
    warned = sum(warned for _, _, warned in fits)
    return f"{ratios.mean():.3f} ± {stats.sem(ratios):.3f}", f"{held:.1%}", warned


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(number):
    """Three significant digits, without an exponent."""
    return f"{float(f'{number:.3g}'):,g}" if number < 1e6 else f"{number:,.0f}"


def run_parts(description, runs, *parts):
    """Call the functions that the command line chooses, each with the number of runs."""
    chosen = options(description, runs, [part.__name__ for part in parts])
    for part in parts:
        if part.__name__ in chosen.only:
            part(chosen.runs)
