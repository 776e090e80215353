"""Intervals on each kind of input, of means and sensitivities too, and what each form costs."""

import functools
import warnings

import numpy as np
from scipy import stats

import harness  # isort: skip
import exact_inputs
import rarekit as rk

MODELS = rk.AdaptiveSplitting, rk.SplittingImportanceSampling


def coverage(runs):
    harness.header("Inputs", "Probability", *(f"{kind.__name__}: held, warned" for kind in MODELS))
    for make in harness.size(exact_inputs.KINDS, quick=exact_inputs.KINDS[:1]):
        for p in 1e-6, 1e-12:
            problem = make(p)
            audits = (harness.audit(kind(), problem, runs) for kind in MODELS)
            harness.row(make.__name__, p, *(f"{held}, {warned}" for _, held, warned, *_ in audits))


def _held(kind, problem, truths, seed):
    with warnings.catch_warnings(action="ignore"):
        found = exact_inputs.means_of(kind(random_state=seed).fit(problem), truths)
    return [e.low <= truth <= e.high for e, truth in zip(found, truths.values(), strict=True)]


def means(runs):
    harness.header("Problem", "Quantity", *(f"{kind.__name__}: held" for kind in MODELS))
    for make in harness.size(exact_inputs.MEANS, quick=exact_inputs.MEANS[:1]):
        problem, truths = make()
        jobs = [functools.partial(_held, kind, problem, truths) for kind in MODELS]
        shares = np.transpose([np.mean(harness.repeat(job, runs), axis=0) for job in jobs])
        for key, held in zip(truths, shares, strict=True):
            quantity = f"by the {key[1]} of {key[0]}" if key else "mean score"
            harness.row(make.__name__, quantity, *(f"{share:.1%}" for share in held))


def _shortfall(kind, problem, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        return kind(random_state=seed).fit(problem).expected_shortfall(), 0, bool(caught)


def shortfalls(runs):
    harness.header("Problem", "Estimator", "Mean / truth", "Held", "Warned", "Relative error")
    for make in exact_inputs.SHORTFALLS:
        problem, truth = make()
        for kind in (*MODELS, rk.CrudeMonteCarlo)[: 2 + (problem.probability > 5e-4)]:
            fits = harness.repeat(functools.partial(_shortfall, kind, problem), runs)
            error = np.median([estimate.relative_error for estimate, _, _ in fits])
            harness.row(make.__name__, kind.__name__, *harness.summary(fits, truth), f"{error:.2%}")


def speed(runs):
    """Each form beside a plain problem that has the same normals and the same scores."""
    height, own = rk.weibull(2.5, 1.4), stats.lognorm(0.2)
    plain = rk.Problem([height, own], lambda x: x[:, 0] * x[:, 1] * (4 + x[:, 0] ** 0.6) / 5, 30)
    forms = {
        "Named arguments and a constant": rk.Problem(
            {"h": height, "e": own, "depth": 5.0},
            lambda h, e, depth: h * e * (4 + h**0.6) / depth,
            30,
        ),
        "A conditional distribution": rk.Problem(
            {"h": height, "t": lambda h: stats.lognorm(0.2, scale=4 + h**0.6)},
            lambda h, t: h * t / 5,
            30,
        ),
    }
    harness.header("CPU time over the plain form's", *(kind.__name__ for kind in MODELS))
    for name, problem in forms.items():
        ratios = [
            np.median(
                [
                    _seconds(kind, problem, k) / _seconds(kind, plain, k)
                    for k in range(runs // 8 + 2)
                ]
            )
            for kind in MODELS
        ]
        harness.row(name, *(f"{ratio:.2f}" for ratio in ratios))


def _seconds(kind, problem, seed):
    return harness.timed_fit(kind(random_state=seed), problem)[1]


if __name__ == "__main__":
    harness.run_parts(__doc__, 200, coverage, means, shortfalls, speed)
