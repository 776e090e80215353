"""External programs. The solvers here are small scripts."""

import json
import sys
import time
from pathlib import Path

import pytest
from scipy import stats

import rarekit as rk
from rarekit._cli.main import main
from support import assert_holds

PYTHON = [sys.executable, "-S", "-I", "-c"]
ECHO = [*PYTHON, "print(open('input.txt').read())"]


def test_numbers_keep_every_digit_and_folders_are_removed(tmp_path):
    score = rk.CommandScore(ECHO, "{x1}", workdir=tmp_path)
    assert score([[0, 0.1 + 0.2], [0, 1e-300]]).tolist() == [0.1 + 0.2, 1e-300]
    assert not list(tmp_path.iterdir())


def test_named_inputs_in_a_run():
    score = rk.CommandScore(
        ["cat", "deck.inp"],
        '{"load": {load}}\nx = {load}\n',
        input_file="deck.inp",
        pattern=r"x = (\S+)",
    )
    problem = rk.Problem({"idle": stats.norm(), "load": stats.expon()}, score, 1)
    assert_holds(rk.CrudeMonteCarlo(n_samples=150, random_state=0), problem, stats.expon.sf(1))


def test_nothing_goes_through_a_shell(tmp_path):
    marker = tmp_path / "marker"
    score = rk.CommandScore(
        f"echo {{x0}} ; touch {marker} $HOME {{{{x0}}}}",
        parse=lambda text: text.count("$HOME {x0}"),
    )
    assert score([1.0]) == 1
    assert not marker.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_in_any_encoding(tmp_path, encoding):
    (tmp_path / "template").write_bytes("durée\r\nx = {x0}D+01\r\n".encode(encoding))
    score = rk.CommandScore(
        "cp input.txt out", tmp_path / "template", output_file="out", pattern=r"x = (\S+)$"
    )
    assert score([1.5]) == 15


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit('mesh is inverted')", "code 1.*mesh is inverted"),
        ("print('1 2')", "not one number"),
        ("print('nan')", "NaN"),
    ],
)
def test_failure_keeps_its_folder_and_explains(tmp_path, code, message):
    score = rk.CommandScore([*PYTHON, code], "{x0}", workdir=tmp_path, retries=1)
    with pytest.raises(rk.ScoreError, match=message) as caught:
        rk.LastParticle().fit(rk.Problem(rk.StandardNormal(1), score, 3))
    [folder] = tmp_path.iterdir()
    assert str(folder) in str(caught.value)
    assert float((folder / "input.txt").read_text()) == caught.value.input[0]


def test_retry_succeeds(tmp_path):
    code = "import os; again = os.path.exists('../tried'); open('../tried', 'w'); print(7 / again)"
    assert rk.CommandScore([*PYTHON, code], "{x0}", workdir=tmp_path, retries=1)([0.0]) == 7


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_timeout_ends_the_children_too(tmp_path):
    score = rk.CommandScore(
        ["sh", "-c", "sleep 60 & echo $! > ../child; wait"], "{x0}", workdir=tmp_path, timeout=0.5
    )
    with pytest.raises(rk.ScoreError, match="timed out"):
        score([0.0])
    time.sleep(0.2)
    status = Path("/proc", (tmp_path / "child").read_text().strip(), "status")
    assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": "{laod}"}, "did you mean 'load'"),
        ({"template": "deck.inp"}, "pathlib.Path"),
        ({"pattern": "x"}, "group"),
        ({"input_file": "../deck"}, "input_file"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        rk.Problem(
            {"load": stats.norm()}, rk.CommandScore("cat", **{"template": "{load}"} | options), 0
        )


def test_command_line(tmp_path, capsys):
    (tmp_path / "deck").write_text("{load}")
    words = ["run", "R-S", "--command", "cat input.txt", "--template", str(tmp_path / "deck")]
    words += ["--threshold", "2", "--on-error", "safe", "--method", "crude-monte-carlo"]
    assert main([*words, "--n-samples", "100", "--seed", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.5, abs=0.2)
