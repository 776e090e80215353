"""Parse the command line, and turn the result into an exit code."""

import argparse
import sys
from collections.abc import Sequence

import rarekit
from rarekit._cli import count, listing, run, sample, show
from rarekit._cli.fitting import terminating_gently
from rarekit._cli.options import Parser, parse


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for the status "ok", 1 for another status, and 2 for bad input."""
    parser = Parser(prog="rarekit", description=rarekit.__doc__)
    parser.add_argument("--version", action="version", version=rarekit.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (run, count, sample, show, listing):
        module.add_to(commands)
    try:
        arguments: argparse.Namespace = parse(
            parser, commands, sys.argv[1:] if argv is None else argv
        )
        with terminating_gently():
            return arguments.handler(arguments)
    except KeyboardInterrupt:
        print("rarekit: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        expected = isinstance(
            error, ValueError | TypeError | OSError | ImportError | rarekit.SamplingError
        )
        message = str(error) if expected else f"{type(error).__name__}: {error}"
        print("rarekit: error:", " ".join(message.split()), file=sys.stderr)
        return 2
