"""Files that were damaged, edited, or are in use."""

import json
import os
import stat
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from sklearn.base import clone

import rarekit as rk
from support import Counted, assert_same_fit, plane

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")

PROBLEM = plane(2, 2.5)
MODEL = rk.AdaptiveSplitting(n_particles=300, scout=False, random_state=0)
damages = given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Return a whole fit, a folder, and the bytes of a result, a snapshot and its journal."""
    folder, whole = tmp_path_factory.mktemp("files"), clone(MODEL).fit(PROBLEM)
    rk.save(whole, folder / "result")
    clone(MODEL).set_params(checkpoint=folder / "run", max_evaluations=800).fit(PROBLEM)
    return (
        whole,
        folder,
        {name: (folder / name).read_bytes() for name in ("result", "run", "run.journal")},
    )


def restored(sound, name, place, bits):
    _, folder, files = sound
    for own, data in files.items():
        data = bytearray(data)
        data[int(place * len(data))] ^= bits * (own == name)
        (folder / own).write_bytes(data)
    return folder


@settings(max_examples=150)
@damages
def test_damaged_result_is_refused_or_the_same(sound, place, bits):
    try:
        found = rk.load(restored(sound, "result", place, bits) / "result")
    except ValueError as error:
        assert "result" in str(error)
    else:
        assert_same_fit(found, sound[0])


def test_every_flip_in_an_arrays_shape_is_refused(tmp_path):
    rk.save(rk.AdaptiveSplitting(random_state=0).fit(PROBLEM), path := tmp_path / "result")
    data = path.read_bytes()
    for start in [k + 10 for k in range(len(data)) if data.startswith(b"'shape': (", k)]:
        path.write_bytes(data[:start] + bytes([data[start] ^ 1]) + data[start + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            rk.load(path)


@pytest.mark.parametrize("name", ["run", "run.journal"])
@damages
def test_damaged_checkpoint_is_refused_untouched_or_the_same(sound, name, place, bits):
    folder = restored(sound, name, place, bits)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    try:
        found = clone(MODEL).set_params(checkpoint=folder / "run").fit(PROBLEM)
    except ValueError as error:
        assert "checkpoint" in str(error)
        assert before == {path: path.read_bytes() for path in folder.iterdir()}
    else:
        assert_same_fit(found, sound[0])


def test_damage_before_the_journals_end_drops_nothing(sound):
    with pytest.raises(ValueError, match=r"journal.*is damaged"):
        clone(MODEL).set_params(checkpoint=restored(sound, "run.journal", 0, 1) / "run").fit(
            PROBLEM
        )


def edited(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    edit(header := json.loads(members["header.json"]))
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, data)
    return path


def test_a_file_grants_itself_no_rights_and_no_paths(tmp_path):
    rights = {"checkpoint": str(tmp_path / "victim"), "allow_pickle": True}
    model = rk.SplittingImportanceSampling(n_samples=2000, explorer=clone(MODEL), random_state=0)
    rk.save(model.fit(PROBLEM), path := tmp_path / "result")

    def in_parameters(header):
        params = header["estimator"]["params"]
        for own in params, params["explorer"]["params"]:
            own |= {key: {"value": value} for key, value in rights.items()}
        params["scout"] = {"value": {"object": ["adaptive-splitting", rights]}}

    found = rk.load(edited(path, in_parameters))
    for estimator in found, found.explorer, found.scout:
        assert (estimator.checkpoint, estimator.allow_pickle) == (None, False)
    with pytest.raises(ValueError, match="damaged"):
        rk.load(edited(path, lambda header: header["fitted"]["dict"].extend(rights.items())))


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(sound, tmp_path, mode, monkeypatch):
    (path := tmp_path / "result").touch()
    path.chmod(mode)
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda d: synced.append(os.fstat(d).st_ino) or fsync(d))
    rk.save(sound[0], path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]


def test_second_fit_on_one_checkpoint_is_refused(tmp_path):
    has_begun, may_end = threading.Event(), threading.Event()

    def waiting(x):
        has_begun.set()
        may_end.wait(60)
        return PROBLEM.score(x)

    model = clone(MODEL).set_params(checkpoint=tmp_path / "run")
    (tmp_path / "alias").symlink_to(tmp_path / "run")
    with ThreadPoolExecutor(1) as executor:
        running = executor.submit(clone(model).fit, rk.Problem(PROBLEM.inputs, waiting, 2.5))
        has_begun.wait(60)
        try:
            for name in "run", "alias":
                with pytest.raises(ValueError, match="in use by another fit"):
                    clone(model).set_params(checkpoint=tmp_path / name).fit(PROBLEM)
        finally:
            may_end.set()
    assert_same_fit(running.result(), model.fit(PROBLEM))


@pytest.mark.parametrize("seed", [0, None])
def test_search_with_a_checkpoint_goes_on(tmp_path, seed):
    problem = rk.Problem(rk.StandardNormal(1), score := Counted(), 2.5)
    model = clone(MODEL).set_params(checkpoint=tmp_path / "run", random_state=seed)
    search = rk.SplittingSearchCV(model, {"survival": [0.1, 0.3]})
    found, scores = search.fit(problem).estimate(), search.cv_results_["mean_test_score"]
    score.batches.clear()
    assert search.fit(problem).estimate() == found
    assert np.array_equal(search.cv_results_["mean_test_score"], scores)
    assert len(score.rows) == 3  # one for each file, to know the problem again
