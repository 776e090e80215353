"""Answers at other levels of noise, for estimators that anneal it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rarekit._base.run import Outcome
from rarekit._exceptions import warn_of
from rarekit._results.point import Point
from rarekit._results.result import Result
from rarekit._storage.tags import stored
from rarekit.validation import check_number

_ROUNDING = 1e-9  # of a log scale that is read back from the end of a curve


@stored("noise-curve")
@dataclass(frozen=True)
class NoiseCurve:
    """The probability of the event against the log of a factor on the odds of all bits.

    Parameters
    ----------
    log_scales : ndarray of shape (n,)
        The logs of the factors, in rising order.
    points : list of Point
        The probability at each.

    See Also
    --------
    NoiseCurveMixin : Answers from the curves of a fit's replicates.
    """

    log_scales: np.ndarray
    points: list[Point]

    def at(self, log_scale: float) -> Point | None:
        """Interpolate the log of the probability, with the error of the nearest point.

        Parameters
        ----------
        log_scale : float
            The log of a factor.

        Returns
        -------
        Point or None
            None outside the explored range.
        """
        knots = self.log_scales
        if not len(knots) or not knots[0] - _ROUNDING <= log_scale <= knots[-1] + _ROUNDING:
            return None
        nearest = self.points[int(np.abs(knots - log_scale).argmin())]
        if len(knots) == 1 or log_scale in knots or nearest.log_p == -math.inf:
            return nearest
        log_p = np.interp(log_scale, knots, [point.log_p for point in self.points])
        return replace(nearest, log_p=float(log_p), n_direct=0)


class NoiseCurveMixin:
    """Give an estimator `at_noise` and `noise_range_`, which `NoiseDisplay` draws.

    Put it before `TailEstimator` among the bases, and a `NoiseCurve` under `"noise_curve"` in each
    outcome's `extras`.

    Attributes
    ----------
    noise_remedy : str
        What the error for a scale outside `noise_range_` should advise.

    See Also
    --------
    NoiseCurve : One replicate's curve.
    """

    noise_remedy = "Refit on bits whose odds are scaled by it."

    def fitted_attributes(self, outcomes: list[Outcome], result: Result) -> dict[str, Any]:
        """Collect the curves, as the hook of `TailEstimator`.

        Parameters
        ----------
        outcomes : list of Outcome
            One for each replicate.
        result : Result
            Their pooled result.

        Returns
        -------
        dict
            The attributes to set on the estimator.
        """
        curves = [outcome.extras["noise_curve"] for outcome in outcomes]
        ends = np.concatenate([curve.log_scales for curve in curves])
        ends = np.exp([ends.min(), ends.max()] if len(ends) else [0, 0])
        return {"_curves": curves, "noise_range_": tuple(ends.tolist())}

    def at_noise(self, scale: Any, confidence_level: float = 0.95) -> Any:
        """Estimate the probability at another level of noise, from the same fit.

        Parameters
        ----------
        scale : float or list of float
            The factor on every bit's odds, within `noise_range_`.
        confidence_level : float, default=0.95
            That of the interval.

        Returns
        -------
        Estimate or list of Estimate
            A list for a list of scales.
        """
        check_is_fitted(self)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        scales = [check_number("scale", s, 0) for s in (scale if np.ndim(scale) else [scale])]
        results = map(self._result_at, scales)
        found = [result.estimate(result.goal, confidence_level) for result in results]
        warn_of(dict.fromkeys(own for _, warnings in found for own in warnings))
        return [estimate for estimate, _ in found] if np.ndim(scale) else found[0][0]

    def _result_at(self: Any, scale: float) -> Result:
        if scale == 1:
            return self.result_
        points = filter(None, (curve.at(math.log(scale)) for curve in self._curves))
        if not (tails := [_OnePointTail(point) for point in points]):
            low, high = self.noise_range_
            raise ValueError(
                f"scale={scale:g} lies outside the explored range, {low:.6g} to {high:.6g}. "
                + self.noise_remedy
            )
        return replace(self.result_, tails=tails, recount=None)


@dataclass(frozen=True)
class _OnePointTail:
    """A tail of one point, for a `Result` to pool and to judge."""

    point: Point
    levels = np.empty(0)
    reach = math.inf

    def at(self, level: float) -> Point:
        return self.point
