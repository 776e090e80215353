"""The default AdaptiveSplitting beside the subset simulation of OpenTURNS and Pystra 2."""

import time

import numpy as np

import harness
import rarekit as rk

N = 10_000  # a level, for the peers


def run(tool, name, seed):
    """Return the estimate, the evaluations and the CPU seconds."""
    peers, problem = harness.reference("peers"), harness.peer_problem(name)
    if tool == "rarekit":
        estimate, seconds, _ = harness.timed_fit(rk.AdaptiveSplitting(random_state=seed), problem)
        return estimate.value, estimate.n_evaluations, seconds
    started = time.process_time()
    if tool == "OpenTURNS":
        value, calls, *_ = peers.ot_subset(name, N, seed)
    else:
        value, calls, *_ = peers.pystra_subset(
            name, N, seed, step=0.3 if name == "watermark" else 0.5
        )
    return value, calls, time.process_time() - started


def costs(tool, name, runs):
    """Return the mean squared log error times the evaluations, and times the CPU time."""
    values, calls, seconds = np.transpose(harness.repeat(lambda seed: run(tool, name, seed), runs))
    truth = harness.peer_problem(name).reference
    error = np.mean(np.log(values[values > 0] / truth) ** 2)  # a peer's zeros are forgiven
    return error * calls.mean(), error * np.median(seconds)  # the median leaves out imports


if __name__ == "__main__":
    runs, advantages = harness.options(__doc__, 60).runs, []
    harness.header(
        "Problem",
        "Error × evaluations",
        "OpenTURNS, by evaluations",
        "OpenTURNS, by CPU",
        "Pystra, by evaluations",
        "Pystra, by CPU",
    )
    for name in harness.HEADLINE:
        ours = costs("rarekit", name, 2 * runs)
        theirs = [costs(tool, name, runs) for tool in ("OpenTURNS", "Pystra")]
        advantages.append(np.divide(theirs, ours).ravel())
        harness.row(name, harness.figure(ours[0]), *(f"{a:.1f}×" for a in advantages[-1]))
    harness.row("Median", "", *(f"{a:.1f}×" for a in np.median(advantages, axis=0)))
