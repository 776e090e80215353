"""The default AdaptiveSplitting beside the subset simulation of OpenTURNS and Pystra 2."""

import time

import numpy as np

import harness
import problems
import rarekit as rk

N = 10_000  # a level, for the peers


def run(tool, name, seed):
    """Return the estimate, the evaluations and the CPU seconds."""
    problem = problems.standard(name)
    if tool == "rarekit":
        estimate, seconds, _ = harness.timed_fit(rk.AdaptiveSplitting(random_state=seed), problem)
        return estimate.value, estimate.n_evaluations, seconds
    peer, started = harness.peer(tool.lower()), time.process_time()
    if tool == "OpenTURNS":
        result = peer.subset(problem, problems.formula(name), N, seed)
    else:
        result = peer.subset(problem, N, seed, step=0.3 if name == "watermark" else 0.5)
    return result.value, result.n_evaluations, time.process_time() - started


def costs(tool, name, runs):
    """Return the mean squared log error times the evaluations, and times the CPU time."""
    values, calls, seconds = np.transpose(harness.repeat(lambda seed: run(tool, name, seed), runs))
    truth = problems.standard(name).reference
    error = np.mean(np.log(values[values > 0] / truth) ** 2)  # a peer's zeros are forgiven
    return error * calls.mean(), error * np.median(seconds)  # the median leaves out compiling


if __name__ == "__main__":
    runs, advantages = harness.options(__doc__, 60).runs, []
    tools = [tool for tool in ("OpenTURNS", "Pystra") if harness.peer(tool.lower())]
    titles = [f"{tool}, by {cost}" for tool in tools for cost in ("evaluations", "CPU")]
    harness.header("Problem", "Error × evaluations", *titles)
    for name in harness.size(problems.HEADLINE, quick=["linear2"]):
        ours = costs("rarekit", name, 2 * runs)
        theirs = [costs(tool, name, runs) for tool in tools]
        advantages.append((np.reshape(theirs, (-1, 2)) / ours).ravel())
        harness.row(name, harness.figure(ours[0]), *(f"{a:.1f}×" for a in advantages[-1]))
    harness.row("Median", "", *(f"{a:.1f}×" for a in np.median(advantages, axis=0)))
