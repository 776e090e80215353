"""`rarekit count`. It imports little, since `rarekit --help` loads it."""

import math
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import rarekit as rk
import rarekit_sat
from rarekit import commands

_MAX_JSON_DIGITS = 4000  # Python refuses to read integers not much longer


def count(parser: Any) -> Callable[[Any], int]:
    """Estimate the number of solutions of a formula in DIMACS CNF format.

    Any other parameter of the estimator is an option too.
    """
    parser.add_argument("file", metavar="FILE.cnf", type=Path, help="plain, gzip, xz or bzip2")
    parser.add_argument(
        "--solutions", type=Path, metavar="PATH", help="write the distinct solutions found"
    )
    commands.add_estimation(parser, "discontinuous-mvue")
    return _count


def _count(arguments: Any) -> int:
    with commands.collected_warnings() as warnings:
        estimator, problem = commands.build_estimator(arguments), rarekit_sat.sat(arguments.file)
        files = {"reads": [arguments.file], "writes": [arguments.solutions]}
        estimate = commands.fit_and_estimate(estimator, problem, arguments, **files)
    n_variables = vars(problem.score)["n_variables"]
    if arguments.solutions:
        _write_solutions(arguments.solutions, estimator.samples_[:, :n_variables])
    log_space = n_variables * math.log(2)
    logs = [log + log_space for log in (estimate.log_value, estimate.log_low, estimate.log_high)]
    context = {"file": str(arguments.file), "method": arguments.method, "seed": arguments.seed}
    counts = dict(zip(("count", "count_low", "count_high"), map(_as_json, logs), strict=True))
    fields = counts | context | {"log10_count": logs[0] / math.log(10), "warnings": warnings}
    lines = context | commands.estimate_lines("solutions", estimate, tuple(map(_as_text, logs)))
    if logs[0] == -math.inf:
        fields["message"] = "no solution found"
        lines["solutions"] = "no solution found; a search like this can miss solutions"
    return commands.report(arguments, estimator, estimate, lines, fields)


def _as_text(log: float) -> str:
    return f"{math.exp(log):.4g}" if abs(log) < 600 else rk.extending.format_log(log)


def _as_json(log: float) -> float | int | str:
    """Return a float if one can hold the count, else an integer, else scientific notation."""
    if log < 709:
        return math.exp(log)
    return int(Decimal(log).exp()) if log < _MAX_JSON_DIGITS * math.log(10) else _as_text(log)


def _write_solutions(path: Path, bits: Any) -> None:
    import numpy as np

    variables = np.arange(1, bits.shape[1] + 1)
    with path.open("w") as file:
        for row in np.unique(bits, axis=0):
            print("v", *np.where(row, variables, -variables).tolist(), 0, file=file)
