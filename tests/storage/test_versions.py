"""Files of every format version open whole. A release's samples must never change.

Run this file to write the samples that the present version lacks.
"""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from exact_codes import repetition
from exact_processes import double_well_mean_steps
from rarekit._base import checkpoint
from rarekit._storage.archive import FORMAT_VERSION
from rarekit_qec import FaultAnnealing, qec_problem
from support import FALSE_ALARM, plane, random_walk

RESULTS = ["importance", "mvue", "paths"]
STEPS = rk.Problem(rk.StandardNormal(1), lambda x: np.floor(4 * x[:, 0]), 12, event=">=")

# The estimator, the problem, its answer, and the evaluations after which the checkpoint was left.
RUNS = {
    "adaptive": (rk.AdaptiveSplitting(n_particles=600), plane(2, 3), stats.norm.sf(3), 1300),
    "crude": (rk.CrudeMonteCarlo(n_samples=4500), plane(1, 2), stats.norm.sf(2), 4200),
    "fixed": (
        rk.FixedLevelSplitting(n_particles=300, n_replicates=2),
        plane(1, 2),
        stats.norm.sf(2),
        1900,
    ),
    "importance": (
        rk.SplittingImportanceSampling(n_samples=2000),
        plane(1, 3),
        stats.norm.sf(3),
        1400,
    ),
    "last": (rk.LastParticle(n_particles=100), plane(1, 3), stats.norm.sf(3), 2000),
    "mvue": (rk.DiscontinuousMVUE(n_particles=100), STEPS, stats.norm.sf(3), 2500),
    "paths": (rk.AdaptiveSplitting(n_particles=200), random_walk(5), None, 900),
}

# What the second format added: systems, failure modes, weighted bits, and the methods for few runs.
SYSTEM = rk.Problem(rk.StandardNormal(2), rk.series(lambda x: (3 - x) * [1, 1e3]), 0, event="<")
BITS = rk.Problem(rk.Bernoulli([0.01] * 7), lambda x: x.sum(axis=1), 2.5)
ADDED = {
    "system": (rk.AdaptiveSplitting(n_particles=600), SYSTEM, 1 - stats.norm.cdf(3) ** 2, 2500),
    "bits": (
        rk.SplittingImportanceSampling(n_samples=4000),
        BITS,
        stats.binom.sf(2, 7, 0.01),
        3600,
    ),
    "learning": (rk.ActiveLearning(n_samples=260), SYSTEM, 1 - stats.norm.cdf(3) ** 2, 259),
    "form": (rk.FORM(n_samples=300), SYSTEM, 1 - stats.norm.cdf(3) ** 2, 300),
    "auto": (rk.AutoEstimator(max_evaluations=240), SYSTEM, 1 - stats.norm.cdf(3) ** 2, 220),
}
AT_END = rk.get_problem("at-the-end", n_steps=5, deviations=2)
WELL = rk.get_problem("double-well", beta=8, dt=0.05, at_home=True)
ON_PATHS = {  # coordinates, a learnt one, and rates
    "guided": (rk.AdaptiveSplitting(n_particles=600), AT_END, AT_END.reference, 3400),
    "lesson": (
        rk.AutoEstimator(),
        rk.get_problem("at-the-end", deviations=4),
        stats.norm.sf(4),
        300_000,
    ),
    "rate": (
        rk.TransitionRate(rk.AdaptiveSplitting(n_particles=500)),
        WELL,
        1 / double_well_mean_steps(8, 0.05),
        42_000,
    ),
}

