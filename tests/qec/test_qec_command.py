import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import exact_codes as exact
from support import Z


@pytest.fixture
def truths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {}
    for name, distance in ("=d3$\\x$.stim", 3), ("d5.stim", 5):
        circuit, found[name] = exact.repetition(distance, 2e-3, 2)
        circuit.to_file(name)
    return found


def test_many_files(cli, truths):
    options = "--json", "--csv", "rates.csv", "--plot", "rates.svg", "--seed", 0
    code, out, _ = cli("qec", *truths, *options)
    results = json.loads(out)["results"]
    assert code == 0
    assert [own["file"] for own in results] == list(truths)
    for own, weight in zip(results, (2, 3), strict=True):
        assert abs(own["value"] / truths[own["file"]] - 1) < Z * own["relative_error"]
        assert own["curve"][0]["value"] == own["value"] < own["curve"][-1]["low"]
        assert len(own["lightest_failures"][0]["faults"]) == weight
    rows = list(csv.DictReader(Path("rates.csv").read_text().splitlines()))
    assert [float(row["value"]) for row in rows] == [own["value"] for own in results]
    assert rows[0]["file"] == "'" + results[0]["file"]
    assert all(name in Path("rates.svg").read_text() for name in truths)


def test_a_bad_file_loses_no_other(cli, truths):
    Path("bad.stim").write_text("CNOT 0")
    code, out, err = cli("qec", "bad.stim", "d5.stim", "--explain")
    assert code == 2
    assert "bad.stim: stim can't read it" in err
    assert "d5.stim: 3 faults" in out


@pytest.mark.parametrize(
    "words, message",
    [
        ("missing.stim", "missing.stim"),
        ("d5.stim --decoder nothing", "pymatching"),
        ("d5.stim --decoder no.such:decoder", "can't be imported"),
        ("d5.stim --csv d5.stim", "it is an input"),
        ("d5.stim --rtol 0", "rtol"),
    ],
)
def test_bad_options(cli, truths, words, message):
    code, out, err = cli("qec", *words.split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_checkpoint_goes_on(cli, truths):
    words = "qec", "d5.stim", "--json", "--checkpoint", "fits"
    assert cli(*words, "--seed", 1, "--max-evaluations", 5000)[0] == 1
    resumed, whole = cli(*words)[1], cli(*words[:3], "--seed", 1)[1]
    assert json.loads(resumed)["results"] == json.loads(whole)["results"]


@pytest.mark.slow
def test_workers_and_another_decoder(truths):
    """In a process of its own, as workers keep the folder that they began in."""
    words = "qec", *truths, "--decoder", "ldpc.sinter_decoders:SinterBpOsdDecoder", "--json"
    words += "--n-jobs", "2", "--seed", "0", "--rtol", "0.2", "--progress"
    out = subprocess.check_output([sys.executable, "-m", "rarekit", *words])
    for own in json.loads(out)["results"]:
        assert abs(own["value"] / truths[own["file"]] - 1) < Z * own["relative_error"]


def test_a_module_of_decoders(cli, truths):
    Path("own_decoders.py").write_text(
        "import sinter\ndef listed(): return sinter.BUILT_IN_DECODERS"
    )
    words = "qec", "d5.stim", "--json", "--decoder"
    assert "choose one, as own_decoders:listed:NAME" in cli(*words, "own_decoders:listed")[2]
    [found] = json.loads(cli(*words, "own_decoders:listed:vacuous", "--seed", 0)[1])["results"]
    assert abs(found["value"] / exact.odd(2e-3, 2) - 1) < Z * found["relative_error"]


def test_run_takes_the_problem_by_name(cli, truths):
    code, out, _ = cli(
        "run", "qec", "--circuit", "d5.stim", "--method", "fault-annealing", "--json"
    )
    assert code == 0
    assert json.loads(out)["value"] == pytest.approx(truths["d5.stim"], rel=0.5)
