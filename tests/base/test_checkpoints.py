"""A run that is stopped in any way resumes to the result of one that was not."""

import errno
import os
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone

import rarekit as rk
from rarekit._base import checkpoint
from rarekit._storage.records import RecordFile
from support import Counted, assert_same_fit, each_estimator, first, plane, random_walk

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")


class Fuse:
    """Wraps a function, and calls `blow` in place of its call number `n_left`."""

    def __init__(self, function, n_left=-1, blow=None):
        self.function, self.n_left, self.blow, self.n_calls = function, n_left, blow, 0

    def __call__(self, *arguments):
        self.n_calls += 1
        if self.n_calls == self.n_left:
            self.blow()
        return self.function(*arguments)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def assert_killed(action):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # on threads
        child = os.fork()
    if child == 0:
        try:
            action()
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


@pytest.fixture
def eager(monkeypatch):
    """Take snapshots often, as a long run does."""
    monkeypatch.setattr(checkpoint, "_LEAST_INTERVAL", 0.0)
    monkeypatch.setattr(checkpoint, "_INTERVAL_PER_WRITE", 2)


def small(make):
    model = make(random_state=0, n_replicates=2)
    sizes = {"n_particles": 200, "n_samples": 5000}
    return model.set_params(**{k: v for k, v in sizes.items() if k in model.get_params()})


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize("kind", ["static", "paths"])
@each_estimator
@pytest.mark.slow
def test_killed_at_20_random_points(make, kind, tmp_path, eager):
    """Each life goes on from the last, in a folder that has moved, and is killed further on."""
    problem, model = plane(2, 2.5) if kind == "static" else random_walk(3), small(make)
    if kind == "paths" and "explorer" in model.get_params():
        pytest.skip("needs inputs that map to normals")
    problem.vectorized, problem.score = (False, np.sum) if kind == "static" else (True, first)
    fuse = problem.score = Fuse(problem.score)
    whole = clone(model).fit(problem)
    n_calls, folder = fuse.n_calls, tmp_path / "0"
    folder.mkdir()
    for life, n in enumerate(np.random.default_rng(0).integers(1, n_calls // 20 + 2, size=20)):
        problem.score = Fuse(fuse.function, n, kill)
        assert_killed(
            lambda folder=folder: model.set_params(checkpoint=folder / "run").fit(problem)
        )
        folder = folder.rename(tmp_path / str(life + 1))
    problem.score = fuse.function
    assert_same_fit(model.set_params(checkpoint=folder / "run").fit(problem), whole)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize(
    ("module", "name"), [(os, "replace"), (os, "fsync"), (RecordFile, "clear")]
)
def test_killed_in_mid_write(module, name, tmp_path, eager):
    model = rk.AdaptiveSplitting(n_particles=500, random_state=0, checkpoint=tmp_path / "run")

    def doomed():
        fuse = Fuse(getattr(module, name), 3, kill)
        setattr(module, name, lambda *arguments: fuse(*arguments))
        model.fit(plane(2, 9))

    assert_killed(doomed)
    with (tmp_path / "run.journal").open("ab") as file:
        file.write(b"\x90\0\0\0\0\0\0\0half a record")
    assert_same_fit(
        model.fit(plane(2, 9)), clone(model).set_params(checkpoint=None).fit(plane(2, 9))
    )


@each_estimator
@pytest.mark.parametrize("workers", [1, 3])
def test_larger_budgets_go_on_and_no_evaluation_is_lost(make, workers, tmp_path):
    score, model = Counted(), small(make)
    problem = rk.Problem(rk.StandardNormal(2), score, 2.5)
    whole = clone(model).fit(problem)
    score.batches.clear()
    with ThreadPoolExecutor(workers) as executor:
        model.set_params(checkpoint=tmp_path / "run", executor=executor if workers > 1 else None)
        for share in 0.01, 0.3, 0.8:
            model.set_params(max_evaluations=int(share * whole.n_evaluations_)).fit(problem)
            assert model.estimate().status == "budget"
        assert_same_fit(model.set_params(max_evaluations=None).fit(problem), whole)
        assert_same_fit(model.fit(problem), whole)
    assert len(score.rows) == whole.n_evaluations_ + 4  # each resumption checks the problem once
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_time_limits_always_get_further(tmp_path):
    model = rk.AdaptiveSplitting(n_particles=200, max_time=1e-9, checkpoint=tmp_path / "run")
    counts = [model.fit(plane(2, 3)).n_evaluations_ for _ in range(4)]
    assert (np.diff(counts) > 0).all()
    assert model.set_params(max_time=None).fit(plane(2, 3)).estimate().status == "ok"


@pytest.fixture
def heeded_interrupts():
    """A shell starts background jobs with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("heeded_interrupts")
@pytest.mark.parametrize("place", ["score", "kernel"])
def test_ctrl_c_leaves_a_partial_result(place, tmp_path, monkeypatch):
    problem = plane(2, 5)
    model = rk.AdaptiveSplitting(n_particles=1000, kernel="pcn", random_state=0)
    whole = clone(model).fit(problem)
    owner, name = (problem, "score") if place == "score" else (rk.PCN, "propose")
    fuse = Fuse(getattr(owner, name), 50, lambda: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(owner, name, lambda *arguments: fuse(*arguments))
    with pytest.raises(KeyboardInterrupt):
        model.set_params(checkpoint=tmp_path / "run").fit(problem)
    assert model.estimate().status == "budget"
    assert model.estimate(threshold=2).value == whole.estimate(threshold=2).value
    assert_same_fit(model.fit(problem), whole)


@pytest.mark.parametrize(
    ("problem", "params", "other", "named"),
    [
        (plane(2, 3), {"n_particles": 301}, plane(2, 3), "n_particles"),
        (plane(2, 3), {"random_state": 1}, plane(2, 3), "random_state"),
        (plane(2, 3), {"kernel": "pcn"}, plane(2, 3), "kernel"),
        (plane(2, 3), {}, plane(2, 3.1), "threshold"),
        (plane(2, 3), {}, plane(3, 3), "inputs"),
        (plane(2, 3), {}, rk.Problem(rk.StandardNormal(2), first, 3), "other values"),
        (random_walk(5), {}, random_walk(5, drift=-0.4), "other values"),
    ],
)
@pytest.mark.parametrize("budget", [400, None])
def test_foreign_checkpoint_is_refused_and_untouched(
    problem, params, other, named, budget, tmp_path
):
    model = rk.AdaptiveSplitting(n_particles=300, random_state=0, max_evaluations=budget)
    model.set_params(checkpoint=tmp_path / "run").fit(problem)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"another problem.*{named}"):
        model.set_params(**params).fit(other)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_truncated_checkpoint(tmp_path):
    model = rk.CrudeMonteCarlo(checkpoint=tmp_path / "run").fit(plane(1, 2))
    os.truncate(tmp_path / "run", 500)
    with pytest.raises(ValueError, match="truncated"):
        model.fit(plane(1, 2))
    assert (tmp_path / "run").stat().st_size == 500


def test_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch, eager):
    def no_space():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    model = rk.AdaptiveSplitting(n_particles=500, random_state=0, checkpoint=tmp_path / "run")
    monkeypatch.setattr(os, "fsync", Fuse(os.fsync, 3, no_space))
    with pytest.raises(OSError, match=r"checkpoint.*No space"):
        model.fit(plane(2, 9))
    assert not list(tmp_path.glob(".*"))
    assert_same_fit(
        model.fit(plane(2, 9)), clone(model).set_params(checkpoint=None).fit(plane(2, 9))
    )


@pytest.mark.parametrize("path", ["missing/run", "file/run", "."])
def test_place_that_cannot_be_written_is_found_before_any_evaluation(path, tmp_path):
    score = Counted()
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="can't write the checkpoint"):
        rk.LastParticle(checkpoint=tmp_path / path).fit(rk.Problem(rk.StandardNormal(1), score, 3))
    assert not score.batches


class Counter:
    value = 1


def count(counter, rng):
    counter.value += 1 if rng.random() < 0.3 else -1
    return counter


def test_objects_need_consent_to_be_pickled(tmp_path):
    functions = count, lambda counter: counter.value
    problem = rk.PathProblem(Counter(), *functions, 4, horizon=5, vectorized=False)
    model = rk.LastParticle(n_particles=50, random_state=0, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="allow_pickle"):
        model.fit(problem)
    estimate = model.set_params(allow_pickle=True).fit(problem).estimate()
    with pytest.raises(ValueError, match="allow_pickle"):
        rk.save(model, tmp_path / "result")
    rk.save(model, tmp_path / "result", allow_pickle=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        rk.load(tmp_path / "result")
    assert rk.load(tmp_path / "result", allow_pickle=True).estimate() == estimate
