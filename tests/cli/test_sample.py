import json

import numpy as np
import pandas as pd
import pytest


@pytest.mark.slow
def test_numpy_and_csv_hold_the_same_paths(cli, tmp_path):
    (tmp_path / "seen.csv").write_text("a,b\n0.1,0.2\n-0.3,0\n")
    words = [
        "sample",
        "linear-gaussian-filter",
        "--observations",
        tmp_path / "seen.csv",
        "--seed",
        0,
    ]
    assert cli(*words, "--output", tmp_path / "out.npy")[0] == 0
    assert json.loads(cli(*words, "--output", tmp_path / "out.csv", "--json")[1])["shape"] == [
        100,
        3,
        2,
    ]
    table = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert np.array_equal(table[["x0", "x1"]], np.load(tmp_path / "out.npy").reshape(-1, 2))
    assert cli(*words, "--output", tmp_path / "seen.csv")[0] == 2


@pytest.mark.parametrize(
    "words", ["watermark", "finite-state", "uniform-self-avoiding-walk --output walks.txt"]
)
def test_bad_input(cli, words):
    code, _, err = cli("sample", *words.split())
    assert (code, len(err.splitlines())) == (2, 1)
