"""The papers' settings on the watermark: the spread against their formulas."""

import math

import numpy as np
from scipy import stats

import harness
import rarekit as rk

PROBLEM = rk.get_problem("watermark")
P = PROBLEM.reference
SETTINGS = {"kernel": rk.PCN(0.3 / math.hypot(1, 0.3), adaptive=False), "n_steps": 20}


def adaptive(n, runs):
    def job(seed):
        model = rk.AdaptiveSplitting(n_particles=n, survival=0.75, recycle=False, **SETTINGS)
        return harness.timed_fit(model.set_params(random_state=seed), PROBLEM)[0].value / P

    n_levels = math.floor(math.log(P, 0.75))
    variance = (n_levels / 3 + 0.75**n_levels / P - 1) / n
    report("AdaptiveSplitting", n, harness.repeat(job, runs), variance, "", "")


def last_particle(n, runs, batch_size=None):
    def job(seed):
        model = rk.LastParticle(n_particles=n, batch_size=batch_size, random_state=seed, **SETTINGS)
        value = harness.timed_fit(model, PROBLEM)[0].value
        return value / P, model.n_iterations_

    ratios, counts = np.transpose(harness.repeat(job, runs))
    mean = -n * math.log(P)
    fit = stats.kstest(counts, stats.poisson(mean).cdf).pvalue
    name = "LastParticle" + (f", batch_size={batch_size}" if batch_size else "")
    report(name, n, ratios, P ** (-1 / n) - 1, f"{counts.mean() / mean:.4f}", f"{fit:.2f}")


def report(name, n, ratios, variance, *poisson):
    mean = f"{np.mean(ratios):.3f} ± {stats.sem(ratios):.3f}"
    spreads = f"{np.std(ratios, ddof=1):.3f}", f"{math.sqrt(variance):.3f}"
    harness.row(name, n, len(ratios), mean, *spreads, *poisson)


if __name__ == "__main__":
    runs = harness.options(__doc__, 100).runs
    titles = "Mean / truth", "Spread", "Formula", "Count / Poisson mean", "Poisson p-value"
    harness.header("Estimator", "N", "Runs", *titles)
    sizes = [(100, 1), (500, 0.6), (1000, 0.5), (5000, 0.3)]
    for n, share in harness.size(sizes, quick=sizes[:1]):
        adaptive(n, round(share * runs))
        last_particle(n, round(share * runs))
    last_particle(harness.size(100, quick=10), round(0.4 * runs), batch_size=1)

    quantile = rk.get_problem("watermark", probability=P)
    fits = harness.repeat(
        lambda seed: harness.timed_fit(rk.AdaptiveSplitting(random_state=seed), quantile), 2 * runs
    )
    values = [estimate.value for estimate, _, _ in fits]
    print(
        f"\nQuantile, default settings: {np.mean(values):.5f} ± {stats.sem(values):.5f};", end=" "
    )
    print("intervals held", harness.summary(fits, 0.95)[1])
