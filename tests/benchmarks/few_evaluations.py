"""The reliability cases on a small budget, beside active learning and FORM with sampling."""

import warnings

import numpy as np

import harness
import rarekit as rk
from rarekit_reliability import CASES

BUDGET = 200  # a day of a simulator that takes seven minutes
STALL_SECONDS = 120  # for one run of a peer


def ours(problem, budget, seed):
    model = rk.SplittingImportanceSampling(n_samples=budget, random_state=seed)
    return harness.timed_fit(model.set_params(max_evaluations=budget), problem)[0]


def attempt(runner, name, budget, seed):
    """Return the result, or None if the tool gives up on the case."""
    with warnings.catch_warnings(action="ignore"):
        try:
            result = runner(rk.get_problem(name), budget, seed)
        except (MemoryError, RuntimeError, TypeError, ValueError):
            return None
    return result if result.value > 0 else None


def peer_runs(runner, name, options):
    """Return the results up to the first run that stalls."""
    results, seconds = [], harness.size(STALL_SECONDS, quick=20)
    for seed in range(options.runs):
        try:
            results.append(harness.within(seconds, attempt, runner, name, options.budget, seed))
        except TimeoutError:
            break
    return results


def cells(results, truth, runs):
    answers = [result for result in results if result is not None]
    if not answers:
        return f"0 of {runs}" if results else "stalls", "", "", ""
    factor = np.exp(np.median([abs(np.log(answer.value / truth)) for answer in answers]))
    held = np.mean([answer.low <= truth <= answer.high for answer in answers])
    spent = np.mean([answer.n_evaluations for answer in answers])
    return f"{len(answers)} of {runs}", f"{factor:.2f}×", f"{held:.0%}", harness.figure(spent)


def table(title, run, options):
    harness.header(title, "Runs above 0", "Their median error", "Held", "Evaluations")
    for name in harness.size(CASES, quick=["RP22"]):
        harness.row(name, *cells(run(name), rk.get_problem(name).reference, options.runs))


if __name__ == "__main__":
    parser = harness.parser(__doc__, ["rarekit", "openturns", "pystra"])
    parser.add_argument("--budget", type=int, default=BUDGET)
    options = harness.parse(parser, 10)
    if "rarekit" in options.only:
        table(
            "SplittingImportanceSampling",
            lambda name: [attempt(ours, name, options.budget, s) for s in range(options.runs)],
            options,
        )
    if "openturns" in options.only and (peer := harness.peer("openturns")):
        title = "OpenTURNS, FORM with sampling"
        table(title, lambda name: peer_runs(peer.form_then_sampling, name, options), options)
    if "pystra" in options.only and (peer := harness.peer("pystra")):
        title = "Pystra, active learning"
        table(title, lambda name: peer_runs(peer.active_learning, name, options), options)
