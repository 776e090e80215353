"""`rarekit show`: read a saved result."""

import dataclasses
from pathlib import Path
from typing import Any

from rarekit._cli import options, report
from rarekit._results.estimate import Estimate
from rarekit._saving import load


def add_to(commands: Any) -> None:
    parser = commands.add_parser("show", help="read a result that `rarekit run --output` saved")
    parser.set_defaults(handler=_show)
    parser.add_argument("file", metavar="FILE", type=Path)
    parser.add_argument("--threshold", type=float, metavar="X", help="another point of the tail")
    parser.add_argument("--probability", type=float, metavar="X", help="a quantile")
    parser.add_argument("--allow-pickle", action="store_true", help="trust pickled path states")
    options.add_confidence(parser)
    options.add_presentation(parser)


def _show(arguments: Any) -> int:
    estimator = load(arguments.file, allow_pickle=arguments.allow_pickle)
    if isinstance(estimator, Estimate) or not hasattr(estimator, "tail_curve"):
        raise ValueError(f"{arguments.file} holds no run on a tail; read it with rarekit.load")
    with report.collected_warnings() as warnings:
        estimate = estimator.estimate(
            arguments.threshold, arguments.probability, arguments.confidence_level
        )
    if arguments.json:
        report.print_json(dataclasses.asdict(estimate) | {"warnings": warnings})
    else:
        report.print_lines(
            {"estimator": type(estimator).__name__} | report.estimate_lines("estimate", estimate)
        )
    report.draw(estimator, arguments)
    return int(estimate.status != "ok")
