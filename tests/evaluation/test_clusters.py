"""joblib's backends, and a real Dask cluster on loopback whose workers come and go."""

import os
import threading
import time

import joblib
import pytest
from dask.distributed import Client, Future, LocalCluster
from sklearn.base import clone

import rarekit as rk
from rarekit.testing import _WeightedCoin
from support import assert_same_fit, plane

pytestmark = pytest.mark.slow
MODEL = rk.AdaptiveSplitting(n_particles=400, scout=False, random_state=0)


@pytest.fixture
def cluster():
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1"}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(scheduler_kwargs=scheduler, dashboard_address=None, **options) as cluster,
        Client(cluster) as cluster.client,
    ):
        yield cluster


def slow_problem(folder, seconds):
    """Each process that scores leaves a file."""

    def score(x):
        (folder / f"pid-{os.getpid()}").touch()
        time.sleep(seconds)
        return x[0]

    return rk.Problem(rk.StandardNormal(1), score, 2.5, vectorized=False)


def when(condition, action):
    def wait():
        deadline = time.monotonic() + 100
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.05)
        action()

    (thread := threading.Thread(target=wait)).start()
    return thread


@pytest.mark.parametrize("backend", ["dask", "multiprocessing", "threading"])
def test_backends_of_joblib_give_the_serial_result(backend, request):
    if backend == "dask":
        (cluster := request.getfixturevalue("cluster")).scale(2)
        cluster.client.wait_for_workers(2)
    models = [clone(MODEL).set_params(n_replicates=3), rk.FORM(n_samples=30, random_state=0)]
    sampler, chain = rk.PerfectBranchingSampler(n_samples=9, random_state=0), _WeightedCoin()
    with joblib.parallel_config(backend, n_jobs=2):
        spread = [clone(model).fit(plane(2, 2)) for model in models]
        samples = clone(sampler).fit(chain).samples_
    for found, model in zip(spread, models, strict=True):
        assert_same_fit(found, model.fit(plane(2, 2)))
    assert (samples == sampler.fit(chain).samples_).all()


def test_workers_that_join_late_are_used(cluster, tmp_path):
    problem, started = slow_problem(tmp_path, 0.006), time.monotonic()
    first = when(lambda: time.monotonic() > started + 1, lambda: cluster.scale(1))
    second = when(lambda: any(tmp_path.iterdir()), lambda: cluster.scale(2))
    found = clone(MODEL).set_params(executor=cluster.client).fit(problem)
    first.join(), second.join()
    assert len({path.name for path in tmp_path.iterdir()} - {f"pid-{os.getpid()}"}) == 2
    assert_same_fit(found, clone(MODEL).fit(slow_problem(tmp_path, 0)))


def test_result_whose_worker_leaves_as_it_is_fetched_is_computed_again(cluster, monkeypatch):
    fetch, lost = Future._result, []

    async def fetch_and_lose(future, **options):
        result = await fetch(future, **options)
        if len(lost) < 3:
            lost.append(future._state.lose())  # as on the scheduler's word that a worker left
        return result

    monkeypatch.setattr(Future, "_result", fetch_and_lose)
    cluster.scale(1)
    found = clone(MODEL).set_params(executor=cluster.client).fit(plane(2, 2))
    assert len(lost) == 3
    assert_same_fit(found, clone(MODEL).fit(plane(2, 2)))


def test_fit_whose_workers_are_all_gone_ends_on_time_and_goes_on(cluster, tmp_path):
    model = clone(MODEL).set_params(executor=cluster.client, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match=r"Nothing could be evaluated.*max_time"):
        model.set_params(max_time=0.3).fit(problem := slow_problem(tmp_path, 0.02))
    cluster.scale(1)
    cluster.client.wait_for_workers(1)
    journal = tmp_path / "run.journal"
    leaving = when(
        lambda: journal.exists() and journal.stat().st_size > 1000, lambda: cluster.scale(0)
    )
    with pytest.warns(rk.EstimateWarning, match="max_time|error"):
        assert model.set_params(max_time=8).fit(problem).estimate().status == "budget"
    leaving.join()
    assert not cluster.client.nthreads()
    model.set_params(executor=None, max_time=None).fit(quick := slow_problem(tmp_path, 0))
    assert_same_fit(model, clone(MODEL).fit(quick))
