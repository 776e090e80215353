"""Learnt reaction coordinates beside the score, and mean times."""

import runpy
import time
import warnings
from dataclasses import replace

import numpy as np

import harness
import rarekit as rk
from exact_clocks import CLOCKED
from exact_processes import backlog, double_well_mean_steps, epidemic, extinction_mean_steps, masses

PARTICLES = {"inertia": 5000, "tandem": 3000, "at-the-end": 5000}
TITLES = "Mean / truth", "Held", "Warned", "Missed, unwarned", "Error × steps", "CPU seconds to 5%"


def cells(fits, truth):
    silent = sum(not (warned or e.low <= truth <= e.high) for e, _, warned in fits)
    error = harness.squared_log_error([e.value for e, _, _ in fits], truth)
    seconds = error * np.median([seconds for _, seconds, _ in fits]) / 0.05**2
    costs = f"{harness.error_cost(fits, truth):.1e}", harness.figure(seconds)
    return *harness.summary(fits, truth), silent, *costs


def fits_of(problem, n_particles, learns, runs):
    """The steps and the seconds of learning are included."""

    def job(seed):
        started, learner = time.process_time(), rk.LearnCoordinate(random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            given = learner.fit_transform(problem) if learns else problem
        model = rk.AdaptiveSplitting(n_particles=n_particles, random_state=seed)
        estimate, _, warned = harness.timed_fit(model, given)
        n_steps = estimate.n_evaluations + getattr(learner, "n_evaluations_", 0)
        return replace(estimate, n_evaluations=n_steps), time.process_time() - started, warned

    return harness.repeat(job, runs)


def compare(problems, runs):
    harness.header("Problem", "Particles", "Climbing", *TITLES)
    for name, (problem, n_particles) in problems.items():
        for learns in False, True:
            fits = fits_of(problem, harness.size(n_particles, quick=500), learns, runs)
            what = "a learnt coordinate" if learns else "the score"
            harness.row(name, f"{n_particles:,}", what, *cells(fits, problem.reference))


def coordinates(runs):
    compare({name: (rk.get_problem(name), n) for name, n in PARTICLES.items()}, runs)


def others(runs):
    problems = {"brownian, dt=0.1": (rk.get_problem("brownian", dt=0.1), 20_000)}
    problems["ten masses, 20 numbers"] = masses(units=np.geomspace(1e-3, 1e3, 20)), 5000
    compare(problems, max(runs // 10, harness.QUICK_RUNS))


def automatic(runs):
    """`AutoEstimator`, with the steps of its learning, beside default splitting on the score."""
    problems = {build.__name__: build() for build in (*CLOCKED, epidemic, backlog)}
    problems |= {name: rk.get_problem(name) for name in ("queue", "tandem", "inertia")}
    budgets = None, 500_000
    titles = [f"{what}, {n or 'no'} budget" for n in budgets for what in ("Ratio", "Held", "Zeros")]
    harness.header("Problem", "The score's error × steps", *titles)
    for name, problem in problems.items():
        models = rk.AdaptiveSplitting(), *(rk.AutoEstimator(max_evaluations=n) for n in budgets)
        on_score, *others = (harness.fits_of(model, problem, runs) for model in models)
        cost, row = harness.error_cost(on_score, problem.reference), []
        for fits in others:
            ratio = harness.error_cost(fits, problem.reference) / cost
            n_zeros = sum(estimate.value == 0 for estimate, _, _ in fits)
            row += harness.figure(ratio), harness.summary(fits, problem.reference)[1], n_zeros
        harness.row(name, f"{cost:.1e}", *row)


def rates(runs):
    harness.header("Problem", "Particles", *TITLES[:-1])
    cases = {
        "double-well": (double_well_mean_steps(), 5000),
        "extinction": (extinction_mean_steps(), 1500),
    }
    for name, (steps, n) in cases.items():
        problem, inner = rk.get_problem(name, at_home=True), rk.AdaptiveSplitting(n_particles=n)

        def job(seed, problem=problem, inner=inner):
            return harness.timed_fit(rk.TransitionRate(inner, random_state=seed), problem)

        harness.row(name, f"{n:,}", *cells(harness.repeat(job, runs), 1 / steps)[:-1])


def molecule(_):
    """The gain is over plain runs, whose relative variance is one over their transitions."""
    example = runpy.run_path(harness.ROOT / "docs" / "examples" / "butane.py")
    harness.header("Kelvin", "Method", "Mean time in ps", "Relative error", "Steps", "Gain")
    build, dt, n = example["trans_to_gauche"], example["DT"], harness.size(2000, quick=200)
    for kelvin in 350, 120:
        model = rk.TransitionRate(
            rk.AdaptiveSplitting(n_particles=n), dt, random_state=0, n_jobs=-1
        )
        found = model.fit(build(kelvin)).mean_time()
        gain = found.value / dt / found.relative_error**2 / found.n_evaluations
        figures = (
            harness.figure(found.value),
            f"{found.relative_error:.1%}",
            f"{found.n_evaluations:,}",
        )
        harness.row(kelvin, "`TransitionRate`", *figures, harness.figure(gain))
    problem = build(350)
    problem.stop = problem.coordinate = None
    plain = rk.CrudeMonteCarlo(n_samples=n // 20, random_state=0, n_jobs=-1).fit(problem)
    steps = plain.durations_
    error = steps.std(ddof=1) / steps.mean() / len(steps) ** 0.5
    harness.row(
        350, "Plain runs", harness.figure(dt * steps.mean()), f"{error:.1%}", f"{steps.sum():,}", 1
    )


if __name__ == "__main__":
    harness.run_parts(__doc__, 200, coordinates, others, automatic, rates, molecule)
