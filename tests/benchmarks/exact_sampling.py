"""Exact sampling: agreement with exact answers at full size, and the growth of the cost."""

import resource
import time

import numpy as np
from scipy import stats

import harness
import rarekit as rk
from exact import self_avoiding_walks, simulate_filter, smoother_p_values


def walk(n_steps):
    return rk.get_problem("uniform-self-avoiding-walk", n_steps=n_steps)


def paper_filter(length, seed=0):
    observations, *exact = simulate_filter(length, 0.5 * np.eye(3), np.random.default_rng(seed))
    return rk.get_problem("linear-gaussian-filter", observations=observations), exact


def draw(model, n_samples, n_jobs=None):
    return rk.PerfectBranchingSampler(n_samples=n_samples, n_jobs=n_jobs, random_state=0).fit(model)


def agreement(runs):
    n_steps = harness.size(8, quick=4)
    walks = self_avoiding_walks(n_steps)
    for n_roots in 1, 2, None:
        sampler = rk.PerfectBranchingSampler(
            n_samples=6 * len(walks), n_roots=n_roots, random_state=0
        )
        _, counts = np.unique(sampler.fit(walk(n_steps)).samples_, axis=0, return_counts=True)
        fit = stats.chisquare(np.pad(counts, (0, len(walks) - len(counts)))).pvalue
        print(f"All {len(walks)} walks of {n_steps} steps, n_roots={n_roots}: p-value {fit:.2f}")
    if known := harness.data("self_avoiding_walks.json"):
        truth = known["sum_of_squared_end_to_end_distances"]["29"] / known["counts"]["29"]
        sampler = draw(walk(29), harness.size(20_000, quick=200))
        distance = sampler.estimate(lambda walks: (walks[:, -1] ** 2).sum(axis=1))
        print(f"Squared end-to-end distance at 29 steps: {distance}; exact {truth:.2f}")
    length, runs = harness.size((50, runs), quick=(5, 100))
    model, (mean, covariance, log_likelihood) = paper_filter(length)
    sampler = draw(model, runs, n_jobs=-1)
    fits = np.round(smoother_p_values(sampler.samples_, mean, covariance), 2)
    print(f"Filter at T = {length}, {runs} draws:", end=" ")
    print(f"p-values of means, covariances and normality {fits}")
    constant = sampler.normalizing_constant()
    print(
        f"Log likelihood {constant.log_low:.3f} to {constant.log_high:.3f}; "
        f"exact {log_likelihood:.3f}"
    )


def walks(_):
    draw(walk(5), 1)
    harness.header("Steps", "Nodes a draw", "Seconds a draw, with the pilot", "Coupling time")
    nodes, examples = {}, {}
    sizes = [(100, 400), (300, 100), (1000, 20), (5000, 3)]
    for n_steps, n in harness.size(sizes, quick=[(30, 4), (100, 4)]):
        started = time.process_time()
        sampler = draw(walk(n_steps), n)
        seconds, table = (time.process_time() - started) / n, sampler.diagnostics_
        nodes[n_steps], examples[n_steps] = table["forest_size"].mean(), sampler.samples_[0]
        coupling = f"{table['coupling_time'].mean():.1f}"
        harness.row(n_steps, f"{nodes[n_steps]:.2g}", harness.figure(seconds), coupling)
    report_growth(list(nodes), list(nodes.values()))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")
    if harness.OPTIONS.save_figure:
        save_figure(examples)


def save_figure(examples):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    for ax, n_steps in zip(figure.subplots(1, 2), sorted(examples)[-2:], strict=True):
        ax.plot(*examples[n_steps].T, linewidth=0.7)
        ax.plot(0, 0, "o", color="tab:red")
        ax.set(title=f"{n_steps:,} steps", aspect="equal", adjustable="datalim")
    figure.savefig(harness.ROOT / "docs" / "walks.png", dpi=100)


def report_growth(lengths, nodes):
    print(f"\nNodes grow as T^{np.polyfit(np.log(lengths), np.log(nodes), 1)[0]:.2f}")


def filter_cost(length, seed):
    draw(paper_filter(2)[0], 1)
    started = time.process_time()
    sampler = draw(paper_filter(length, seed)[0], 3)
    return sampler.diagnostics_["forest_size"].mean(), (time.process_time() - started) / 3


def filters(_):
    """Medians over four series, since an observation far from its prediction costs much more."""
    harness.header("T", "Nodes a draw", "Seconds a draw, with the pilot")
    lengths, nodes = harness.size((12, 25, 50), quick=(3, 6)), []
    for length in lengths:
        costs = np.median(harness.repeat(lambda seed, t=length: filter_cost(t, seed), 4), axis=0)
        nodes.append(costs[0])
        harness.row(length, f"{costs[0]:.2g}", harness.figure(costs[1]))
    report_growth(lengths, nodes)


if __name__ == "__main__":
    flags = {"--save-figure": "draw the two longest walks in docs/walks.png"}
    harness.run_parts(__doc__, 300, walks, filters, agreement, flags=flags)
