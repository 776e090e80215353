"""`rarekit count`: estimate the number of solutions of a formula."""

import dataclasses
import math
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from rarekit._cli import options, report
from rarekit._cli.fitting import fit_and_estimate
from rarekit._registry import get_problem
from rarekit._results.estimate import format_log

_MAX_JSON_DIGITS = 4000  # Python refuses to read integers not much longer


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "count",
        help="estimate the number of solutions of a CNF formula",
        description="Estimate the number of solutions of a formula in DIMACS CNF format. Any other "
        "parameter of the estimator is an option too.",
    )
    parser.set_defaults(handler=_count)
    parser.add_argument("file", metavar="FILE.cnf", type=Path, help="plain, gzip, xz or bzip2")
    parser.add_argument(
        "--solutions", type=Path, metavar="PATH", help="write the distinct solutions found"
    )
    options.add_estimation(parser, "discontinuous-mvue")


def _count(arguments: Any) -> int:
    with report.collected_warnings() as warnings:
        estimator = options.build_estimator(arguments.method, arguments, dict(arguments.settings))
        problem = get_problem("sat", path=arguments.file)
        for path in filter(None, [arguments.solutions, arguments.output]):
            options.check_output(path, inputs=[arguments.file])
        estimate = fit_and_estimate(estimator, problem, arguments)
    if arguments.solutions:
        _write_solutions(arguments.solutions, estimator.samples_)
    log_space = problem.inputs.dim * math.log(2)
    logs = [log + log_space for log in (estimate.log_value, estimate.log_low, estimate.log_high)]
    context = {"file": str(arguments.file), "method": arguments.method, "seed": arguments.seed}
    found = logs[0] > -math.inf
    if arguments.json:
        counts = dict(zip(("count", "count_low", "count_high"), map(_as_json, logs), strict=True))
        extras = {"log10_count": logs[0] / math.log(10), "warnings": warnings}
        extras |= {} if found else {"message": "no solution found"}
        report.print_json(dataclasses.asdict(estimate) | counts | context | extras)
    else:
        lines = report.estimate_lines("solutions", estimate, tuple(map(_as_text, logs)))
        if not found:
            lines["solutions"] = "no solution found; a search like this can miss solutions"
        report.print_lines(context | lines)
    report.draw(estimator, arguments)
    return int(estimate.status != "ok")


def _as_text(log: float) -> str:
    return f"{math.exp(log):.4g}" if abs(log) < 600 else format_log(log)


def _as_json(log: float) -> float | int | str:
    """Return a float if one can hold the count, else an integer, else scientific notation."""
    if log < 709:
        return math.exp(log)
    return int(Decimal(log).exp()) if log < _MAX_JSON_DIGITS * math.log(10) else format_log(log)


def _write_solutions(path: Path, bits: np.ndarray) -> None:
    variables = np.arange(1, bits.shape[1] + 1)
    with path.open("w") as file:
        for row in np.unique(bits, axis=0):
            print("v", *np.where(row, variables, -variables).tolist(), 0, file=file)
