"""Run the benchmarks that the manual's pages name, and write their tables and figures there."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from . import blocks, figures

SCRIPTS = Path(__file__).resolve().parents[1]
DOCS = SCRIPTS.parents[1] / "docs"
OUTPUTS = Path(sys.prefix) / "outputs"  # in the virtual environment, so of this machine alone


def output_of(command, resume):
    kept = OUTPUTS / (re.sub(r"\W+", "_", command) + ".md")
    if not (resume and kept.exists()):
        print(command, flush=True)
        script, *options = command.split()
        arguments = [sys.executable, SCRIPTS / script, *options]
        text = subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout.decode()
        if "Skipped what needs" in text:
            sys.exit(f"{text}\nThe page is left as it was. Mend that, and go on with --resume.")
        OUTPUTS.mkdir(exist_ok=True)
        kept.write_text(text, encoding="utf-8")
    return kept.read_text(encoding="utf-8")


def write(path, resume):
    commands = dict.fromkeys(blocks.commands_in(path.read_text(encoding="utf-8")))
    outputs = {command: output_of(command, resume) for command in commands}
    path.write_text(blocks.filled(path.read_text(encoding="utf-8"), outputs), encoding="utf-8")
    for command, text in outputs.items():
        figures.draw(command, text, DOCS)


if __name__ == "__main__":
    pages = {
        path.stem: path
        for path in sorted(DOCS.glob("*.md"))
        if blocks.commands_in(path.read_text(encoding="utf-8"))
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(pages), default=list(pages))
    parser.add_argument("--resume", action="store_true", help="keep what the last run measured")
    options = parser.parse_args()
    for name in options.only:
        write(pages[name], options.resume)
