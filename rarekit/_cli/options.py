"""Options that commands share, and the free ones that go to a problem or an estimator."""

import argparse
import ast
import re
import secrets
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from rarekit._registry import get_estimator, get_kernel
from rarekit._validation import check_number, suggest
from rarekit.plots._overview import check_plot_file

_WORDS = {"true": True, "false": False, "none": None}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Setting(argparse.Action):
    """Collect an option in `settings`, under its Python name."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        namespace.settings = getattr(namespace, "settings", {}) | {self.dest: value}


def literal(text: str) -> Any:
    """Read a number, a list, true, false or none; anything else stays text."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def add_setting(parser: Any, flag: str, metavar: str, help: str) -> None:
    kind = str if metavar in ("PATH", "NAME", "TEXT") else literal
    parser.add_argument(flag, action=_Setting, type=kind, metavar=metavar, help=help)


def add_presentation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=_plot_file, metavar="FILE", help="draw the run in an image")


def add_confidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--confidence-level", type=_confidence_level, default=0.95, metavar="X")


def add_common(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(settings={})
    parser.add_argument("--seed", type=int, help="by default a random one, which is reported")
    add_setting(parser, "--n-jobs", "N", "workers; -1 for one a core")
    add_presentation(parser)
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar on long runs (default: on a terminal)",
    )


def add_estimation(parser: argparse.ArgumentParser, method: str) -> None:
    add_common(parser)
    parser.add_argument("--method", default=method, help="the estimator (default: %(default)s)")
    add_confidence(parser)
    add_setting(parser, "--kernel", "NAME", "the kernel; --kernel--step X sets its step")
    add_setting(parser, "--n-particles", "N", "the size of the population")
    add_setting(parser, "--n-replicates", "N", "independent runs to average")
    add_setting(parser, "--rtol", "X", "go on until the relative error is below this")
    add_setting(parser, "--max-evaluations", "N", "a budget of evaluations")
    add_setting(parser, "--max-time", "SECONDS", "a budget of time")
    add_setting(parser, "--checkpoint", "PATH", "record the run there, and resume from it")
    parser.add_argument("--output", "-o", type=Path, metavar="PATH", help="save the result")
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="evaluate on this Dask scheduler's workers"
    )


def parse(parser: argparse.ArgumentParser, commands: Any, argv: Sequence[str]) -> Any:
    """Parse, taking any further `--name value` as a setting if the command has settings."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-(\.?\d|inf)", word):
            words[-1] += f"={word}"  # argparse would take a number like -1e3 for an option
        else:
            words.append(word)
    command = commands.choices.get(words[0]) if words else None
    if command is not None and command.get_default("settings") is not None:
        for flag in {word.split("=")[0] for word in words if re.match(r"--\w", word)}:
            try:
                command.add_argument(flag, action=_Setting, type=literal, nargs="?", const=True)
            except argparse.ArgumentError:  # an option of the command itself
                continue
    return parser.parse_args(words)


def build_estimator(
    name: str, arguments: Any, settings: dict[str, Any], also: Sequence[str] = ()
) -> Any:
    """Return the estimator with `settings`; `also` names the other options, for hints."""
    estimator = get_estimator(name)
    if "kernel" in estimator.get_params() and settings.get("kernel", "auto") != "auto":
        estimator.set_params(kernel=get_kernel(settings.pop("kernel")))
    known = estimator.get_params()
    for key in settings.keys() - known.keys():
        flags = [_flag(option) for option in (*also, *known)]
        raise ValueError(
            f"{_flag(key)} is no option of this problem or of {name}{suggest(_flag(key), flags)}"
        )
    resumes = "checkpoint" in settings and Path(settings["checkpoint"]).exists()
    if arguments.seed is None and not resumes:
        arguments.seed = settings.get("random_state", secrets.randbits(32))
    verbose = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    shared = {"random_state": arguments.seed, "verbose": verbose}
    return estimator.set_params(**{key: shared[key] for key in shared.keys() & known} | settings)


def check_output(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work is done, a file that can't be written or that is an input."""
    if path.is_dir():
        raise IsADirectoryError(f"can't write {path}: it is a folder")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ValueError(f"won't write {path}: it is an input")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise OSError(f"can't write {path}: {error.strerror}") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _plot_file(text: str) -> Path:
    try:
        check_plot_file(Path(text))
        check_output(Path(text))
    except (ValueError, OSError, ImportError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def _confidence_level(text: str) -> float:
    try:
        return check_number("confidence_level", literal(text), 0, 1)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
