import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from hypothesis import settings

from rarekit._cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


class Environment:
    """A new virtual environment that borrows the installed dependencies, but runs no .pth file."""

    def __init__(self, folder):
        self.folder = folder
        venv.create(folder, symlinks=True)
        site = self.run("python", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))")
        self.paths = Path(site.strip()) / "borrowed.pth"

    def install(self, *requirements):
        self.paths.unlink(missing_ok=True)
        pip = [sys.executable, "-m", "pip", "--python", self.folder / "bin" / "python"]
        subprocess.run([*pip, "install", "--quiet", "--no-deps", *requirements], check=True)
        self.paths.write_text(sysconfig.get_path("purelib"))

    def run(self, program, *words):
        command = [self.folder / "bin" / program, *words]
        return subprocess.check_output(command, cwd=self.folder, text=True)


@pytest.fixture(autouse=True)
def loud_arithmetic(monkeypatch):
    """Users are spared NumPy's warnings from a fit's own arithmetic; tests should see them."""
    monkeypatch.setattr("rarekit._isolation._QUIET", {})


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path / "environment")


@pytest.fixture
def cli(capsys):
    """Run the command line; return its exit code, output and errors."""

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
