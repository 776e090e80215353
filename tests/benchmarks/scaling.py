"""Time against the number of particles, and memory against the number of levels."""

import tracemalloc

import harness
import rarekit as rk


def seconds(make, n, runs):
    problem = rk.get_problem("watermark")
    fits = (harness.timed_fit(make(n_particles=n, random_state=s), problem) for s in range(runs))
    return min(seconds for _, seconds, _ in fits)


def megabytes(make, threshold):
    tracemalloc.start()
    make(random_state=0).fit(rk.Problem(rk.StandardNormal(100), lambda x: x[:, 0], threshold))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    runs = harness.options(__doc__, 3).runs
    harness.header("Estimator", "Time, 10 N over N", "Peak MB, p = 3e-7", "Peak MB, p = 2e-33")
    makers = [rk.AdaptiveSplitting, rk.LastParticle, rk.FixedLevelSplitting]
    for make in harness.size(makers, quick=makers[:1]):
        n = make().n_particles
        ratio = seconds(make, 10 * n, runs) / seconds(make, n, runs)
        harness.row(make.__name__, f"{ratio:.1f}", *(f"{megabytes(make, t):.1f}" for t in (5, 12)))
