"""Find the command, parse its options, and turn the result into an exit code."""

import contextlib
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import rarekit as rk
from rarekit._cli.options import CommandParser, parse
from rarekit._cli.report import collected_warnings, summary_of
from rarekit._registry import entries_of


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for the status "ok", 1 for another status, and 2 for bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8")  # which writes ASCII as it is, and loses no name
    try:
        command = _command(words)
        parser = CommandParser(prog=f"rarekit {words[0]}", description=command.__doc__)
        handler = command(parser)
        with _terminating_gently():
            return handler(parse(parser, words[1:]))
    except KeyboardInterrupt:
        print("rarekit: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        expected = ValueError | TypeError | OSError | ImportError | rk.SamplingError
        message = str(error) if isinstance(error, expected) else f"{type(error).__name__}: {error}"
        print("rarekit: error:", " ".join(message.split()), file=sys.stderr)
        return 2


def _command(words: list[str]) -> Any:
    """Return the function that sets up the command; without one, show the help or an error."""
    commands = entries_of("commands", quiet=True)  # a command reports faulty plugins itself
    if not words or words[0] not in commands:
        with collected_warnings():
            entries_of("commands")
        parser = CommandParser(prog="rarekit", description=rk.__doc__)
        parser.add_argument("--version", action="version", version=rk.__version__)
        choices = parser.add_subparsers(required=True, metavar="COMMAND")
        for name, (_, command) in commands.items():
            choices.add_parser(name, help=summary_of(command).replace("%", "%%"))
        parser.parse_args(words[:1])
    return commands[words[0]][1]


@contextlib.contextmanager
def _terminating_gently() -> Iterator[None]:
    """Make SIGTERM act as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    on_interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    on_terminate = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, on_interrupt)
        signal.signal(signal.SIGTERM, on_terminate)
