"""The machine, and the versions of the packages that the figures depend on."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

import harness

PACKAGES = "NumPy", "SciPy", "Numba", "OpenTURNS", "Pystra", "stim", "PyMatching", "GSEApy"


def processor():
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    return found[1] if found else platform.processor()


if __name__ == "__main__":
    harness.options(__doc__, 1)
    installed = {own.name.lower(): own.version for own in metadata.distributions()}
    versions = [f"{own} {installed[own.lower()]}" for own in PACKAGES if own.lower() in installed]
    print(f"{os.cpu_count()} cores ({processor()}), with Python {platform.python_version()},")
    print(", ".join(versions) + ".")
