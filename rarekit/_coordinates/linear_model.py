"""The committor of a process that is nearly linear and Gaussian, in closed form.

It needs no cells, so it serves in any number of directions, and however far out the event lies.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from rarekit._coordinates.adaptive_sampling import spread_over
from rarekit._coordinates.collective_variables import CollectiveVariables, features_of
from rarekit._coordinates.trajectories import MAX_LAGS, ShortTrajectories
from rarekit._numerics import HUGE
from rarekit.extending import stored
from rarekit.problems._path import step_horizon

_N_LEADS = 40  # times ahead that are summed, which bounds the cost of reading the committor
_N_GROUPS, _LEAST_GROUP = 60, 30  # of nearby trajectories, whose residuals must be alike
_LEAST_SINGULAR_VALUE = 1e-3  # of the largest; lesser directions only cost time
# Limits on the residuals: the share of their variance that the groups' means explain, the squared
# relative spread of the groups' variances, and the kurtosis. The second set holds if the collective
# variables are partial, as a Markov state model is then rough too.
_STRICT, _LENIENT = (0.01, 0.05, 1.5), (0.15, 0.5, 10.0)


@stored("coordinate-forecast", renamed={"view": "variables", "lines": "index_coefficients"})
@dataclass(frozen=True)
class LinearCommittor:
    """The committor of a fitted vector autoregression `x' = A x + b + noise`.

    The score `k` lag times ahead is then normal, and passes the threshold with the probability
    `Φ(-βₖ(x))`, where the reliability index `βₖ` is linear in `x`. The committor is taken to be
    the sum of these over the time that is left: a union bound.
    """

    variables: CollectiveVariables
    index_coefficients: np.ndarray  # row `k` maps the variables and a 1 to `βₖ`
    leads: np.ndarray  # the `k` that are summed, beside that of the horizon
    widths: np.ndarray  # how many `k` each of those stands for
    lag: int
    horizon: float

    @classmethod
    def of(
        cls,
        pairs: ShortTrajectories,
        lag: int,
        variables: CollectiveVariables,
        problem: Any,
        level: float,
    ) -> Self | None:
        """Fit by least squares. Return None if the residuals show that the model is wrong."""
        pairs = pairs.take(~pairs.is_over) if lag > 1 else pairs  # the others were cut short
        if len(pairs) < _N_GROUPS * _LEAST_GROUP or not np.ptp(pairs.before[:, -1]):
            return None
        whole = CollectiveVariables.whitening(pairs.before, with_score=True)
        before, after = _with_ones(whole(pairs.before)), _with_ones(whole(pairs.after))
        transition, horizon = np.linalg.lstsq(before, after)[0], step_horizon(problem) or math.inf
        residuals = after - before @ transition
        margin = np.linalg.lstsq(before, level - pairs.before[:, -1])[0]
        margins = _predicted(margin, transition, min(horizon / lag + 1, MAX_LAGS))

        _, sizes, directions = np.linalg.svd(margins[:, :-1], full_matrices=False)
        relevant = residuals[:, :-1] @ (directions.T * sizes)
        limits = _LENIENT if variables.is_partial else _STRICT
        if not sizes[0] or not _are_alike(relevant, variables(pairs.before), limits):
            return None

        margins /= _standard_deviations(margins, residuals, lag)[:, None]
        directions = directions[sizes > _LEAST_SINGULAR_VALUE * sizes[0]].T
        margins = np.column_stack([margins[:, :-1] @ directions, margins[:, -1]])
        leads = _leads(len(margins) - 1, problem.when)
        widths = np.diff(leads, append=math.inf) if step_horizon(problem) else np.ones(len(leads))
        reduced = CollectiveVariables(whole.centre, whole.axes @ directions)
        return cls(reduced, margins, leads, widths, lag, horizon)

    def at(self, rows: np.ndarray, scores: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return about the log committor of states, given as rows of numbers and their scores."""
        from rarekit._coordinates.loops import log_summed_tails

        points = _with_ones(self.variables(features_of(rows, scores)))
        left = (self.horizon - times).clip(0) / self.lag
        return log_summed_tails(points, left, self.index_coefficients, self.leads, self.widths)


def _with_ones(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])


def _predicted(margin: np.ndarray, transition: np.ndarray, n_lags: float) -> np.ndarray:
    """Return the linear forms of the mean safety margin, 0, 1, 2 and more lag times ahead."""
    margins = [margin]
    while len(margins) <= n_lags and abs(margins[-1]).max() < HUGE:
        margins.append(transition @ margins[-1])
    return np.array(margins)


def _standard_deviations(margins: np.ndarray, residuals: np.ndarray, lag: float) -> np.ndarray:
    """Return that of each predicted margin, with the next step's noise counted twice.

    That turns the committor into its root mean square a step later, which is what copies should
    follow where one step decides much, as just before the horizon.
    """
    shocks = np.einsum("ij,jk,ik->i", margins, residuals.T @ residuals / len(residuals), margins)
    variances = (np.cumsum(shocks) + shocks / lag).clip(np.finfo(float).eps * shocks.sum())
    return np.sqrt(np.append(variances[0], variances[:-1]))


def _leads(longest: int, when: str) -> np.ndarray:
    """Return the lag times ahead at which the event may happen before the horizon."""
    return np.unique(np.geomspace(1, longest, _N_LEADS * (when == "ever")).astype(np.int64))


def _are_alike(residuals: np.ndarray, points: np.ndarray, limits: tuple[float, ...]) -> bool:
    """Whether the residuals have one mean and one variance everywhere, and light tails."""
    groups = KDTree(points[spread_over(points, _N_GROUPS)]).query(points)[1]
    if not (squares := (residuals**2).sum(axis=1)).any():
        return False
    nonlinearity = sum(_between(column, groups) for column in residuals.T) / squares.mean()
    heteroscedasticity = _between(squares, groups) / squares.mean() ** 2
    kurtosis = stats.kurtosis(residuals[:, residuals.var(axis=0).argmax()])
    return bool(np.all(np.array([nonlinearity, heteroscedasticity, kurtosis]) < limits))


def _between(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the variance between the groups, less what chance gives."""
    sums = np.bincount(groups, values - values.mean())
    explained = (sums**2 / np.bincount(groups).clip(1)).sum()
    return float(explained - len(sums) * values.var()) / len(values)
