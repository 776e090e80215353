import json

import pytest

import rarekit as rk

MODEL = """
import rarekit as rk
inputs = {"strength": rk.lognormal(400, 20), "stress": rk.gumbel(120, 25)}
inputs["stiffness"] = rk.lognormal(200, 28)
parts = {"yield $x$": lambda x: x[:, 0] - x[:, 1], "sag": lambda x: 0.02 - 2 / x[:, 2]}
problem = rk.Problem(inputs, rk.series(parts), 0, event="<")
"""


@pytest.mark.slow
def test_modes_in_text_json_saved_results_and_the_plot(cli, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    run = "run", f"{tmp_path}/model.py:problem", "--seed", 0, "--n-particles", 4000
    code, out, _ = cli(*run, "--output", tmp_path / "result", "--plot", tmp_path / "plot.svg")
    assert code == 0
    assert "yield $x$, " in out
    assert "stiffness = 100" in out
    assert "share of the probability" in (tmp_path / "plot.svg").read_text()
    modes = json.loads(cli(*run, "--json")[1])["modes"]
    assert {mode["name"] for mode in modes} == {"yield $x$", "sag"}
    assert sum(mode["share"] for mode in modes) == pytest.approx(1)
    assert modes[0].keys() == {"share", "design_point", "reliability_index", "alpha", "name"}
    assert json.loads(cli("show", tmp_path / "result", "--json")[1])["modes"] == modes
    assert "modes" not in json.loads(
        cli("show", tmp_path / "result", "--json", "--threshold", 0.005)[1]
    )
    assert "modes" not in json.loads(cli(*run, "--json", "--scout", "false")[1])


def test_form_and_auto_say_what_they_found(cli):
    code, out, _ = cli("run", "RP22", "--method", "form", "--seed", 0)
    assert code == 0
    assert float(out.split("first order")[1].split()[0]) == pytest.approx(0.00621, rel=0.01)
    _, out, _ = cli("run", "RP22", "--method", "auto", "--max-evaluations", 60, "--json")
    assert json.loads(out)["reason"].startswith("ActiveLearning")


def test_a_cone_shows_no_design_point(cli, tmp_path):
    out = cli("run", "watermark", "--n-particles", 2000, "--seed", 0, "--output", tmp_path / "r")[1]
    for text in out, str(rk.load(tmp_path / "r").summary()):
        assert "no design point" in text and "x0 =" not in text and "index 0" not in text
