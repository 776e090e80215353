"""How often the 95% intervals hold, pooled over each family of problems with known answers."""

import numpy as np

import harness  # isort: skip
import exact_inputs
import rarekit as rk
from rarekit_reliability import BLIND, CASES, HIDDEN, MANY


def named(*names):
    return [rk.get_problem(name) for name in names]


def families():
    """Yield a name, the problems, and the estimators, each with its share of the runs."""
    splitting, importance = rk.AdaptiveSplitting(), rk.SplittingImportanceSampling()
    others = (rk.FixedLevelSplitting(), 0.3), (rk.LastParticle(), 0.3), (rk.FORM(), 0.2)
    cases = named(*CASES)
    yield "Reliability benchmarks", cases, [(importance, 1), (splitting, 1), *others]
    small = [problem for problem in cases if problem.inputs.dim <= 10]
    yield "Those of up to 10 inputs", small, [(rk.ActiveLearning(), 0.2)]
    yield "Hidden failure modes", named(*HIDDEN), [(importance, 1), (splitting, 0.3)]
    hard = named(*BLIND, *(name for name in MANY if name != "shaken-oscillator"))  # which is slow
    yield "Pass-or-fail scores, or many modes", hard, [(importance, 0.6)]
    inputs = [build(1e-12) for build in exact_inputs.KINDS]
    yield "Kinds of input, at 1e-12", inputs, [(importance, 0.6), (splitting, 0.6)]
    yield "Rare bits", named("three-of-twenty", "network"), [(rk.NoiseAnnealing(), 0.5)]
    paths = [rk.get_problem("brownian", dt=0.1), rk.get_problem("queue")]
    yield "Paths", paths, [(rk.AdaptiveSplitting(n_particles=2000), 2)]


def outcomes(model, problem, runs):
    """Return whether each run's interval held, and whether it warned."""
    fits = harness.fits_of(model, problem, runs)
    return [(e.low <= problem.reference <= e.high, warned) for e, _, warned in fits]


if __name__ == "__main__":
    runs = harness.options(__doc__, 100).runs
    titles = "Held", "Held, at worst", "Warned", "Missed, unwarned"
    harness.header("Problems", "Estimator", "Problems × fits", *titles)
    for name, problems, models in families():
        problems = harness.size(problems, quick=problems[:1])
        for model, share in models:
            n = max(round(share * runs), 2)
            held, warned = np.transpose([outcomes(model, own, n) for own in problems], (2, 0, 1))
            shares = held.mean(), held.mean(axis=1).min(), warned.mean(), (~held & ~warned).mean()
            cells = f"`{type(model).__name__}`", f"{len(problems)} × {n}"
            harness.row(name, *cells, *(f"{own:.1%}" for own in shares))
