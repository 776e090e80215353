"""Estimators on the reliability cases whose score misleads, is blind, or has many ways to fail."""

import numpy as np

import harness
import rarekit as rk
from rarekit_reliability import BLIND, HIDDEN, MANY

FAMILIES = {"hidden": HIDDEN, "blind": BLIND, "many": MANY}
MAX_EVALUATIONS = 2_000_000  # ends the blind cases; about ten times a default run at 1e-9


def measure(method, name, options):
    problem = rk.get_problem(name)

    def job(seed):
        model = rk.get_estimator(method, max_evaluations=options.max_evaluations, random_state=seed)
        return harness.timed_fit(model, problem)

    try:
        fits = harness.repeat(job, options.runs)
    except (TypeError, ValueError) as error:
        if isinstance(error, rk.ScoreError):
            raise
        return "refused", *[""] * 5
    truth = problem.reference
    silent = sum(not (warned or e.low <= truth <= e.high) for e, _, warned in fits)
    cost, seconds = harness.error_cost(fits, truth), np.median([seconds for _, seconds, _ in fits])
    return *harness.summary(fits, truth), silent, harness.figure(cost), harness.figure(seconds)


if __name__ == "__main__":
    parser = harness.parser(__doc__, list(FAMILIES))
    parser.add_argument(
        "--estimator",
        nargs="+",
        choices=list(rk.list_plugins()["estimators"]),
        default=["adaptive-splitting"],
    )
    parser.add_argument("--max-evaluations", type=int, default=MAX_EVALUATIONS)
    options = harness.parse(parser, 40)
    titles = "Mean / truth", "Held", "Warned", "Missed, unwarned", "Error × evaluations"
    for method in options.estimator:
        harness.header(method, *titles, "CPU seconds")
        for family in options.only:
            names = list(FAMILIES[family])
            for name in harness.size(names, quick=names[:1]):
                harness.row(name, *measure(method, name, options))
