"""Looking for a plugin's hooks is quick, and its names load on first use."""

import importlib
import subprocess
import sys

import pytest

PACKAGES = [
    f"rarekit_{name}" for name in ("filtering", "processes", "reliability", "walks", "watermarking")
]
# A stand-in for rarekit, so that only the plugins' own imports count.
REGISTER = """
import importlib, sys, types, pluggy
sys.modules["rarekit"] = types.SimpleNamespace(hookimpl=pluggy.HookimplMarker("rarekit"))
for name in sys.argv[1:]:
    pluggy.PluginManager("rarekit").register(importlib.import_module(name))
print(*{"numba", "numpy", "scipy", "sklearn"} & sys.modules.keys())
"""


def test_registering_imports_no_numerical_library():
    assert not subprocess.check_output([sys.executable, "-c", REGISTER, *PACKAGES]).split()


@pytest.mark.parametrize("name", PACKAGES)
def test_exported_names_load(name):
    package = importlib.import_module(name)
    assert package.__all__
    assert all(hasattr(package, exported) for exported in package.__all__)
