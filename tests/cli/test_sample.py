import json

import numpy as np
import pandas as pd
import pytest

from rarekit._cli.arrays import read_array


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4e1",
        'durée,"b"\r\n\r\n"1.5", -2,\r\n3,40,\r\n,,\r\n',
        "sep=;\na;b\n1,5;-2\n3;40\n",
        "# note\n1.5\t-2\n3\t40\n",
        " 1.5  -2\n3 40\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert read_array(tmp_path / "table.csv").tolist() == [[1.5, -2], [3, 40]]


@pytest.mark.parametrize(
    "text", ["1,2\n3", "1,2\n3,nan", "x\n1,5", "#\n,a\n0,1", "1,2\n,4", "1,2\n#DIV/0!,4"]
)
def test_unclear_table_gets_its_line(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match="line 2"):
        read_array(tmp_path / "table.csv")
