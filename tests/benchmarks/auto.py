"""AutoEstimator on the reliability cases, beside each single method with the same budget."""

import numpy as np
from scipy import stats

import harness
import rarekit as rk
from rarekit_reliability import CASES

BUDGETS = 200, 2000, 20_000, 200_000
MOST_CHECKED = 30_000  # runs; past them, FORM and ActiveLearning gain nothing
METHODS = rk.ActiveLearning, rk.FORM, rk.SplittingImportanceSampling
NAMES = [f"`{kind.__name__}`" for kind in (rk.AutoEstimator, *METHODS)]


def measure(model, problem, runs):
    """Return the root mean squared log error, the runs that are "ok", and their CPU seconds."""
    fits = harness.repeat(
        lambda seed: harness.timed_fit(model.set_params(random_state=seed), problem), runs
    )
    error = harness.squared_log_error([e.value for e, _, _ in fits], problem.reference) ** 0.5
    n_ok = sum(e.status == "ok" and e.n_evaluations <= model.max_evaluations for e, _, _ in fits)
    return error, n_ok, np.median([seconds for _, seconds, _ in fits])


def percent(error):
    return f"{100 * error:.2g}%" if error < 0.995 else "fails"


def single(kind, budget):
    n = budget if kind is rk.SplittingImportanceSampling else min(budget, MOST_CHECKED)
    return kind(n_samples=n, max_evaluations=budget)


def compare(budget, cases, runs):
    """Print a row for each case. Return the geometric means of the errors and of the seconds."""
    harness.header(f"{budget:,}", "Ok", "CPU seconds", *NAMES, "Over the best")
    models = [rk.AutoEstimator(max_evaluations=budget), *(single(kind, budget) for kind in METHODS)]
    table = []
    for name in cases:
        found = [measure(model, rk.get_problem(name), runs) for model in models]
        errors, n_ok, seconds = zip(*found, strict=True)
        table.append([errors, seconds])
        ratio = f"{errors[0] / min(errors[1:]):.2f}"
        harness.row(name, n_ok[0], f"{seconds[0]:.1f}", *map(percent, errors), ratio)
    return stats.gmean(table)


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=BUDGETS)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = harness.parse(parser, 4)
    cases = harness.size(options.cases, quick=["RP22"])
    budgets = harness.size(options.budgets, quick=BUDGETS[:1])
    means = {budget: compare(budget, cases, options.runs) for budget in budgets}
    harness.header("Budget", *NAMES)
    for budget, (errors, seconds) in means.items():
        cells = (f"{percent(a)} ({b:.2g} s)" for a, b in zip(errors, seconds, strict=True))
        harness.row(f"{budget:,}", *cells)
