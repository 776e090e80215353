"""Simulators as they are, and processes with a clock: intervals, error per call, and speed."""

import math
import random
import time

import numpy as np

import harness  # isort: skip
import exact_clocks
import exact_simulators as exact
import rarekit as rk
from other_simulators import OTHERS
from rarekit.extending import target_of

CALLS, FEW_CALLS = 20_000, 8000  # the second where a call takes milliseconds
DRAWS = {
    "rng.random()": lambda rng: rng.random(),
    "rng.normal(1, 2)": lambda rng: rng.normal(1, 2),
    "rng.exponential(2)": lambda rng: rng.exponential(2),
    "rng.uniform(1, 2)": lambda rng: rng.uniform(1, 2),
    "rng.lognormal(1, 2)": lambda rng: rng.lognormal(1, 2),
    "rng.integers(6)": lambda rng: rng.integers(6),
    "rng.poisson(5)": lambda rng: rng.poisson(5),
    "rng.binomial(50, 0.1)": lambda rng: rng.binomial(50, 0.1),
    "rng.gamma(2)": lambda rng: rng.gamma(2),
    "rng.choice(3, p=...)": lambda rng: rng.choice(3, p=[0.2, 0.3, 0.5]),
    "rng.normal(size=100)": lambda rng: rng.normal(size=100),
    "np.random.exponential(2)": lambda _: np.random.exponential(2),
    "random.expovariate(2)": lambda _: random.expovariate(2),
}


def _audit(example, calls, runs):
    simulate, limit, truth = example()
    problem = rk.SimulationProblem(simulate, limit, event=">=", reference=truth)
    cells = harness.audit(rk.AutoEstimator(max_evaluations=calls), problem, runs)
    harness.row(example.__name__, f"{truth:.1e}", runs, *cells)


def intervals(runs):
    harness.header("Simulator", "p", "Runs", *harness.AUDIT)
    for example in exact.reactions, exact.annual_loss, exact.outbreak, exact.schedule:
        _audit(example, CALLS, runs)


def libraries(runs):
    harness.header("Simulator", "p", "Runs", *harness.AUDIT)
    for example in exact.clinic, exact.call_centre:
        _audit(example, harness.size(FEW_CALLS, quick=1000), max(runs // 5, 2))


def other_fields(runs):
    harness.header("Simulator", "p", "Runs", *harness.AUDIT)
    for example in harness.size(OTHERS, quick=OTHERS[:1]):
        _audit(example, CALLS, max(runs // 50, 2))


def clocks(runs):
    harness.header("Process", "Truth", "Runs", *harness.AUDIT)
    for name, model, problem in [
        ("births", rk.AutoEstimator(max_evaluations=500_000), exact_clocks.births_on_clock()),
        ("disks", rk.TransitionRate(), exact_clocks.disks()),
    ]:
        n = max(runs // 10, 2)
        harness.row(name, f"{problem.reference:.3g}", n, *harness.audit(model, problem, n))


def _seconds(work, n_calls):
    """Return the least time of a call with real generators, and inside a fit."""
    times, problem = [], rk.SimulationProblem(lambda rng: _timed(work, rng, times), 1)
    target, rng, least = target_of(problem), np.random.default_rng(0), [math.inf] * 2
    for _ in range(9):
        for k, run in enumerate([_plainly, lambda _, n, rng: target.sample(n, rng)]):
            times.clear()
            run(problem.simulate, n_calls, rng)
            least[k] = min(least[k], np.mean(times))
    return least


def _plainly(simulate, n_calls, rng):
    for _ in range(n_calls):
        simulate(rng)


def _timed(work, rng, times):
    started = time.process_time()
    work(rng)
    times.append(time.process_time() - started)
    return 0.0


def speed(_):
    harness.header("Call", "Real generator, µs", "Steered, µs", "Ratio")
    cases = [("clinic", exact.clinic()[0], 200, 1)]
    for name, draw in DRAWS.items():
        cases.append((name, lambda rng, draw=draw: [draw(rng) for _ in range(200)], 20, 200))
    for name, work, n_calls, n_each in cases:
        real, steered = (1e6 * seconds / n_each for seconds in _seconds(work, n_calls))
        harness.row(name, *map(harness.figure, (real, steered, steered / real)))


if __name__ == "__main__":
    harness.run_parts(__doc__, 200, speed, intervals, libraries, other_fields, clocks)
