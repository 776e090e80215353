import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, strategies as st

import rarekit as rk
from rarekit._storage.codec import Decoder, Encoder
from support import assert_same_fit, each_estimator, plane, random_walk


@each_estimator
def test_fit_comes_back_whole(make, tmp_path):
    model = make(random_state=0).fit(plane(2, 2.5))
    rk.save(model, tmp_path / "result")
    loaded = rk.load(tmp_path / "result")
    assert_same_fit(loaded, model)
    assert loaded.estimate(probability=0.1) == model.estimate(probability=0.1)
    assert (repr(loaded), vars(loaded).keys()) == (repr(model), vars(model).keys())
    with np.load(tmp_path / "result", allow_pickle=False) as archive:
        assert json.loads(archive["header.json"])["version"] == 3


def test_paths_kernels_and_estimates(tmp_path):
    model = rk.LastParticle(
        n_particles=100, kernel=rk.PathBranching(), random_state=np.random.default_rng(0)
    )
    rk.save(model.fit(random_walk(4, keep_paths=True)), tmp_path / "result")
    loaded = rk.load(tmp_path / "result")
    assert isinstance(loaded.kernel, rk.PathBranching)
    np.testing.assert_equal(loaded.paths_, model.paths_)
    rk.save(model.estimate(), tmp_path / "result")
    assert rk.load(tmp_path / "result") == model.estimate()


def test_unreadable_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "future", "w") as archive:
        archive.writestr("header.json", '{"format": "rarekit result", "version": 99}')
    (tmp_path / "text").write_text("hello")
    rk.CrudeMonteCarlo(checkpoint=tmp_path / "run").fit(plane(1, 1))
    for name, message in ("future", "version 99"), ("text", "damaged"), ("run", "checkpoint"):
        with pytest.raises(ValueError, match=message):
            rk.load(tmp_path / name)


plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3)
trees = st.recursive(
    plain,
    lambda tree: st.lists(tree) | st.tuples(tree, tree) | st.dictionaries(plain, tree),
    max_leaves=8,
)


@given(trees)
def test_plain_data_survives_strict_json(tree):
    text = json.dumps(Encoder(False).encode(tree), allow_nan=False)
    assert repr(Decoder([], False).decode(json.loads(text))) == repr(tree)
