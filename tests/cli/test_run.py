import dataclasses
import json

import pytest

import rarekit as rk

MODEL = """
import rarekit as rk
print("loading")
problem = rk.Problem(rk.StandardNormal(1), lambda x: x[:, 0], -3, event="<")
broken = rk.Problem(rk.StandardNormal(1), lambda x: 1 / 0, 3)
number = 3
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path / "model.py"


def test_json_equals_the_python_result(cli):
    options = "--dim 5 --method last-particle --n-particles 200 --kernel pcn --kernel--step 0.3"
    code, out, _ = cli("run", "watermark", "--seed", 1, "--json", *options.split())
    estimator = rk.LastParticle(n_particles=200, kernel=rk.PCN(0.3), random_state=1)
    expected = estimator.fit(rk.get_problem("watermark", dim=5)).estimate()
    assert code == 0
    assert json.loads(out).items() >= dataclasses.asdict(expected).items()


def test_readable_result(cli):
    code, out, err = cli("run", "watermark", "--dim", 4, "--seed", 0)
    assert (code, err) == (0, "")
    assert all(word in out for word in ("P(score > 0.95)", "95% interval", "reference"))


def test_problem_from_a_file_with_another_question(cli, model):
    code, out, _ = cli("run", f"{model}:problem", "--threshold", "-1e0", "--json", "--seed", 0)
    result = json.loads(out)
    assert code == 0
    assert result["value"] == pytest.approx(0.1587, rel=4 * result["relative_error"])


def test_other_status_exits_with_1_and_strict_json(cli):
    code, out, err = cli("run", "watermark", "--max-evaluations", "1e3", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (code, result["status"], result["log_value"]) == (1, "budget", None)
    assert err.count("max_evaluations") == 1


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("", "COMMAND"),
        ("run nothing", "nothing"),
        ("run watermark --method nope", "nope"),
        ("run watermark --dimm 3", "--dim"),
        ("run watermark --n-particles many", "n_particles"),
        ("run watermark --method crude-monte-carlo --n-particles 5", "--n-particles"),
        ("run watermark --confidence-level 95", "confidence"),
        ("run missing.py:problem", "missing.py"),
        ("run {model}", ":problem"),
        ("run {model}:problme", "'problem'"),
        ("run {model}:number", "Problem"),
        ("run {model}:broken", "ZeroDivisionError"),
    ],
)
def test_bad_input_is_one_line(cli, model, words, named):
    code, out, err = cli(*words.format(model=model).split())
    [line] = err.removeprefix("loading\n").splitlines()
    assert (code, out) == (2, "")
    assert named in line


def test_list(cli):
    assert all(name in cli("list")[1] for name in ("watermark", "pcn", "last-particle"))
    assert json.loads(cli("list", "--json")[1]) == rk.list_plugins()


def test_saved_result_answers_later(cli, tmp_path):
    ran = json.loads(cli("run", "RP8", "--json", "--output", tmp_path / "result")[1])
    assert ran.items() >= json.loads(cli("show", tmp_path / "result", "--json")[1]).items()
    assert "interval" in cli("show", tmp_path / "result", "--probability", 0.01)[1]
    assert list(ran["importances"])[:1] == ["load_1"]


def test_sigterm_leaves_a_result_and_a_checkpoint(cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, signal, rarekit as rk\n"
        "def score(x):\n"
        f"    if x.mean() > 2 and not os.path.exists({str(tmp_path / 'result')!r}):\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "    return x[:, 0]\n"
        "problem = rk.Problem(rk.StandardNormal(1), score, 5)\n"
    )
    words = ["run", f"{tmp_path / 'model.py'}:problem", "--json", "--kernel", "pcn"]
    words += ["--n-particles", 3000]
    code, out, _ = cli(*words, "--checkpoint", tmp_path / "run", "--output", tmp_path / "result")
    stopped = json.loads(out)
    assert (code, stopped["status"]) == (1, "budget")
    resumed = json.loads(cli(*words, "--checkpoint", tmp_path / "run")[1])
    whole = json.loads(cli(*words, "--seed", stopped["seed"])[1])
    assert resumed | {"seed": None} == whole | {"seed": None}
