"""The example that drives OpenMM."""

import runpy
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import rarekit as rk
from support import ROOT, Z

pytest.importorskip("openmm")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def butane():
    return runpy.run_path(ROOT / "docs" / "examples" / "butane.py")


def test_rate_agrees_with_plain_runs(butane):
    problem = butane["trans_to_gauche"](450)
    model = rk.TransitionRate(rk.AdaptiveSplitting(n_particles=800), random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The home state")  # as where plain runs are quick
        time = model.fit(problem).mean_time()
    problem.stop = problem.coordinate = None
    plain = rk.CrudeMonteCarlo(n_samples=50, random_state=0).fit(problem).durations_
    error = np.hypot(time.relative_error, stats.sem(plain) / plain.mean())
    assert abs(np.log(time.value / plain.mean())) < Z * error < 0.9


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_copies_differ_on_workers_and_after_a_restart(butane, tmp_path):
    problem = butane["trans_to_gauche"](300)
    problem.stop, problem.horizon, problem.threshold = None, 30, 50
    model = rk.AdaptiveSplitting(n_particles=100, random_state=0)
    whole = clone(model).fit(problem)
    model.set_params(
        n_jobs=2, checkpoint=tmp_path / "run", max_evaluations=whole.n_evaluations_ // 2
    )
    assert model.fit(problem).estimate().status == "budget"
    assert model.set_params(max_evaluations=None).fit(problem).estimate() == whole.estimate()
    assert (
        len(whole.levels_) > 1
        and len({state[2] for state in model.samples_}) > len(model.samples_) / 2
    )
