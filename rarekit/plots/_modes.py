"""The plot of the failure modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._results.mode import Mode
from rarekit.plots._base import Display, fitted, plain

_N_DRIVERS = 3  # inputs named beside a bar, which is what fits
_LEAST_DRIVER = 0.05  # of a direction's square, for an input to be named
_INSIDE = 0.45  # of the longest bar: a longer one holds its note


@dataclass(eq=False)
class ModesDisplay(Display):
    """Each failure mode's share as a bar, with its reliability index and the inputs behind it.

    Parameters
    ----------
    modes : sequence of Mode
        The modes, the likeliest first.
    input_names : sequence of str
        The name of each input.
    max_modes : int, default=8
        The modes to show; the others are summed in one bar. `from_estimator` takes it too.

    Attributes
    ----------
    ax_ : Axes
        Where it was drawn.
    figure_ : Figure
        The figure of those axes.

    See Also
    --------
    Mode : What is known of each.
    """

    modes: Sequence[Mode]
    input_names: Sequence[str]
    max_modes: int = 8

    _caption = "The failure modes."

    @classmethod
    def _of(cls, estimator: Any, **options: Any) -> Self:
        if not fitted(estimator, "modes_", "a fit with scout=True, on normals or bits"):
            raise ValueError("this plot needs a fit that found a failure mode")
        return cls(estimator.modes_, estimator._column_names, **options)

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import PercentFormatter

        shown, rest = self.modes[: self.max_modes], self.modes[self.max_modes :]
        labels = [plain(mode.name or f"mode {k}") for k, mode in enumerate(shown, 1)]
        shares = [mode.share for mode in shown]
        notes = [
            f"β = {mode.reliability_index:.3g}: " * bool(mode.reliability_index)
            + plain(drivers(mode, self.input_names), 80)
            for mode in shown
        ]
        colours = ["#9ecae1"] * len(shown)
        unlisted = 1 - sum(mode.share for mode in self.modes)
        for label, share in (
            (f"{len(rest)} more", sum(m.share for m in rest)),
            ("not listed", unlisted),
        ):
            if share > 1e-3:
                labels, shares, colours = [*labels, label], [*shares, share], [*colours, "0.8"]
        ax.barh(range(len(shares)), shares, tick_label=labels, color=colours, height=0.7)
        for row, (share, note) in enumerate(zip(shares, notes, strict=False)):
            start = 0 if share > _INSIDE * max(shares) else share
            ax.annotate(
                note, (start, row), (5, 0), textcoords="offset points", va="center", size="small"
            )
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlabel="share of the probability", ylim=(max(len(shares), 3) - 0.5, -0.5))


def drivers(mode: Mode, names: Sequence[str]) -> str:
    """Return the inputs that a mode moves most, with their values at its design point."""
    if not mode.reliability_index:
        return "it reaches the medians, so it has no design point"
    pulls = mode.alpha if mode.pulls is None else mode.pulls
    order = np.argsort(-np.abs(pulls), kind="stable")
    n_driving = max(np.count_nonzero(pulls**2 > _LEAST_DRIVER), 1)
    named = [
        f"{names[k]} = {mode.design_point[k]:.4g}" for k in order[: min(n_driving, _N_DRIVERS)]
    ]
    is_all = (pulls[order[: len(named)]] ** 2).sum() > 1 - 2 * _LEAST_DRIVER
    return ", ".join(named + ["..."] * (not is_all))
