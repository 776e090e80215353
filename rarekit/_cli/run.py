"""`rarekit run`."""

import inspect
from pathlib import Path
from typing import Any

from rarekit._cli import options
from rarekit._cli.fitting import build_estimator, fit_and_estimate
from rarekit._cli.report import collected_warnings, estimate_lines, report

_BUDGET_PER_LEARNING = 3  # so that most of a budget is left for the estimate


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
        "--evaluated", type=Path, metavar="FILE", help="earlier evaluations, for active-learning"
    )
    parser.add_argument(
        "--learn-coordinate", action="store_true", help="for paths: first learn what to climb"
    )
    program = parser.add_argument_group("an external program in place of the problem's score")
    options.add_setting(program, "--command", "TEXT", "the program and its arguments")
    options.add_setting(program, "--template", "PATH", "its input file, with {name} for each input")
    options.add_setting(program, "--input-file", "NAME", "the name to give that file")
    options.add_setting(program, "--output-file", "NAME", "where the score is (default: stdout)")
    options.add_setting(program, "--pattern", "TEXT", "a regular expression that finds the score")
    options.add_settings(program, "--parts", "NAME=TEXT", "in its place, one for each limit state")
    options.add_settings(program, "--files", "PATH", "files and folders to copy each time")
    options.add_settings(program, "--templates", "[NAME=]PATH", "further input files to fill")
    options.add_switch(program, "--stdin", "send the filled template to its standard input")
    options.add_settings(program, "--exit-codes", "N", "those that mean success (default: 0)")
    options.add_setting(program, "--timeout", "SECONDS", "the time limit of one evaluation")
    options.add_setting(program, "--retries", "N", "further tries after a failure")
    options.add_setting(program, "--workdir", "PATH", "where its folders are made")
    return _run


def _run(arguments: Any) -> int:
    from rarekit._cli.findings import findings
    from rarekit._cli.loading import load_problem
    from rarekit.problems._goal import Goal

    with collected_warnings() as warnings:
        dt = arguments.settings.get("dt")
        problem, own_options = load_problem(arguments.problem, arguments.settings)
        estimator = build_estimator(arguments, own_options)
        if dt is not None and hasattr(estimator, "mean_time"):  # the problem may have taken it
            estimator.set_params(dt=dt)
        if arguments.report and not hasattr(estimator, "summary"):
            raise ValueError(f"--report does not apply to {arguments.method}")
        reads = [arguments.evaluated] if arguments.evaluated else []
        given = _earlier_runs(arguments, estimator, problem) if reads else {}
        learnt = _learn(arguments, estimator, problem) if arguments.learn_coordinate else None
        problem = learnt.transform(problem) if learnt else problem
        estimate = fit_and_estimate(estimator, problem, arguments, reads, **given)
    context = {"problem": arguments.problem, "method": arguments.method, "seed": arguments.seed}
    found_lines, found_fields = findings(estimator, estimate, problem.probability is None)
    if learnt:
        found_lines |= {
            "coordinate": learnt.reason_,
            "learning": f"{learnt.n_evaluations_:,} more steps",
        }
        found_fields |= {
            "coordinate": learnt.reason_,
            "n_learning_evaluations": learnt.n_evaluations_,
        }
    label = Goal.of(problem).question(hasattr(estimator, "mean_time"))
    known = {} if problem.reference is None else {"reference": f"{problem.reference:.6g}"}
    lines = context | estimate_lines(label, estimate) | known | found_lines
    fields = context | found_fields | {"reference": problem.reference, "warnings": warnings}
    return report(arguments, estimator, estimate, lines, fields)


def _learn(arguments: Any, estimator: Any, problem: Any) -> Any:
    """The steps of learning come out of the budget."""
    import rarekit as rk

    if arguments.seed is None:
        raise ValueError("--learn-coordinate needs the run's --seed to resume a checkpoint")
    budget = getattr(estimator, "max_evaluations", None)
    n_most = (
        None
        if budget is None
        else max(rk.validation.check_count("max_evaluations", budget) // _BUDGET_PER_LEARNING, 1)
    )
    learner = rk.LearnCoordinate(None, n_most, arguments.seed, estimator.n_jobs).fit(problem)
    if budget is not None:
        estimator.set_params(max_evaluations=max(budget - learner.n_evaluations_, 1))
    return learner


def _earlier_runs(arguments: Any, estimator: Any, problem: Any) -> dict[str, Any]:
    from rarekit._cli.earlier_runs import read_runs
    from rarekit.problems._simulation import SimulationProblem
    from rarekit.problems._system import System

    if "evaluated" not in inspect.signature(estimator.fit).parameters:
        raise ValueError(f"--evaluated needs --method active-learning, not {arguments.method}")
    if isinstance(problem, SimulationProblem):
        raise ValueError("--evaluated does not apply to a simulator, whose inputs are its draws")
    if (names := getattr(getattr(problem, "inputs", None), "names", None)) is None:
        return {}  # the estimator refuses such a problem
    return {"evaluated": read_runs(arguments.evaluated, names, isinstance(problem.score, System))}
