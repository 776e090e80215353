"""Loops around cached functions stay on disk, and follow their source."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow
MODEL = """
import numba
import rarekit as rk
from helper import height

step = numba.njit(cache=True)(lambda x, rng: x + 1.0)
score = numba.njit(cache=True)(lambda x: height(x))
problem = rk.PathProblem(0.0, step, score, 12, horizon=20, vectorized=False)
print("steps", rk.CrudeMonteCarlo(n_samples=1).fit(problem).n_evaluations_)
"""


def run(folder, *words):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.check_output([sys.executable, *words], cwd=folder, env=environment, text=True)


@pytest.mark.parametrize(
    "command",
    [
        "run brownian --dt 0.1 --n-particles 500",
        "sample uniform-self-avoiding-walk --n-steps 8 --n-samples 3",
    ],
)
def test_second_run_compiles_nothing(command, tmp_path):
    words = "-m", "rarekit", *command.split(), "--seed", "0"
    first = run(tmp_path, *words)
    files = {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}
    assert any("run_" in path.name or "roots_" in path.name for path in files)
    assert run(tmp_path, *words) == first
    assert files == {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}


def test_change_in_a_helper_is_seen(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    for factor, n_steps in (1, 12), (10, 2):
        (tmp_path / "helper.py").write_text(
            f"import numba\nheight = numba.njit(lambda x: {factor} * x)"
        )
        assert f"steps {n_steps}\n" in run(tmp_path, "model.py")


WALK = """
import numba
import rarekit as rk
import config

@numba.njit(cache=True)
def step(x, rng, size={size}):
    return x + size * config.UP

score = numba.njit(cache=True)(lambda x: x)

def n_steps():
    problem = rk.PathProblem(0.0, step, score, 11.5, horizon=20, vectorized=False)
    return rk.CrudeMonteCarlo(n_samples=1).fit(problem).n_evaluations_
"""
OWN_STEP = (
    "import model, numpy; print(model.step(0.0, numpy.random.default_rng()), model.n_steps())"
)


def write_walk(folder, up, size=1):
    folder.mkdir(exist_ok=True)
    (folder / "config.py").write_text(f"UP = {up}")
    (folder / "model.py").write_text(WALK.format(size=size))
    return folder


def steps_in(folder, cache, code="import model; print(model.n_steps())"):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_other_globals_and_defaults_get_other_loops(tmp_path):
    cache = tmp_path / "cache"
    for name, up, size, n_steps in ("a", 1, 1, "12"), ("b", 2, 1, "6"), ("a", 1, 3, "4"):
        assert steps_in(write_walk(tmp_path / name, up, size), cache) == [n_steps]
    files = set(cache.rglob("*.nbc"))
    assert steps_in(tmp_path / "b", cache) == ["6"] and files == set(cache.rglob("*.nbc"))


def test_a_file_that_is_edited_under_an_open_interpreter(tmp_path):
    edit = "import model; open('model.py', 'w').write({!r}); print(model.n_steps())"
    write_walk(tmp_path, 1)
    assert steps_in(tmp_path, tmp_path / "cache", edit.format(WALK.format(size=4))) == ["12"]
    assert steps_in(tmp_path, tmp_path / "cache") == ["3"]


def test_the_loop_follows_a_function_that_numba_keeps_stale(tmp_path):
    assert steps_in(write_walk(tmp_path, 1), tmp_path / "cache", OWN_STEP) == ["1.0", "12"]
    (tmp_path / "config.py").write_text("UP = 2")
    assert steps_in(tmp_path, tmp_path / "cache", OWN_STEP) == ["1.0", "12"]
    shutil.rmtree(tmp_path / "cache")
    assert steps_in(tmp_path, tmp_path / "cache", OWN_STEP) == ["2.0", "6"]


PLUGIN = """
from rarekit import compiling
if {changed}:
    compiling.uniform = compiling.inlined(lambda key, index: 7.0)
draw = compiling.compiled(lambda: compiling.uniform(numpy.uint64(1), 0))
"""


def test_a_plugins_loop_follows_our_helpers(tmp_path):
    code = "import sys, numpy\n" + PLUGIN.format(changed="len(sys.argv) > 1") + "print(draw())"
    (tmp_path / "plugin.py").write_text(code)
    assert float(run(tmp_path, "plugin.py")) < 1 and list(tmp_path.rglob("plugin*.nbc"))
    assert float(run(tmp_path, "plugin.py", "changed")) == 7


@pytest.mark.parametrize(
    "change", ["del caching.IndexDataCacheFile", "caching.Cache.__init__ = None"]
)
def test_a_change_in_numbas_private_classes_only_loses_the_cache(change, tmp_path):
    code = f"import numba, numpy; from numba.core import caching\n{PLUGIN.format(changed=False)}"
    (tmp_path / "plugin.py").write_text(f"{code}{change}\nprint(draw())")
    assert float(run(tmp_path, "plugin.py")) < 1 and not list(tmp_path.rglob("*.nbc"))
