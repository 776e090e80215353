"""The package installs from a git URL, through a wheel, and runs outside the checkout."""

import json
import shutil
import subprocess

from support import ROOT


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
    environment.install(f"git+{source.as_uri()}")
    shutil.rmtree(source)

    where = environment.run("python", "-c", "import rarekit_watermarking as w; print(w.__file__)")
    assert where.startswith(str(environment.folder))
    options = ["--dim", "3", "--method", "crude-monte-carlo", "--n-samples", "300", "--seed", "0"]
    result = json.loads(environment.run("rarekit", "run", "watermark", "--json", *options))
    assert result["status"] == "ok"
