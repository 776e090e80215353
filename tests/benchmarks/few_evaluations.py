"""ActiveLearning and FORM on the reliability cases, beside Pystra and OpenTURNS."""

import functools
import inspect
import itertools
import warnings

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.utils import all_estimators

import harness
import rarekit as rk
from rarekit_reliability import CASES, HIDDEN
from small_events import CONVEX, OTHERS
from support import Counted

BUDGET = 200  # a day of a simulator that takes seven minutes
STALL_SECONDS = 40  # for one run of a peer
FINEST = 1e-4  # an error that counts in a geometric mean, so that no lucky run decides it
COLUMNS = "Median error", "Half-width", "Held", "Warned", "Missed, unwarned", "CPU seconds"


def small(family):
    names = [name for name in family if rk.get_problem(name).inputs.dim <= 10]
    return harness.size(names, quick=names[1:2])


def error(results, truth):
    return np.median([abs(result.value / truth - 1) for result in results])


def cells(fits, truth):
    estimates, seconds, warned = zip(*fits, strict=True)
    held = np.array([estimate.low <= truth <= estimate.high for estimate in estimates])
    width = np.median([estimate.high - estimate.low for estimate in estimates]) / 2 / truth
    shares = f"{error(estimates, truth):.2%}", f"{width:.1%}", f"{held.mean():.0%}"
    return *shares, sum(warned), sum(~held & ~np.array(warned)), f"{np.median(seconds):.1f}"


def in_time(seconds, runner, *arguments):
    """Return a peer's result, or None if it gives up or stalls."""
    try:
        return harness.within(seconds, harness.attempt, runner, *arguments)
    except TimeoutError:
        return None


def learning(runs):
    harness.header(f"{BUDGET} evaluations", *COLUMNS)
    for name in small(CASES):
        problem = rk.get_problem(name)
        harness.row(
            name, *cells(harness.fits_of(rk.ActiveLearning(), problem, runs), problem.reference)
        )


