"""`rarekit qec`. It imports little, since `rarekit --help` loads it."""

import dataclasses
import json
import math
import secrets
import sys
from argparse import BooleanOptionalAction
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarekit import commands

_COLUMNS = "file", "decoder", "noise", "value", "low", "high", "relative_error", "n_evaluations"
_CURVE_COLUMNS = "scale", "value", "low", "high"
_N_CURVE_POINTS = 25


def qec(parser: Any) -> Callable[[Any], int]:
    """Estimate the logical error rates of quantum circuits.

    Each rate is for one shot, and has a 95% interval.
    """
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", type=Path, help="a .stim circuit, or a .dem model")
    add(
        "--decoder",
        default="pymatching",
        metavar="NAME|MODULE:OBJECT",
        help="a name that sinter knows (default: pymatching); or a sinter.Decoder, or its factory; "
        "add :KEY to choose from a dict of them",
    )
    add("--rtol", type=float, default=0.1, metavar="X", help="the relative error (default: 0.1)")
    add("--max-time", type=float, metavar="SECONDS", help="for each file; by default, no limit")
    add("--max-evaluations", type=int, metavar="N", help="decodings for each file")
    add("--least-scale", type=float, default=1.0, metavar="X", help="extend each curve to X < 1")
    add("--n-jobs", type=int, metavar="N", help="workers; -1 for one a core")
    add("--seed", type=int, help="by default a random one, which is reported")
    add("--checkpoint", type=Path, metavar="FOLDER", help="record the fits there, and resume")
    add("--explain", action="store_true", help="also print each file's lightest failing set")
    add("--json", action="store_true", help="print one JSON object, with curves and failing sets")
    add("--csv", "--output", "-o", type=Path, metavar="PATH", help="write the rates as CSV")
    add("--plot", type=commands.plot_file, metavar="FILE", help="draw the rates against the noise")
    add("--progress", action=BooleanOptionalAction, help="show a bar (default: on a terminal)")
    return _qec


def _qec(arguments: Any) -> int:
    from rarekit_qec._batch import fit_files

    for path in arguments.files:
        path.open("rb").close()
    for path in filter(None, [arguments.csv, arguments.plot]):
        commands.check_output(path, arguments.files)
    if arguments.csv and arguments.plot and arguments.csv.resolve() == arguments.plot.resolve():
        raise ValueError("--csv and --plot must be different files")
    resumes = arguments.checkpoint and any(arguments.checkpoint.glob("*.checkpoint"))
    if arguments.seed is None and not resumes:
        arguments.seed = secrets.randbits(32)
    arguments.progress = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    fits, errors, is_interrupted = fit_files(arguments)
    rows = [_row(name, fit, arguments.decoder) for name, fit in fits.items()]
    for row in rows:
        for message in row["warnings"]:
            print(f"rarekit: warning: {row['file']}: {message}", file=sys.stderr)
    for message in errors.values():
        print("rarekit: error:", " ".join(message.split()), file=sys.stderr)
    if arguments.json:
        print(json.dumps({"seed": arguments.seed, "results": rows, "errors": errors}, indent=2))
    elif rows:
        _print_table(fits, rows, arguments.explain)
    if rows:
        _write_files(arguments, fits, rows)
    if arguments.seed is not None and rows and not arguments.json:
        print(f"rarekit: the seed was {arguments.seed}", file=sys.stderr)
    if is_interrupted:
        raise KeyboardInterrupt
    return 2 if errors else int(any(row["status"] != "ok" for row in rows))


def _row(name: str, fit: Any, decoder: str) -> dict[str, Any]:
    import rarekit as rk
    from rarekit_qec._plot import scales_of

    scales = scales_of(fit.model, _N_CURVE_POINTS).tolist()
    with rk.extending.muted(rk.EstimateWarning):
        estimate, *points = fit.model.at_noise([1, *scales])
    numbers = dataclasses.asdict(estimate)
    numbers |= {
        k: None for k, v in numbers.items() if isinstance(v, float) and not math.isfinite(v)
    }
    curve = [(s, own.value, own.low, own.high) for s, own in zip(scales, points, strict=True)]
    return {"file": name, "decoder": decoder, "noise": fit.model.noise_, **numbers} | {
        "warnings": fit.warnings,
        "curve": [dict(zip(_CURVE_COLUMNS, point, strict=True)) for point in curve],
        "lightest_failures": [dataclasses.asdict(own) for own in fit.model.lightest_failures_],
    }


def _print_table(fits: dict[str, Any], rows: list[dict[str, Any]], explains: bool) -> None:
    lines = [["file", "rate", "95% interval", "decodings", "fewest faults", "status"]]
    for row in rows:
        weights = [str(len(own["faults"])) for own in row["lightest_failures"][:1]] or ["-"]
        numbers = f"{row['value']:.3e}", f"{row['low']:.3e} to {row['high']:.3e}"
        lines.append([row["file"], *numbers, f"{row['n_evaluations']:,}", *weights, row["status"]])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    for name, fit in fits.items() if explains else ():
        for failure in fit.model.lightest_failures_[:1]:
            print(f"\n{name}: {failure}")


def _write_files(arguments: Any, fits: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    if arguments.csv:
        table = [{key: row[key] for key in (*_COLUMNS, "status")} for row in rows]
        for cells, row in zip(table, rows, strict=True):
            cells["warnings"] = " ".join(row["warnings"])
        commands.write_csv(list(table[0]), table, arguments.csv)
    if arguments.plot:
        from matplotlib.figure import Figure

        from rarekit_qec._plot import plot_error_rates

        figure, models = Figure(layout="constrained"), {k: fit.model for k, fit in fits.items()}
        plot_error_rates(models, ax=figure.subplots())
        figure.savefig(arguments.plot, dpi=150)
