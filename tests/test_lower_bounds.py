"""What sets the lower bounds in pyproject.toml. `make test-oldest` runs these on those versions."""

import multiprocessing
import os
import runpy
import signal
import sys
import time
import warnings

import joblib
import pytest
from threadpoolctl import threadpool_info

import rarekit as rk
from support import ROOT, first, plane


def test_threadpoolctl_finds_the_blas_of_numpy_and_scipy():
    rk.FORM(random_state=0).fit(plane(2, 3))
    assert any(pool["user_api"] == "blas" for pool in threadpool_info())


@pytest.mark.filterwarnings("ignore:.*relative error")
def test_joblib_gives_up_a_job_at_max_time(tmp_path):
    def score(x):
        if x[0] > 2:
            time.sleep(20)
            (tmp_path / "waited").touch()
        return x[0]

    model = rk.CrudeMonteCarlo(n_jobs=2, max_time=1, random_state=0)
    with joblib.parallel_config("threading"), pytest.warns(rk.EstimateWarning, match="max_time"):
        model.fit(rk.Problem(rk.StandardNormal(1), score, 1, vectorized=False))
    assert not (tmp_path / "waited").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_filelock_leaves_no_lock_with_a_forked_worker(tmp_path):
    model = rk.CrudeMonteCarlo(n_samples=100, checkpoint=tmp_path / "run", random_state=0)
    orphans = multiprocessing.SimpleQueue()

    def fork_and_die(x):
        if not os.fork():
            orphans.put(os.getpid())
            time.sleep(60)
        os._exit(0)

    if not (child := os.fork()):
        try:
            model.fit(rk.Problem(rk.StandardNormal(1), fork_and_die, 0))
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    orphan = orphans.get()
    try:
        assert model.fit(rk.Problem(rk.StandardNormal(1), first, 0)).estimate().status == "ok"
    finally:
        os.kill(orphan, signal.SIGKILL)


def test_openmm_takes_a_step_of_the_example():
    pytest.importorskip("openmm")
    problem = runpy.run_path(ROOT / "docs" / "examples" / "butane.py")["trans_to_gauche"](450)
    problem.stop, problem.coordinate, problem.horizon = None, None, 3
    with warnings.catch_warnings(action="ignore"):
        assert rk.CrudeMonteCarlo(n_samples=2, random_state=0).fit(problem).n_evaluations_ == 6
