"""The coordinate of a process that is nearly linear, from forecasts of its score.

It needs no cells, so it serves in any number of directions, and however far out the event lies.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from rarekit._coordinates.laps import Laps
from rarekit._coordinates.view import View, features_of
from rarekit.extending import stored

_MAX_LAPS, _N_LEADS = 3000, 40  # that are foretold; and of them, that are summed
_N_GROUPS, _LEAST_GROUP = 60, 30  # of nearby laps, whose errors must be alike
_LEAST_SIZE = 1e-3  # of a direction of the forecasts, beside the first
# Shares of the errors' variance, and of its square, that the groups may explain; and the kurtosis.
_STRICT, _LENIENT = (0.01, 0.05, 1.5), (0.15, 0.5, 10.0)


@stored("coordinate-forecast")
@dataclass(frozen=True)
class Forecast:
    view: View
    lines: (
        np.ndarray
    )  # by the lead in laps: from the axes and a 1, to deviations short of the event
    leads: np.ndarray  # at which the event may also happen, before the end
    widths: np.ndarray  # the leads that each stands for
    lag: int
    horizon: float

    @classmethod
    def of(cls, laps: Laps, lag: int, view: View, problem: Any, level: float) -> Self | None:
        """Return None if the laps are not linear enough. Less will do if the view is partial."""
        laps = laps.take(~laps.is_over) if lag > 1 else laps  # the others were cut short
        if len(laps) < _N_GROUPS * _LEAST_GROUP or not np.ptp(laps.before[:, -1]):
            return None
        whole, horizon = View.whitening(laps.before, with_score=True), problem.horizon or math.inf
        before, after = (
            np.column_stack([whole(own), np.ones(len(own))]) for own in (laps.before, laps.after)
        )
        move = np.linalg.lstsq(before, after)[0]
        errors = after - before @ move
        shortfall = level - laps.before[:, -1]
        lines = [np.linalg.lstsq(before, shortfall)[0]]
        while len(lines) <= min(horizon / lag + 1, _MAX_LAPS) and abs(lines[-1]).max() < 1e50:
            lines.append(move @ lines[-1])
        table = np.array(lines)
        _, sizes, directions = np.linalg.svd(table[:, :-1], full_matrices=False)
        relevant = errors[:, :-1] @ (directions.T * sizes)
        if not sizes[0] or not _are_plain(
            relevant, view(laps.before), _LENIENT if view.is_partial else _STRICT
        ):
            return None
        shocks = np.einsum("ij,jk,ik->i", table, errors.T @ errors / len(errors), table)
        # The next step counts twice, which turns a chance into the root of its next mean square.
        variances = (np.cumsum(shocks) + shocks / lag).clip(1e-12 * shocks.sum())
        table /= np.sqrt(np.append(variances[0], variances[:-1]))[:, None]
        directions = directions[sizes > _LEAST_SIZE * sizes[0]].T
        table = np.column_stack([table[:, :-1] @ directions, table[:, -1]])
        leads = np.unique(np.geomspace(1, len(table) - 1, _N_LEADS).astype(np.int64))
        leads = leads[:0] if problem.when == "end" else leads
        widths = np.diff(leads, append=math.inf) if problem.horizon else np.ones(len(leads))
        return cls(View(whole.centre, whole.axes @ directions), table, leads, widths, lag, horizon)

    def at(self, rows: np.ndarray, scores: np.ndarray, times: np.ndarray) -> np.ndarray:
        from rarekit._coordinates.loops import foretell

        points = np.column_stack([self.view(features_of(rows, scores)), np.ones(len(rows))])
        left = (self.horizon - times).clip(0) / self.lag
        return foretell(points, left, self.lines, self.leads, self.widths)


def _are_plain(errors: np.ndarray, points: np.ndarray, limits: tuple[float, float, float]) -> bool:
    """Whether the errors have one mean and one variance everywhere, and light tails."""
    from rarekit._coordinates.loops import spread_out

    seeds = points[spread_out(points.T.copy(), np.ones(len(points)), _N_GROUPS)]
    groups, squares = KDTree(seeds).query(points)[1], (errors**2).sum(axis=1)
    if not squares.any():
        return False
    bend = sum(_explained(column, groups) for column in errors.T) / squares.mean()
    unevenness = _explained(squares, groups) / squares.mean() ** 2
    kurtosis = stats.kurtosis(errors[:, errors.var(axis=0).argmax()])
    return bool(np.all(np.array([bend, unevenness, kurtosis]) < limits))


def _explained(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the variance between the groups, less what chance gives."""
    sums = np.bincount(groups, values - values.mean())
    return float((sums**2 / np.bincount(groups).clip(1)).sum() - len(sums) * values.var()) / len(
        values
    )
