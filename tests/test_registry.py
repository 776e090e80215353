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


def test_import_is_light_and_a_plugin_may_come_first():
    code = (
        "import sys, rarekit_watermarking, rarekit as rk;"
        "assert 'numba' not in sys.modules; rk.get_problem('watermark')"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], check=True)
