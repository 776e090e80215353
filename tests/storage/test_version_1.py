"""Files of format version 1 open whole. The samples were written once, and must never change."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import FALSE_ALARM, plane, random_walk

FOLDER = Path(__file__).parent / "version_1"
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


@pytest.mark.parametrize("name", RUNS)
def test_checkpoint_goes_on(name, tmp_path):
    model, problem, truth, _ = RUNS[name]
    for path in FOLDER.glob(f"{name}.checkpoint*"):
        shutil.copy(path, tmp_path)
    model.set_params(checkpoint=tmp_path / f"{name}.checkpoint", random_state=0, max_evaluations=1)
    with pytest.warns(rk.EstimateWarning):
        assert model.fit(problem).n_evaluations_ >= 200  # which only the file can have supplied
    estimate = (
        model.set_params(max_evaluations=None)
        .fit(problem)
        .estimate(confidence_level=1 - FALSE_ALARM)
    )
    assert estimate.status == "ok"
    assert truth is None or estimate.low < truth < estimate.high


@pytest.mark.parametrize("name", ["importance", "mvue", "paths"])
def test_result_answers_as_it_did(name):
    model, then = rk.load(FOLDER / f"{name}.result"), rk.load(FOLDER / f"{name}.estimate")
    now = model.estimate()
    assert (now.value, now.low, now.high) == pytest.approx((then.value, then.low, then.high))
    assert type(model) is type(RUNS[name][0])
    assert len(model.samples_) > 10
    assert model.levels_[-1] == RUNS[name][1].threshold or name == "mvue"