def hidden(runs):
    harness.header("500 evaluations", *COLUMNS, "Off by 2×, unwarned")
    problems = {name: rk.get_problem(name) for name in small(HIDDEN)}
    problems |= harness.size({"linear100": rk.get_problem("linear", dim=100, beta=6.0)}, quick={})
    for name, problem in problems.items():
        fits = harness.fits_of(rk.ActiveLearning(n_samples=500), problem, max(runs // 5, 2))
        n_off = sum(not (w or 0.5 < e.value / problem.reference < 2) for e, _, w in fits)
        harness.row(name, *cells(fits, problem.reference), n_off)


def poor(runs):
    harness.header("Regressor", "Case", *COLUMNS)
    for regressor in LinearRegression(), DummyRegressor():
        for name in harness.size(["RP22", "RP111"], quick=["RP22"]):
            problem, model = rk.get_problem(name), rk.ActiveLearning(regressor=regressor)
            fits = harness.fits_of(model, problem, max(runs // 5, 2))
            harness.row(type(regressor).__name__, name, *cells(fits, problem.reference))


def _compare(ratios, name):
    print(f"\n{name}'s error is {stats.gmean(ratios):.3g} times ours, in geometric mean.")


def _beside_pystra(runner, name, seed):
    """Our run gets the evaluations that Pystra's took."""
    theirs = in_time(STALL_SECONDS, runner, name, BUDGET, seed)
    if not (theirs and theirs.value > 0):
        return None
    model = rk.ActiveLearning(n_samples=theirs.n_evaluations, random_state=seed)
    return theirs, harness.timed_fit(model, rk.get_problem(name))[0]


def pystra(runs):
    if not (peer := harness.peer("pystra")):
        return
    harness.header("Case", "Evaluations", "Pystra's error", "Our error", "Pystra held", "We held")
    ratios = []
    for name in small(CASES):
        job = functools.partial(_beside_pystra, peer.active_learning, name)
        problem, pairs = rk.get_problem(name), [*filter(None, harness.repeat(job, runs // 25 or 1))]
        if not pairs:
            harness.row(name, "", "no answer", "", "", "")
            continue
        sides, truth = list(zip(*pairs, strict=True)), problem.reference
        errors = [max(error(side, truth), FINEST) for side in sides]
        held = [f"{sum(e.low <= truth <= e.high for e in side)} of {len(side)}" for side in sides]
        spent = np.mean([theirs.n_evaluations for theirs in sides[0]])
        harness.row(name, f"{spent:.0f}", *(f"{e:.2%}" for e in errors), *held)
        ratios.append(errors[0] / errors[1])
    _compare(ratios, "Pystra")


def form(runs):
    """OpenTURNS gets the evaluations that our run took. Its index is of one of our modes."""
    if not (peer := harness.peer("openturns")):
        return
    harness.header("Case", "Evaluations", "Index", "Its gap", *COLUMNS[:-1], "OpenTURNS's error")
    ratios = []
    for name in harness.size(CASES, quick=["RP22"]):
        problem = rk.get_problem(name)
        model, truth = rk.FORM(), problem.reference
        fits = harness.fits_of(model, problem, max(runs // 2, 2))
        harness.timed_fit(model.set_params(random_state=0), problem)
        indices = np.array([mode.reliability_index for mode in model.modes_])
        index = in_time(STALL_SECONDS / 4, peer.reliability_index, name)
        gap = "no answer" if index is None else f"{np.abs(indices - index).min():.0e}"
        spent = [estimate.n_evaluations for estimate, _, _ in fits]
        job, their_error = (STALL_SECONDS / 4, peer.form_then_sampling, name), "no answer"
        theirs = (in_time(*job, n, seed) for seed, n in enumerate(spent))
        if theirs := list(itertools.takewhile(bool, theirs)):
            ours = error([estimate for estimate, _, _ in fits], truth)
            ratios.append(error(theirs, truth) / max(ours, FINEST))
            their_error = f"{error(theirs, truth):.1%}"
        first = f"{np.median(spent):.0f}", f"{indices.min():.4f}", gap
        harness.row(name, *first, *cells(fits, truth)[:-1], their_error)
    _compare(ratios, "OpenTURNS")


def bounded(runs):
    harness.header("Event", "Estimator", "Evaluations", *COLUMNS[:-1])
    models = {"`FORM`": rk.FORM(), "`ActiveLearning`": rk.ActiveLearning()}
    for (name, problem), label in itertools.product((CONVEX | OTHERS).items(), models):
        fits = harness.fits_of(models[label], problem, runs)
        spent = np.median([estimate.n_evaluations for estimate, _, _ in fits])
        harness.row(name, label, f"{spent:.0f}", *cells(fits, problem.reference)[:-1])


def _verdict(kind):
    """Meta-estimators get a linear regression to wrap, or a list of one."""
    problem, score = rk.get_problem("R-S"), Counted(rk.get_problem("R-S").score)
    counted = rk.Problem(problem.inputs, score, problem.threshold, event=problem.event)
    parameters = inspect.signature(kind).parameters
    inner = {"estimator": LinearRegression(), "estimators": [("own", LinearRegression())]}
    regressor = kind(
        **{name: clone(own, safe=False) for name, own in inner.items() if name in parameters}
    )
    model = rk.ActiveLearning(n_samples=48, regressor=regressor, random_state=0)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = model.fit(counted).estimate(confidence_level=0.999)
    except Exception as error:
        is_refused = kind.__name__ in str(error) and not score.batches
        return "Refused by name, before an evaluation" if is_refused else f"Crashed: {error!r}"
    holds = found.low <= problem.reference <= found.high
    return "Ran, and held or warned" if holds or model.doubts() else "Ran, and missed"


def regressors(_):
    """Each of scikit-learn's regressors as the surrogate, with its default settings."""
    names, kinds = zip(
        *harness.size(all_estimators("regressor"), quick=[("", DummyRegressor)]), strict=True
    )
    verdicts = harness.repeat(lambda k: _verdict(kinds[k]), len(kinds))
    harness.header("Result", "Regressors", "Such as")
    for verdict in sorted(set(verdicts)):
        own = [name for name, found in zip(names, verdicts, strict=True) if found == verdict]
        harness.row(verdict, len(own), ", ".join(own[:14]))


if __name__ == "__main__":
    harness.run_parts(__doc__, 100, learning, hidden, poor, pystra, form, bounded, regressors)