# What the third added: tilts, annealing, the search of a remainder, lists of bits, traces, codes.
UNIFORMS = rk.get_problem("rounding-errors", n=26, limit=12)
PAIRS = rk.Problem(rk.Bernoulli([1e-3] * 28), lambda x: (x[:, ::2] & x[:, 1::2]).any(axis=1), 0.5)
LISTED = rk.Problem(rk.Bernoulli([1e-3] * 1500, sparse=True), lambda x: x.sum(axis=1) > 9, 0.5)
SCRIPT = {}  # a checkpoint names the lines that draw, so these must not move
exec("def claims(rng):\n return rng.exponential(size=1 + rng.poisson(1)).sum()", SCRIPT)
CLAIMS = stats.poisson.pmf(np.arange(50), 1) @ stats.gamma.sf(12, np.arange(1, 51))
ON_LARGE = {
    "simulator": (
        rk.SplittingImportanceSampling(n_samples=3000),
        rk.SimulationProblem(SCRIPT["claims"], 12),
        CLAIMS,
        2400,
    ),
    "tilts": (rk.SplittingImportanceSampling(n_samples=20_000), UNIFORMS, UNIFORMS.reference, 9000),
    "remainder": (rk.SplittingImportanceSampling(n_samples=8000), PAIRS, 1.399991e-5, 3500),
    "annealing": (
        rk.NoiseAnnealing(n_particles=300),
        LISTED,
        stats.binom.sf(9, 1500, 1e-3),
        25_000,
    ),
}
for name, p, n_evaluations in ("qec", 1e-4, 16_000), ("qec-plain", 0.02, 400):
    circuit, truth = repetition(3, p, 3)
    ON_LARGE[name] = FaultAnnealing(n_particles=300), qec_problem(circuit), truth, n_evaluations
FIRST_VERSIONS = dict.fromkeys(ADDED | ON_PATHS, 2) | dict.fromkeys(ON_LARGE, 3)
RUNS |= ADDED | ON_PATHS | ON_LARGE
RESULTS += [*ADDED, "guided", "rate", "annealing", "simulator", "qec"]


def samples(names):
    versions = range(1, FORMAT_VERSION + 1)
    pairs = [(name, n) for name in names for n in versions if n >= FIRST_VERSIONS.get(name, 1)]
    return pytest.mark.parametrize(("name", "version"), pairs)


def folder(version):
    return Path(__file__).parent / f"version_{version}"


@samples(RUNS)
def test_checkpoint_goes_on(name, version, tmp_path):
    model, problem, truth, _ = RUNS[name]
    for path in folder(version).glob(f"{name}.checkpoint*"):
        shutil.copy(path, tmp_path)
    model.set_params(checkpoint=tmp_path / f"{name}.checkpoint", random_state=0, max_evaluations=99)
    with warnings.catch_warnings(action="ignore", category=rk.EstimateWarning):
        assert model.fit(problem).n_evaluations_ >= 200  # which only the file can have supplied
    estimate = (
        model.set_params(max_evaluations=None)
        .fit(problem)
        .estimate(confidence_level=1 - FALSE_ALARM)
    )
    assert estimate.status == "ok"
    assert truth is None or estimate.low < truth < estimate.high


@samples(RESULTS)
def test_result_answers_as_it_did(name, version):
    model, then = (
        rk.load(folder(version) / f"{name}.result"),
        rk.load(folder(version) / f"{name}.estimate"),
    )
    now = model.estimate()
    assert (now.value, now.low, now.high) == pytest.approx((then.value, then.low, then.high))
    assert type(model) is type(RUNS[name][0])
    assert model.samples_.shape[0] > 10
    assert name in ("mvue", "bits", "guided", "qec") or model.levels_[-1] == RUNS[name][1].threshold
    assert name not in ADDED or len(model.modes_) >= 2


if __name__ == "__main__":
    checkpoint._LEAST_INTERVAL = checkpoint._INTERVAL_PER_WRITE = 0  # a snapshot at every step
    here = folder(FORMAT_VERSION)
    here.mkdir(exist_ok=True)
    for name, (model, problem, _, n_evaluations) in RUNS.items():
        if (here / f"{name}.checkpoint").exists():
            continue
        model.set_params(random_state=0)
        if name in RESULTS:
            rk.save(model.fit(problem), here / f"{name}.result")
            rk.save(model.estimate(), here / f"{name}.estimate")
        model.set_params(checkpoint=here / f"{name}.checkpoint", max_evaluations=n_evaluations)
        model.fit(problem)
