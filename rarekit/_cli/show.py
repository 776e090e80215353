"""`rarekit show`."""

from pathlib import Path
from typing import Any

import rarekit as rk
from rarekit._cli import options
from rarekit._cli.report import collected_warnings, estimate_lines, report


def show(parser: Any) -> options.Handler:
    """Read a result that `rarekit run --output` saved."""
    parser.add_argument("file", metavar="FILE", type=Path)
    parser.add_argument("--threshold", type=float, metavar="X", help="another point of the tail")
    parser.add_argument("--probability", type=float, metavar="X", help="a quantile")
    parser.add_argument("--allow-pickle", action="store_true", help="trust pickled path states")
    options.add_confidence(parser)
    options.add_presentation(parser)
    options.add_report(parser)
    return _show


def _show(arguments: Any) -> int:
    from rarekit._cli.findings import mean_time_of, modes_of, shortfall_of

    estimator = rk.load(arguments.file, allow_pickle=arguments.allow_pickle)
    if not hasattr(estimator, "tail_curve"):
        raise ValueError(f"{arguments.file} holds no run on a tail; read it with rarekit.load")
    question = arguments.threshold, arguments.probability
    if arguments.report:
        options.refuse_input(arguments.report, [arguments.file])
        if question != (None, None):
            raise ValueError("--report is about the run's own question; leave out the other one")
    with collected_warnings() as warnings:
        estimate = estimator.estimate(*question, arguments.confidence_level)
    lines = {"estimator": type(estimator).__name__} | estimate_lines("estimate", estimate)
    is_own_question = question == (None, None)  # the modes are those of the fit's event
    mode_lines, fields = modes_of(estimator) if is_own_question else ({}, {})
    if is_own_question:
        shortfall_lines, shortfall_fields = shortfall_of(estimator, estimate)
        lines, fields = lines | shortfall_lines, fields | shortfall_fields
    time_lines, time_fields = mean_time_of(estimator, estimate)
    fields |= time_fields | {"warnings": warnings}
    return report(arguments, estimator, estimate, lines | time_lines | mode_lines, fields)
