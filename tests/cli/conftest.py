import pytest

from rarekit._cli.main import main


@pytest.fixture
def cli(capsys):
    """Run the command line; return its exit code, output and errors."""

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
