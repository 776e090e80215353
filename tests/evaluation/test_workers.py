"""One seed gives one result, however the work is spread."""

import os
import pickle
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from hypothesis import given, strategies as st
from sklearn.base import clone

import rarekit as rk
from rarekit._evaluation.chunks import Chunker
from rarekit._evaluation.workers import local_contexts
from support import assert_same_fit, each_estimator, plane, random_walk

PROBLEMS = {"static": plane(3, 2.5), "paths": random_walk(3, block_size=150)}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


@each_estimator
@each_problem
@pytest.mark.slow
def test_threads(make, problem):
    if problem is PROBLEMS["paths"] and hasattr(make(), "explorer"):
        pytest.skip("needs inputs that map to normals")
    with ThreadPoolExecutor(3) as executor:
        spread = clone(make(executor=executor, n_replicates=4, random_state=0)).fit(problem)
    assert_same_fit(
        pickle.loads(pickle.dumps(spread)), make(n_replicates=4, random_state=0).fit(problem)
    )


@each_problem
@pytest.mark.parametrize("params", [{}, {"n_replicates": 3}, {"rtol": 0.04}])
@pytest.mark.slow
def test_processes(problem, params):
    model = rk.AdaptiveSplitting(n_particles=1000, kernel="auto", random_state=0, **params)
    spread = clone(model).set_params(n_jobs=2).fit(problem)
    assert_same_fit(spread, model.fit(problem))
    if problem is PROBLEMS["paths"]:  # clones made in other processes go their own ways
        assert len(np.unique(spread.samples_)) > len(spread.samples_) / 2


def test_a_failure_on_a_worker_shows_the_input():
    problem = rk.Problem(rk.StandardNormal(1), lambda x: np.where(x[:, 0] > 2, np.nan, 0), 3)
    with ThreadPoolExecutor(2) as executor, pytest.raises(rk.ScoreError) as caught:
        rk.CrudeMonteCarlo(executor=executor, random_state=0).fit(problem)
    assert caught.value.input[0] > 2


class Wire(Executor):
    """Runs tasks at once, as if in another process, and counts the bytes sent."""

    _max_workers, n_bytes, n_tasks = 2, 0, 0

    def submit(self, function, *arguments):
        self.n_bytes += len(pickle.dumps(arguments))
        self.n_tasks += 1
        local, future = dict(local_contexts), Future()
        local_contexts.clear()
        future.set_result(function(*arguments))
        local_contexts.update(local)
        return future


def test_a_heavy_problem_travels_once_a_worker():
    ballast, wire = np.zeros(1_000_000), Wire()
    problem = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0] + ballast[0], 4)
    rk.AdaptiveSplitting(n_particles=1000, executor=wire, random_state=0).fit(problem)
    assert wire.n_tasks > 50
    assert ballast.nbytes < wire.n_bytes < 2.1 * ballast.nbytes


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker(tmp_path):
    fuse = tmp_path / "fuse"

    def score(x):
        if x.min() > 1 and fuse.exists():  # some levels up
            fuse.unlink()
            os._exit(1)
        time.sleep(0.001)
        return x[:, 0]

    problem = rk.Problem(rk.StandardNormal(1), score, 3.5)
    model = rk.AdaptiveSplitting(n_particles=1000, random_state=0)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options) as cluster,
        Client(cluster) as client,
    ):
        whole = clone(model).set_params(executor=client.get_executor()).fit(problem)
        fuse.touch()
        wounded = clone(model).set_params(executor=client).fit(problem)
    assert not fuse.exists()
    assert_same_fit(whole, model.fit(problem))
    assert_same_fit(wounded, model)


@given(st.integers(1, 64), st.booleans(), st.integers(1, 5000), st.floats(1e-7, 100))
def test_chunks_are_not_empty_and_stay_within_the_batch(n_workers, is_watched, n_rows, seconds):
    chunker = Chunker(n_workers, is_watched)
    for _ in range(3):
        sizes = chunker.sizes(n_rows)
        assert min(sizes) > 0
        assert sum(sizes) <= n_rows
        chunker.observe(sizes[0], seconds * sizes[0])


def test_a_score_with_a_fixed_cost_a_call_gets_large_chunks():
    chunker = Chunker(1, is_watched=True)
    for _ in range(25):
        chunker.observe(chunker.sizes(5000)[0], 10.0)
    assert chunker.sizes(5000) == [5000]


@pytest.mark.parametrize(
    ("name", "value"), [("n_jobs", 0), ("executor", "dask"), ("checkpoint", 3)]
)
def test_bad_parameter(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        rk.CrudeMonteCarlo(**{name: value}).fit(plane(1, 1))
