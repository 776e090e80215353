"""`rarekit run`: estimate a probability or a quantile."""

import dataclasses
import math
from typing import Any

from rarekit._cli import options, report
from rarekit._cli.fitting import fit_and_estimate
from rarekit._cli.loading import load_problem
from rarekit._results.estimate import Estimate, as_reliability_index

_N_INPUTS_SHOWN = 5


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="estimate a probability or a quantile",
        description="Estimate a probability or a quantile. Any other parameter of the problem "
        "or the estimator is an option too, as in --dim 30 or --survival 0.5.",
    )
    parser.set_defaults(handler=_run)
    parser.add_argument("problem", metavar="NAME|FILE.py:OBJECT", help="see `rarekit list`")
    options.add_setting(parser, "--threshold", "X", "ask for the probability at this threshold")
    options.add_setting(parser, "--probability", "X", "ask for the quantile at this probability")
    options.add_setting(parser, "--on-error", "NAME", "what a failed evaluation is: event or safe")
    options.add_estimation(parser, "adaptive-splitting")
    program = parser.add_argument_group("an external program in place of the problem's score")
    options.add_setting(program, "--command", "TEXT", "the program and its arguments")
    options.add_setting(program, "--template", "PATH", "its input file, with {name} for each input")
    options.add_setting(program, "--input-file", "NAME", "the name to give that file")
    options.add_setting(program, "--output-file", "NAME", "where the score is (default: stdout)")
    options.add_setting(program, "--pattern", "TEXT", "a regular expression that finds the score")
    options.add_setting(program, "--timeout", "SECONDS", "the time limit of one run")
    options.add_setting(program, "--retries", "N", "further tries after a failure")
    options.add_setting(program, "--workdir", "PATH", "where its folders are made")


def _run(arguments: Any) -> int:
    settings = dict(arguments.settings)
    with report.collected_warnings() as warnings:
        problem, own_options = load_problem(arguments.problem, settings)
        estimator = options.build_estimator(arguments.method, arguments, settings, own_options)
        estimate = fit_and_estimate(estimator, problem, arguments)
    context = {"problem": arguments.problem, "method": arguments.method, "seed": arguments.seed}
    findings = _findings(estimator, problem, estimate)
    if arguments.json:
        extras = findings | {"reference": problem.reference, "warnings": warnings}
        report.print_json(dataclasses.asdict(estimate) | context | extras)
    else:
        if problem.probability is None:
            label = f"P(score {problem.event} {problem.threshold:g})"
        else:
            label = f"q with P(score {problem.event} q) = {problem.probability:g}"
        known = {} if problem.reference is None else {"reference": f"{problem.reference:.6g}"}
        report.print_lines(
            context | report.estimate_lines(label, estimate) | known | _readable(findings)
        )
    report.draw(estimator, arguments)
    return int(estimate.status != "ok")


def _findings(estimator: Any, problem: Any, estimate: Estimate) -> dict[str, Any]:
    """Return what engineers read off a run, where it applies."""
    findings: dict[str, Any] = {}
    if problem.probability is None and -math.inf < estimate.log_value < 0:
        findings["reliability_index"] = as_reliability_index(estimate).value
    if hasattr(estimator, "importances_"):
        point = estimator.design_point_.tolist()
        findings["design_point"] = dict(zip(estimator.input_names_, point, strict=True))
        findings["importances"] = estimator.rank_inputs()
    return findings


def _readable(findings: dict[str, Any]) -> dict[str, str]:
    lines = {}
    if "reliability_index" in findings:
        lines["reliability index"] = f"{findings['reliability_index']:.4g}"
    if "importances" in findings:
        shares, point = findings["importances"], findings["design_point"]
        names, more = list(shares)[:_N_INPUTS_SHOWN], ", ..." * (len(shares) > _N_INPUTS_SHOWN)
        lines["importance"] = ", ".join(f"{name} {shares[name]:.0%}" for name in names) + more
        lines["likeliest point"] = ", ".join(f"{name} = {point[name]:.4g}" for name in names) + more
    return lines
