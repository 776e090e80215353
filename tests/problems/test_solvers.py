"""Real solvers, which are skipped where they are not installed."""

import json
import runpy
import shutil
from pathlib import Path

import matplotlib
import pytest
from scipy import stats

import rarekit as rk
from support import ROOT, assert_holds


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("ngspice")
@pytest.mark.slow
def test_filter_example_agrees_with_its_closed_form(tmp_path):
    matplotlib.use("agg")
    example = runpy.run_path(ROOT / "docs" / "examples" / "filter_yield.py")
    model = rk.ActiveLearning(random_state=0)
    estimate = assert_holds(model, example["problem"], example["exact"](example["LIMIT"]))
    assert estimate.relative_error < 0.05
    assert len(example["draw"](model).axes) == 2


DIVIDER = """A voltage divider
.include lower.lib
V1 in 0 10
R1 in out {upper}
.control
op
print v(out) i(V1)
quit
.endc
.end
"""
VOLTS = r"v\(out\) = (\S+)"

CUBE = """*NODE, NSET=ALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1,1,2,3,4,5,6,7,8
*NSET, NSET=BASE
1,2,3,4
*NSET, NSET=TOP
5,6,7,8
"""
PULL = """*INCLUDE, INPUT=cube.msh
*MATERIAL, NAME=RUBBER
*ELASTIC
{modulus}, 0.
*SOLID SECTION, ELSET=CUBE, MATERIAL=RUBBER
*BOUNDARY
BASE, 1, 3
*STEP
*STATIC
*CLOAD
TOP, 3, {load}
*NODE PRINT, NSET=TOP
U
*END STEP
"""
STRETCH = r"^\s+8\s+\S+\s+\S+\s+(\S+)"  # which is 4 × load / modulus


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The user's folder, which no run may change."""
    (folder := tmp_path / "my models").mkdir()
    monkeypatch.chdir(folder)
    files = {"div.cir": DIVIDER, "lower.lib": "R2 out 0 1k\n", "old.log": "an earlier log"}
    files |= {"cube.msh": CUBE, "pull.inp": PULL, "pull.dat": "  8 0 0 777"}
    for name, text in files.items():
        Path(name).write_text(text)
    yield folder
    assert {path.name: path.read_text() for path in folder.iterdir() if path.is_file()} == files


@needs("ngspice")
@pytest.mark.parametrize("deck", ["div.cir", "./div.cir", "../my models/div.cir", "HOME/div.cir"])
def test_ngspice_reads_the_filled_deck_however_it_is_spelt(home, deck):
    command = ["ngspice", "-b", deck.replace("HOME", str(home))]
    options = {"files": ["lower.lib"], "names": ["upper"], "workdir": home / "the runs"}
    score = rk.CommandScore(
        command, Path("div.cir"), input_file="div.cir", pattern=VOLTS, **options
    )
    assert score([3000]) == pytest.approx(2.5)


@needs("ngspice")
@pytest.mark.parametrize("log", ["-o ./old.log", "--output=old.log"])
def test_ngspice_writes_its_log_in_the_runs_folder(home, log):
    options = {"files": home / "lower.lib", "names": ["upper"]}
    score = rk.CommandScore(
        f"ngspice -b {log} div.cir",
        Path("div.cir"),
        output_file="old.log",
        pattern=VOLTS,
        **options,
    )
    assert score([3000]) == pytest.approx(2.5)
    unread = rk.CommandScore(f"ngspice -b {log} div.cir", Path("div.cir"), parse=len, **options)
    assert unread([3000]) > 0


@needs("ngspice")
def test_ngspice_on_standard_input_with_two_templates_and_two_parts(home):
    score = rk.CommandScore(
        "ngspice -b",
        DIVIDER,
        stdin=True,
        templates={"lower.lib": "R2 out 0 {lower:.8e}\n"},
        pattern={"volts": VOLTS, "amperes": r"i\(v1\) = (\S+)"},
        names=["upper", "lower"],
    )
    assert score([3000, 2000]) == pytest.approx({"volts": 4, "amperes": -0.002})


@needs("ngspice")
def test_ngspice_that_exits_with_1_on_success(home):
    deck, options = DIVIDER.replace("quit\n", ""), {"files": ["lower.lib"], "names": ["upper"]}
    options |= {"pattern": VOLTS, "workdir": home / "the runs"}
    with pytest.raises(rk.ScoreError, match="code 1"):
        rk.CommandScore("ngspice -b input.txt", deck, **options)([1000])
    assert rk.CommandScore("ngspice -b input.txt", deck, exit_codes=[0, 1], **options)([1000]) == 5


@needs("ccx")
@pytest.mark.parametrize(
    "load", [1.234567890123456e-05, -1.2345678901234567e-07, 1e-05, 3.0, 0.1 + 0.2]
)
@pytest.mark.parametrize("job", ["pull", "./pull"])
def test_calculix_reads_every_number_whole(home, load, job):
    score = rk.CommandScore(
        ["ccx", job],
        Path("pull.inp"),
        input_file="pull.inp",
        output_file="pull.dat",
        files=["cube.msh"],
        pattern=STRETCH,
        names=["load", "modulus"],
        workdir=home / "the runs",
    )
    assert score([load, 2.1234567890123456e22]) == pytest.approx(load * 4 / 2.1234568e22, 1e-6, 0)


@needs("ccx")
@pytest.mark.slow
def test_calculix_at_the_command_line(home, cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "import rarekit as rk; from scipy.stats import lognorm\n"
        "inputs = {'load': lognorm(0.3, scale=1e-5), 'modulus': lognorm(0.4, scale=4)}\n"
        "problem = rk.Problem(inputs, len, 1e-4)"
    )
    words = ["run", f"{tmp_path}/model.py:problem", "--command", "ccx pull", "--files", "cube.msh"]
    words += ["--templates", "pull.inp", "--output-file", "pull.dat", "--pattern", STRETCH]
    words += ["--method", "active-learning", "--n-samples", 80, "--confidence-level", 0.9999]
    found = json.loads(cli(*words, "--seed", 0, "--json")[1])
    assert found["low"] < stats.lognorm.sf(10, 0.5) < found["high"] < 3 * found["low"]
