"""Draw splitting.png, for the README and the tutorial: `python docs/_site/draw_splitting.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rarekit as rk

THRESHOLD, SHARE, N_POINTS = 4.5, 0.1, 300


def score(x):
    return x[..., 0] + 0.08 * x[..., 1] ** 2


def draws_above(level, rng):
    """Return independent draws above a level, by rejection."""
    kept = np.empty((0, 2))
    while len(kept) < N_POINTS:
        x = rng.standard_normal((1_000_000, 2))
        kept = np.vstack([kept, x[score(x) > level]])
    return kept[:N_POINTS]


rng = np.random.default_rng(0)
model = rk.AdaptiveSplitting(random_state=0).fit(rk.Problem(rk.StandardNormal(2), score, THRESHOLD))
levels = [model.estimate(probability=SHARE**k).value for k in range(1, 6)]
grid = np.stack(np.meshgrid(np.linspace(-3.5, 6.5, 200), np.linspace(-4, 4, 200)), axis=-1)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True, layout="constrained")
for ax in axes:
    ax.contourf(*grid.T, score(grid).T, [THRESHOLD, 99], colors="#f6d5d5")
    ax.text(6.3, 3.4, "the event", color="darkred", ha="right")
    ax.set(xlim=(-3.5, 6.5), ylim=(-4, 4), xticks=[], yticks=[])
axes[0].plot(*rng.standard_normal((N_POINTS * 6, 2)).T, ".", color="0.45", markersize=3)
axes[0].set_title("Plain Monte Carlo never gets there")
colours = plt.get_cmap("viridis")(np.linspace(0, 0.9, 6))
for level, colour in zip([-np.inf, *levels], colours, strict=True):
    axes[1].plot(*draws_above(level, rng).T, ".", color=colour, markersize=3)
axes[1].contour(*grid.T, score(grid).T, levels, colors="0.3", linewidths=0.6)
axes[1].set_title("Splitting climbs, a tenth at a time")
figure.savefig(Path(__file__).parents[1] / "splitting.png", dpi=110)
