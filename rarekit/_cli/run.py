"""`rarekit run`."""

import math
from typing import Any

from rarekit._cli import options
from rarekit._cli.fitting import build_estimator, fit_and_estimate
from rarekit._cli.report import collected_warnings, estimate_lines, report

_N_INPUTS_SHOWN = 5  # they fit on a line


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
    program = parser.add_argument_group("an external program in place of the problem's score")
    options.add_setting(program, "--command", "TEXT", "the program and its arguments")
    options.add_setting(program, "--template", "PATH", "its input file, with {name} for each input")
    options.add_setting(program, "--input-file", "NAME", "the name to give that file")
    options.add_setting(program, "--output-file", "NAME", "where the score is (default: stdout)")
    options.add_setting(program, "--pattern", "TEXT", "a regular expression that finds the score")
    options.add_setting(program, "--timeout", "SECONDS", "the time limit of one run")
    options.add_setting(program, "--retries", "N", "further tries after a failure")
    options.add_setting(program, "--workdir", "PATH", "where its folders are made")
    return _run


def _run(arguments: Any) -> int:
    from rarekit._cli.loading import load_problem

    with collected_warnings() as warnings:
        problem, own_options = load_problem(arguments.problem, arguments.settings)
        estimator = build_estimator(arguments, own_options)
        estimate = fit_and_estimate(estimator, problem, arguments)
    context = {"problem": arguments.problem, "method": arguments.method, "seed": arguments.seed}
    findings = _findings(estimator, problem, estimate)
    if problem.probability is None:
        label = f"P(score {problem.event} {problem.threshold:g})"
    else:
        label = f"q with P(score {problem.event} q) = {problem.probability:g}"
    known = {} if problem.reference is None else {"reference": f"{problem.reference:.6g}"}
    lines = context | estimate_lines(label, estimate) | known | _readable(findings)
    fields = context | findings | {"reference": problem.reference, "warnings": warnings}
    return report(arguments, estimator, estimate, lines, fields)


def _findings(estimator: Any, problem: Any, estimate: Any) -> dict[str, Any]:
    """Return what engineers read off a run, where it applies."""
    from rarekit._results.estimate import as_reliability_index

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
