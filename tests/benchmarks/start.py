"""The time to import rarekit and to run commands, beside that of importing scikit-learn's base."""

import subprocess
import sys
import time

import harness

COMMANDS = {
    "import sklearn.base": ["-c", "import sklearn.base"],
    "import rarekit": ["-c", "import rarekit"],
    "rarekit --help": ["-m", "rarekit", "--help"],
    "rarekit run watermark": ["-m", "rarekit", "run", "watermark"],
    "rarekit run brownian --dt 0.1 --n-particles 2000": [
        "-m",
        "rarekit",
        "run",
        "brownian",
        "--dt",
        "0.1",
        "--n-particles",
        "2000",
    ],
    "rarekit run brownian": ["-m", "rarekit", "run", "brownian"],
}


def seconds(words):
    started = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    runs = harness.options(__doc__, 7).runs
    least = {name: min(seconds(words) for _ in range(runs)) for name, words in COMMANDS.items()}
    harness.header("Command", "Seconds", "Over the first")
    for name, taken in least.items():
        harness.row(f"`{name}`", f"{taken:.2f}", f"{taken / least['import sklearn.base']:.2f}")
