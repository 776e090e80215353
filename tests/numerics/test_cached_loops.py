"""Loops around cached functions stay on disk, and follow their source."""

import os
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
