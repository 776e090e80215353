import subprocess
import sys

import pytest

import rarekit as rk
from rarekit import _registry

OFFER = """
import rarekit as rk
{mark}
def {hook}():
    return {{{name!r}: lambda: "built"}}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a module on the path, with the metadata that an installer would write."""

    def install(source):
        (tmp_path / "guest.py").write_text(source)
        info = tmp_path / "guest-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: guest\nVersion: 1\n")
        (info / "entry_points.txt").write_text("[rarekit]\nguest = guest\n")
        monkeypatch.syspath_prepend(tmp_path)
        _registry._plugins.cache_clear()

    yield install
    sys.modules.pop("guest", None)
    _registry._plugins.cache_clear()


def offer(name="mine", hook="rarekit_problems", mark="@rk.hookimpl"):
    return OFFER.format(name=name, hook=hook, mark=mark)


def test_plugin_is_found_by_its_entry_point(install):
    install(offer())
    assert rk.get_problem("mine") == "built"
    assert rk.list_plugins()["problems"]["mine"] == "guest"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import missing_module", "'guest' failed to load.*missing_module"),
        (offer(hook="rarekit_problem"), "did you mean 'rarekit_problems'"),
        (offer(mark=""), "hookimpl"),
        (offer(name=3), "dict from name to factory"),
        (offer(name="watermark"), "guest:watermark"),
    ],
)
def test_faulty_plugin_is_named_and_the_others_work(install, source, message):
    install(source)
    with pytest.warns(UserWarning, match=message):
        assert rk.get_problem("watermark").threshold == 0.95


def test_unknown_name_or_parameter_gets_help():
    with pytest.raises(ValueError, match="did you mean 'watermark'"):
        rk.get_problem("watermrak")
    with pytest.raises(TypeError, match=r"'dimension'.*dim, threshold"):
        rk.get_problem("watermark", dimension=3)


COMMAND = """
import rarekit as rk

def greet(parser):
    'Say hello, 100% of the time.'
    parser.add_argument("name")
    return lambda arguments: print("hello", arguments.name) or 0

@rk.hookimpl
def rarekit_commands():
    return {"greet": greet}
"""


def test_plugin_adds_a_command(install, cli, capsys):
    install(COMMAND)
    assert cli("greet", "you") == (0, "hello you\n", "")
    assert cli("greet")[0] == cli("gret")[0] == 2
    assert rk.list_plugins()["commands"].items() >= {("greet", "guest"), ("count", "sat")}
    with pytest.raises(SystemExit):
        cli("--help")
    assert "Say hello, 100% of the time." in capsys.readouterr().out


def test_command_names_a_faulty_plugin_once(install, cli):
    install("import missing_module")
    code, out, errors = cli("run", "R-S", "--json")
    assert (code, out.count("failed to load"), errors.count("failed to load")) == (0, 1, 1)


@pytest.mark.slow
def test_import_and_help_load_no_numerical_library_and_a_plugin_may_come_first():
    code = """if True:
        import contextlib, sys, rarekit_watermarking, rarekit as rk
        from rarekit._cli.main import main
        for words in [], ["run"], ["count"]:
            with contextlib.suppress(SystemExit):
                main([*words, "--help"])
        assert not {"numba", "numpy", "scipy", "sklearn"} & sys.modules.keys()
        rk.get_problem("watermark"), rk.AdaptiveSplitting(), rk.SplittingImportanceSampling()
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], check=True)
