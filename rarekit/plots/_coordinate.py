"""The plot of a learnt reaction coordinate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit.plots._base import Display, fitted
from rarekit.problems._path import step_horizon

_N_TIMES = 60  # that one column is drawn against
_USUAL_TIME = 0.75  # of the horizon: late enough to matter, and not yet decided
_DEPTH = 1.25  # of the colours, over that of the start: lower values are all dead ends


@dataclass(eq=False)
class CoordinateDisplay(Display):
    """The committor that `LearnCoordinate` learnt, over the states that it explored.

    `from_estimator` takes that step or its pipeline; `columns`, one or two of the state, by default
    those that the committor depends on most; and `time`, by default three quarters of any horizon
    in steps.
    One column is drawn against the time, or with no horizon against the committor itself.

    Parameters
    ----------
    points : ndarray of shape (n, 2)
        Where the dots are.
    values : ndarray of shape (n,)
        Their colours.
    names : sequence of str
        The labels of the two axes and of the colour bar.
    lowest : float
        The lowest value that the colours tell apart.
    title : str, default=""
        Of the axes.

    Attributes
    ----------
    ax_ : Axes
        Where it was drawn.
    figure_ : Figure
        That of the axes.

    See Also
    --------
    LearnCoordinate : Learns the committor.
    PathsDisplay : Plots paths that reached the event.
    """

    points: np.ndarray
    values: np.ndarray
    names: Sequence[str]
    lowest: float
    title: str = ""

    _step = 0

    @classmethod
    def _of(
        cls, estimator: Any, columns: Sequence[int] | None = None, time: float | None = None
    ) -> Self:
        features = fitted(estimator, "_shown", "a LearnCoordinate that has explored")
        rows, scores, coordinate = features[:, :-1], features[:, -1], estimator.coordinate_
        learnt, horizon = coordinate._learnt, step_horizon(coordinate.problem)
        time = round(_USUAL_TIME * (horizon or 0)) if time is None else time

        def values_at(rows: np.ndarray, scores: np.ndarray, times: Any) -> np.ndarray:
            times = np.broadcast_to(times, len(rows))
            return scores if learnt is None else learnt.at(rows, scores, times) / math.log(10)

        values = values_at(rows, scores, time)
        lowest = values.min() if learnt is None else _DEPTH * values_at(rows[:1], scores[:1], 0)[0]
        columns = _strongest(rows, values.clip(lowest)) if columns is None else list(columns)
        if len(columns) not in (1, 2) or not set(columns) <= set(range(rows.shape[1])):
            raise ValueError(
                f"columns must be one or two of 0 to {rows.shape[1] - 1}, got {columns!r}"
            )
        names = [f"state[{column}]" for column in columns]
        label = "the score, which was kept" if learnt is None else "log₁₀ of the committor"
        if len(columns) == 2:
            title = f"at step {time:g}" if horizon else ""
            return cls(rows[:, columns], values, [*names, label], lowest, title)
        if not horizon:
            points = np.column_stack([rows[:, columns], values])
            return cls(points, values, [*names, label, label], lowest)
        times = np.resize(np.linspace(0, horizon - 1, _N_TIMES).round(), len(rows))
        points = np.column_stack([times, rows[:, columns]])
        return cls(points, values_at(rows, scores, times), ["step", *names, label], lowest)

    def _draw(self, ax: Any) -> None:
        order = np.argsort(self.values)
        colours = self.values[order].clip(min(self.lowest, self.values.max()))
        dots = ax.scatter(*self.points[order].T, c=colours, s=22, linewidths=0, rasterized=True)
        ax.figure.colorbar(dots, ax=ax, label=self.names[2])
        ax.set(xlabel=self.names[0], ylabel=self.names[1], title=self.title)


def _strongest(rows: np.ndarray, values: np.ndarray) -> list[int]:
    """Return the two columns of which a parabola explains most of the values."""
    misfits = {}
    for column in np.flatnonzero(np.ptp(rows, axis=0)).tolist():
        design = np.vander((rows[:, column] - rows[:, column].mean()) / rows[:, column].std(), 3)
        misfits[column] = np.var(values - design @ np.linalg.lstsq(design, values)[0])
    return sorted(sorted(misfits, key=misfits.__getitem__)[:2]) or [0]
