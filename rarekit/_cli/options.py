"""Options that commands share, and the free ones that go to a problem or an estimator."""

import argparse
import ast
import contextlib
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import rarekit as rk

Handler = Callable[[argparse.Namespace], int]

_WORDS = {"true": True, "false": False, "none": None}


class CommandParser(argparse.ArgumentParser):
    """A parser that takes no abbreviations, and raises its errors for `main` to report."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Setting(argparse.Action):
    """Collect an option in `settings`, under its Python name."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        namespace.settings = getattr(namespace, "settings", {}) | {self.dest: value}


class _Settings(_Setting):
    """As `_Setting`, for an option that takes several values and may be repeated."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        earlier = getattr(namespace, "settings", {}).get(self.dest, [])
        super().__call__(parser, namespace, earlier + value)


def literal(text: str) -> Any:
    """Read a number, a list, true, false or none; anything else stays text."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def add_setting(parser: Any, flag: str, metavar: str, help: str) -> None:
    kind = str if metavar in ("PATH", "NAME", "TEXT") else literal
    parser.add_argument(flag, action=_Setting, type=kind, metavar=metavar, help=help)


def add_settings(parser: Any, flag: str, metavar: str, help: str) -> None:
    parser.add_argument(flag, action=_Settings, nargs="+", metavar=metavar, help=help)


def add_switch(parser: Any, flag: str, help: str) -> None:
    options: Any = {"nargs": "?", "const": True, "metavar": "true|false"}
    parser.add_argument(flag, action=_Setting, type=literal, help=help, **options)


def add_presentation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=plot_file, metavar="FILE", help="draw the fit in an image")


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=_report_file, metavar="FILE.html", help="write a report")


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
        help="show a progress bar on long fits (default: on a terminal)",
    )


def add_estimation(parser: argparse.ArgumentParser, method: str) -> None:
    """Add the options of `rarekit run` that concern the estimator.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's parser. It then takes any parameter of the estimator as an option too.
    method : str
        The registered name of the default estimator.

    See Also
    --------
    build_estimator : The estimator that the parsed options describe.
    """
    add_common(parser)
    parser.add_argument("--method", default=method, help="the estimator (default: %(default)s)")
    add_confidence(parser)
    add_setting(parser, "--kernel", "NAME", "the kernel; --kernel--step X sets its step")
    add_setting(parser, "--n-particles", "N", "the size of the population")
    add_setting(parser, "--scout", "true|false", "search for other failure modes (default: true)")
    add_setting(parser, "--n-replicates", "N", "independent replicates to average")
    add_setting(parser, "--rtol", "X", "go on until the relative error is below this")
    add_setting(parser, "--max-evaluations", "N", "a budget of evaluations")
    add_setting(parser, "--max-time", "SECONDS", "a budget of time")
    add_setting(parser, "--checkpoint", "PATH", "record the fit there, and resume from it")
    parser.add_argument("--output", "-o", type=Path, metavar="PATH", help="save the result")
    parser.add_argument("--dask", metavar="ADDRESS", help="evaluate on this Dask cluster")


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Parse, taking any further `--name value` as a setting if the command has settings."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-(\.?\d|inf)", word):
            words[-1] += f"={word}"  # argparse would take a number like -1e3 for an option
        else:
            words.append(word)
    if parser.get_default("settings") is not None:
        for flag in {word.split("=")[0] for word in words if re.match(r"--\w", word)}:
            with contextlib.suppress(argparse.ArgumentError):  # an option of the command itself
                parser.add_argument(flag, action=_Setting, type=literal, nargs="?", const=True)
    return parser.parse_args(words)


def check_output(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work is done, a file that can't be written or that is an input.

    Parameters
    ----------
    path : Path
        The file to write.
    inputs : sequence of Path, default=()
        The files that the command reads.

    See Also
    --------
    fit_and_estimate : It checks its own outputs in this way.
    """
    if path.is_dir():
        raise IsADirectoryError(f"can't write {path}: it is a folder")
    refuse_input(path, inputs)
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise OSError(f"can't write {path}: {error.strerror}") from None


def refuse_input(path: Path, inputs: Sequence[Path]) -> None:
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ValueError(f"won't write {path}: it is an input")


def plot_file(text: str) -> Path:
    """Check the path of an image to write, as the `type` of an `argparse` option.

    Parameters
    ----------
    text : str
        The option's value.

    Returns
    -------
    Path
        It has a suffix that Matplotlib knows, and can be written.

    See Also
    --------
    check_output : The check for other files.
    """
    from rarekit.plots._overview import check_plot_file

    try:
        check_plot_file(Path(text))
        check_output(Path(text))
    except (ValueError, OSError, ImportError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def _report_file(text: str) -> Path:
    try:
        if Path(text).suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"it must end in .html, got {text!r}")
        check_output(Path(text))
    except (ValueError, OSError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def _confidence_level(text: str) -> float:
    try:
        return rk.validation.check_number("confidence_level", literal(text), 0, 1)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
