"""The package installs from a git URL, through a wheel, and runs elsewhere with a plugin."""

import json
import shutil
import subprocess

import pytest

from support import ROOT, Z


@pytest.mark.slow
def test_install_from_git_and_run_elsewhere(tmp_path, environment):
    source = tmp_path / "source"
    source.mkdir()
    for name in ("rarekit", "plugins"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Add the source"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    environment.install(f"git+{source.as_uri()}", ROOT / "docs" / "examples" / "rarekit-tutorial")
    shutil.rmtree(source)

    code = (
        "import rarekit as rk, rarekit.testing as checks, rarekit_watermarking as built_in;"
        "checks.check_kernel(rk.get_kernel('rotation'));"
        "print(built_in.__file__, rk.get_problem('long-day').name)"
    )
    where, name = environment.run("python", "-c", code).split()
    assert (where.startswith(str(environment.folder)), name) == (True, "long-day")
    options = [
        "--hours",
        "20",
        "--kernel",
        "rotation",
        "--seed",
        "0",
        "--confidence-level",
        "0.9999",
    ]
    result = json.loads(environment.run("rarekit", "run", "long-day", "--json", *options))
    assert result["low"] < result["reference"] < result["high"]

    options = "--hours 20 --method wide-sampling --scale 1.5 --n-jobs 2 --seed 0 --json"
    files = "--checkpoint run --output result"
    result = json.loads(
        environment.run("rarekit", "run", "long-day", *f"{options} {files}".split())
    )
    assert abs(result["value"] / result["reference"] - 1) < Z * result["relative_error"]
    shown = json.loads(environment.run("rarekit", "show", "result", "--json"))
    assert shown["value"] == result["value"]
