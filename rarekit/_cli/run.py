"""`rarekit run`."""

import inspect
from pathlib import Path
from typing import Any

from rarekit._cli import options
from rarekit._cli.fitting import build_estimator, fit_and_estimate
from rarekit._cli.report import collected_warnings, estimate_lines, report


def run(parser: Any) -> options.Handler:
    """Estimate a probability or a quantile.

    Any other parameter of the problem or the estimator is an option too, as in --dim 30 or
    --survival 0.5.
    """
    parser.add_argument("problem", metavar="NAME|FILE.py:OBJECT", help="see `rarekit list`")
    options.add_setting(parser, "--threshold", "X", "ask for the probability at this threshold")
    options.add_setting(parser, "--probability", "X", "ask for the quantile at this probability")
    options.add_setting(parser, "--on-error", "NAME", "what a failed evaluation is: event or safe")
    options.add_estimation(parser, "adaptive-splitting")
    options.add_report(parser)
    parser.add_argument(
        "--evaluated", type=Path, metavar="FILE", help="earlier runs, for --method active-learning"
    )
    program = parser.add_argument_group("an external program in place of the problem's score")
    options.add_setting(program, "--command", "TEXT", "the program and its arguments")
    options.add_setting(program, "--template", "PATH", "its input file, with {name} for each input")
    options.add_setting(program, "--input-file", "NAME", "the name to give that file")
    options.add_setting(program, "--output-file", "NAME", "where the score is (default: stdout)")
    options.add_setting(program, "--pattern", "TEXT", "a regular expression that finds the score")
    options.add_settings(program, "--parts", "NAME=TEXT", "in its place, one for each limit state")
    options.add_settings(program, "--files", "PATH", "files and folders to copy for each run")
    options.add_settings(program, "--templates", "[NAME=]PATH", "further input files to fill")
    options.add_switch(program, "--stdin", "send the filled template to its standard input")
    options.add_settings(program, "--exit-codes", "N", "those that mean success (default: 0)")
    options.add_setting(program, "--timeout", "SECONDS", "the time limit of one run")
    options.add_setting(program, "--retries", "N", "further tries after a failure")
    options.add_setting(program, "--workdir", "PATH", "where its folders are made")
    return _run


def _run(arguments: Any) -> int:
    from rarekit._cli.findings import findings
    from rarekit._cli.loading import load_problem

    with collected_warnings() as warnings:
        problem, own_options = load_problem(arguments.problem, arguments.settings)
        estimator = build_estimator(arguments, own_options)
        if arguments.report and not hasattr(estimator, "summary"):
            raise ValueError(f"--report does not apply to {arguments.method}")
        reads = [arguments.evaluated] if arguments.evaluated else []
        given = _earlier_runs(arguments, estimator, problem) if reads else {}
        estimate = fit_and_estimate(estimator, problem, arguments, reads, **given)
    context = {"problem": arguments.problem, "method": arguments.method, "seed": arguments.seed}
    found_lines, found_fields = findings(estimator, estimate, problem.probability is None)
    if problem.probability is None:
        label = f"P(score {problem.event} {problem.threshold:g})"
    else:
        label = f"q with P(score {problem.event} q) = {problem.probability:g}"
    known = {} if problem.reference is None else {"reference": f"{problem.reference:.6g}"}
    lines = context | estimate_lines(label, estimate) | known | found_lines
    fields = context | found_fields | {"reference": problem.reference, "warnings": warnings}
    return report(arguments, estimator, estimate, lines, fields)


def _earlier_runs(arguments: Any, estimator: Any, problem: Any) -> dict[str, Any]:
    from rarekit._cli.arrays import read_runs
    from rarekit.problems._system import System

    if "evaluated" not in inspect.signature(estimator.fit).parameters:
        raise ValueError(f"--evaluated needs --method active-learning, not {arguments.method}")
    if (names := getattr(getattr(problem, "inputs", None), "names", None)) is None:
        return {}  # the estimator refuses such a problem
    return {"evaluated": read_runs(arguments.evaluated, names, isinstance(problem.score, System))}
