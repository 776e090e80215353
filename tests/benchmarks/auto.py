"""AutoEstimator on the reliability cases, beside each single method with the same budget."""

import numpy as np
from scipy import stats

import harness
import rarekit as rk
from rarekit_reliability import CASES

BUDGETS = 200, 2000, 20_000, 200_000
MOST_CHECKED = 30_000  # runs; past them, FORM and ActiveLearning gain nothing
METHODS = rk.ActiveLearning, rk.FORM, rk.SplittingImportanceSampling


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


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=BUDGETS)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = harness.parse(parser, 4)
    for budget in harness.size(options.budgets, quick=BUDGETS[:1]):
        names = [kind.__name__ for kind in METHODS]
        harness.header(f"{budget:,}", "Ok", "CPU seconds", "AutoEstimator", *names, "Over the best")
        table = []
        for name in harness.size(options.cases, quick=["RP22"]):
            problem = rk.get_problem(name)
            error, n_ok, seconds = measure(
                rk.AutoEstimator(max_evaluations=budget), problem, options.runs
            )
            others = [measure(single(kind, budget), problem, options.runs)[0] for kind in METHODS]
            table.append([error, *others, error / min(others)])
            errors = (percent(value) for value in table[-1][:-1])
            harness.row(name, n_ok, f"{seconds:.1f}", *errors, f"{table[-1][-1]:.2f}")
        *errors, ratio = stats.gmean(table)
        harness.row("Geometric mean", "", "", *map(percent, errors), f"{ratio:.2f}")
