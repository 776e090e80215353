"""External programs. The solvers here are small scripts."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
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
        ({"template": "{laod:.3e}"}, "did you mean 'load'"),
        ({"template": "{load:.3z}"}, "can't show"),
        ({"template": "*STEP\n{load:.17e}"}, "20 characters"),
        ({"templates": {"../deck": ""}}, "templates"),
        ({"template": None, "stdin": True}, "stdin"),
        ({"exit_codes": []}, "exit_codes"),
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


def filled(template, x, inputs=None):
    """Return the deck that the program gets."""
    decks = []
    score = rk.CommandScore("cat input.txt", template, parse=lambda text: decks.append(text) or 0)
    (rk.Problem(inputs, score, 0).score if inputs else score)(x)
    return decks[0]


def test_formats():
    template = "{x0:.3e} {x0:>8.2f} {x1:03d} {x1} {{x0:.3e}} {color:red} {x0:+.1%}"
    assert filled(template, [0.5, 7.0]) == "5.000e-01     0.50 007 7 {x0:.3e} {color:red} +50.0%"


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_number_fits_a_keyword_deck_and_keeps_its_digits_elsewhere(number):
    field = filled("*Cload\n1, 2, {x0}", [number]).split(", ")[-1]
    assert len(field) <= 20 and "." in field
    assert float(field) == pytest.approx(number, rel=1e-12, abs=0)
    assert float(filled("*title\n.end\n{x0}", [number]).split()[-1]) == number


def test_a_count_stays_whole_in_a_keyword_deck():
    inputs = {"node": stats.randint(1, 5), "load": stats.norm()}
    assert filled("*CLOAD\n{node}, 1, {load}", [3, 2], inputs) == "*CLOAD\n3, 1, 2.0"


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("0.1234-100", None, 0.1234e-100),
        ("u = -0.1234+101", r"u = (\S+)", -0.1234e101),
        ("u = 0.1234-100", r"u = ([\d.]+)", 0.1234e-100),
        ("u = 1.5E-05 m", r"u = ([\d.]+)", 1.5e-5),
        ("u = 1.5Q+2", r"u = (\S+)", 150),
        ("u = 1.5E+02-1.5E+03", r"u = (.{7})", 150),
        ("u = 1.500-100.25", r"u = (.{5})", 1.5),
        ("u = 12.5-250 Hz", r"u = ([\d.]+)", 12.5),
        ("u = 1e-05", r"u = ([\d.]+)", 1e-5),
    ],
)
def test_numbers_as_fortran_writes_them(text, pattern, value):
    score = rk.CommandScore("cat out", "{x0}", templates={"out": text}, pattern=pattern)
    assert score([0.0]) == value


@pytest.mark.slow
def test_log_of_100_megabytes():
    code = "print('iteration converged, u = 0\\n' * 4_000_000, 'u = {x0}')"
    assert rk.CommandScore([*PYTHON, code], pattern=r"u = (\S+)")([2.5]) == 2.5


def test_users_files_are_read_and_never_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = "import sys, helper; open(sys.argv[2], 'w')\n"
    script += "print(helper.ONE + int(open('two.inc').read()))"
    files = {"solve.py": script, "helper.py": "ONE = 1", "model.dat": "include two.inc"}
    files |= {"two.inc": "2", "notes.txt": "precious"}
    for name, text in files.items():
        Path(name).write_text(text)
    assert (
        rk.CommandScore([sys.executable, "solve.py", "model.dat", "notes.txt", "{x0}"])([0.0]) == 3
    )
    assert Path("notes.txt").read_text() == "precious"


def test_copied_folder_and_stale_output(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "out").write_text("4")
    options = {"template": "{x0}", "files": [tmp_path / "mesh"], "workdir": tmp_path / "runs"}
    assert rk.CommandScore("cat mesh/out", **options)([0.0]) == 4
    with pytest.raises(rk.ScoreError, match="left no score"):
        rk.CommandScore("true", output_file="mesh/out", **options)([0.0])


def test_named_parts_form_a_system():
    score = rk.CommandScore(
        "cat input.txt", "a {left} b {right}", pattern={"one": r"a (\S+)", "two": r"b (\S+)"}
    )
    inputs = {"left": stats.norm(2), "right": stats.norm(2.5)}
    model = rk.ActiveLearning(n_samples=100, random_state=0)
    truth = 1 - stats.norm.cdf(2) * stats.norm.cdf(2.5)
    assert_holds(model, rk.Problem(inputs, rk.series(score), 0, event="<"), truth)
    assert [mode.name for mode in model.modes_] == ["one", "two"]
    with pytest.raises(ValueError, match=r"rarekit\.series"):
        rk.Problem(inputs, score, 0, event="<")


def test_additions_at_the_command_line(tmp_path, cli):
    (tmp_path / "deck").write_text("a {load:.6f}\n")
    (tmp_path / "more").write_text("b {resistance}\n")
    (tmp_path / "mesh").write_text("")
    words = ["run", "R-S", "--command", "sh -c 'cat - card mesh && exit 3'", "--stdin"]
    words += ["--template", tmp_path / "deck", "--templates", f"card={tmp_path / 'more'}"]
    words += ["--files", tmp_path / "mesh", "--exit-codes", "0,3", "--threshold", 2]
    words += ["--parts", r"a=a (\S+)", r"b=b (\S+)", "--method", "crude-monte-carlo"]
    found = json.loads(cli(*words, "--n-samples", 100, "--seed", 0, "--json")[1])
    assert found["value"] == pytest.approx(0.511, abs=0.2)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [("12.5-250 Hz", r"(\S+) Hz"), ("0.5-100 Hz", r"^([\d.]+)"), ("12.5-250", None)],
)
def test_a_range_is_no_exponent(text, pattern, tmp_path):
    score = rk.CommandScore(
        "cat out", "{x0}", templates={"out": text}, pattern=pattern, workdir=tmp_path
    )
    with pytest.raises(rk.ScoreError, match="left no score"):
        score([0.0])


@pytest.mark.parametrize(
    ("template", "text"),
    [
        ("*CLOAD\n2, 2, -{x0}", "*CLOAD\n2, 2, 1000.5"),
        ("load -{x0} +{x0}", "load 1000.5 -1000.5"),
        ("y = 3-{x0} -{x0}", "y = 3+1000.5 +1000.5"),
        ("|-{x0:9.1f}|", "|    1000.5|"),
        ("y = 3 - {x0}", "y = 3 - -1000.5"),
    ],
)
def test_a_sign_before_a_negative_value(template, text):
    assert filled(template, [-1000.5]) == text


@pytest.mark.slow
def test_a_template_that_is_the_script_runs_on_threads():
    score = rk.CommandScore("./run.sh", "#!/bin/sh\necho {x0}\n", input_file="run.sh")
    with ThreadPoolExecutor(4) as executor:
        assert list(executor.map(score, np.arange(800.0)[:, None])) == list(range(800))
