"""The user's own regressor, as the model of one limit state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import distance
from sklearn.base import clone

from rarekit._exceptions import suggest
from rarekit._fitting import seeded_clone
from rarekit._isolation import in_turn, muted
from rarekit._surrogates.models import InputScaler, ModelInputs
from rarekit.extending import Target
from rarekit.problems._arguments import frame_of

_UNCOMPRESSED = 1e3  # times the largest margin: a width at which compression changes nothing
_N_HELD_OUT = 8  # the latest points, whose errors scale a regressor's standard deviation
_LARGEST_INPUT = 1e30  # many regressors compute in single precision
_TRIAL_SIZES = 40, 600  # made-up designs: a quick one, and the largest that is learnt from
_TRIAL_SCALE = 3.0  # of the normals at which a trial predicts, as candidates lie far out


class Unfittable(ValueError):
    """The regressor fails on these data, as it may on a design that is still small."""


class RegressorModel:
    """The user's regressor, fitted in the user's units: on an array, or else on a DataFrame.

    Without `return_std`, its standard deviation is taken to grow with the distance to the design.
    """

    def __init__(
        self, template: Any, points: ModelInputs, scores: np.ndarray, centre: float, target: Target
    ) -> None:
        self._template, self._centre, self._factor = template, centre, 1.0
        self._sign, self._names = target.goal.sign, target.problem.inputs.names
        self._slope = float(np.std(scores)) / math.sqrt(points.states.shape[1])
        self.width = _UNCOMPRESSED * float(np.abs(scores - centre).max())
        try:
            if len(scores) >= 2 * _N_HELD_OUT:
                self._fit(points.take(slice(-_N_HELD_OUT)), scores[:-_N_HELD_OUT])
                self._calibrate(points.take(slice(-_N_HELD_OUT, None)), scores[-_N_HELD_OUT:])
        except Unfittable:  # it may need those points too
            pass
        self._fit(points, scores)

    def predict(self, points: ModelInputs, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        values, stds = np.zeros((2, len(points.states)))
        if with_std and self._has_std and len(values):
            values, stds = self._predict(points.inputs, return_std=True)
        elif len(values):
            values = self._predict(points.inputs)
        scores = self._sign * np.asarray(values, float).reshape(len(points.states))
        if (is_missing := np.isnan(scores)).any():  # as far from the design
            nearest = distance.cdist(points.states[is_missing], self._states).argmin(axis=1)
            scores[is_missing] = self._scores[nearest]
        if with_std and not (np.any(stds) and np.isfinite(stds).all()):
            stds = self._slope * distance.cdist(points.states, self._states).min(axis=1)
        means = np.arcsinh((scores - self._centre) / self.width)
        return means, self._factor * np.ravel(stds) / self.width

    def named_regressor(self) -> Any:
        """Return the fitted regressor, whose `predict` then takes a frame's columns by name."""
        self.regressor.predict = _PredictByName(self.regressor, self._names, self._takes_frames)
        return self.regressor

    def _fit(self, points: ModelInputs, scores: np.ndarray) -> None:
        self._states, self._scores, errors = points.states, scores, []
        for self._takes_frames in False, True:
            try:
                self.regressor = clone(self._template)
                with in_turn():
                    self.regressor.fit(self._table(points.inputs), self._sign * scores)
                if np.isnan(np.asarray(self._predict(points.inputs), float)).all():
                    raise ValueError("regressor predicted NaN")
                break
            except Exception as error:
                errors.append(error)
        else:  # a frame's error says more, if the array was refused for being none
            cause = errors["dataframe" in str(errors[0]).lower()]
            raise Unfittable(f"{type(cause).__name__}: {cause}") from cause
        try:  # pipelines and other wrappers pass keywords on, so only a call can tell
            self._has_std = isinstance(self._predict(points.inputs[:2], return_std=True), tuple)
        except Exception:
            self._has_std = False

    def _calibrate(self, points: ModelInputs, scores: np.ndarray) -> None:
        """Scale the standard deviation so that it covers 68% of the errors at these new points."""
        means, stds = self.predict(points, with_std=True)
        errors = np.abs((scores - self._centre) / self.width - np.sinh(means))
        if (is_new := stds > 0).any():
            self._factor = np.quantile(errors[is_new] / stds[is_new], 2 * special.ndtr(1) - 1)

    def _predict(self, inputs: np.ndarray, **options: bool) -> Any:
        with in_turn():
            return self.regressor.predict(self._table(inputs), **options)

    def _table(self, inputs: np.ndarray) -> Any:
        inputs = np.nan_to_num(inputs).clip(-_LARGEST_INPUT, _LARGEST_INPUT)
        return frame_of(inputs, self._names) if self._takes_frames else inputs


@dataclass
class _PredictByName:
    """A regressor's own `predict`, which would take a frame's columns by position."""

    regressor: Any
    names: list[str]
    takes_frames: bool

    def __call__(self, X: Any, **options: Any) -> Any:
        X = in_order(X, self.names)
        table = frame_of(np.asarray(X), self.names) if self.takes_frames else X
        return type(self.regressor).predict(self.regressor, table, **options)


def in_order(X: Any, names: list[str]) -> Any:
    """Return a frame as an array with the inputs' columns, if its own have names."""
    labels = [label for label in getattr(X, "columns", ()) if isinstance(label, str)]
    for name in [name for name in names if labels and name not in labels][:1]:
        raise ValueError(f"X has no column {name!r}{suggest(name, labels)}; the inputs are {names}")
    return np.asarray(X[names], dtype=float) if labels else X


def seeded_template(regressor: Any) -> Any:
    if regressor is None:
        return None
    # A wrapper may hide `predict` until it is fitted, but its class has it.
    methods = [getattr(type(regressor), name, None) for name in ("fit", "predict", "get_params")]
    if not all(map(callable, methods)):
        raise TypeError(f"regressor must be a scikit-learn regressor or None, got {regressor!r}")
    return seeded_clone(regressor, 0)


def check_regressor(regressor: Any, target: Target) -> None:
    """Refuse one that can't fit made-up scores around the threshold, or predict far from them."""
    rng, scaler, goal = np.random.default_rng(0), InputScaler.of(target), target.goal
    level = goal.sign * (1.0 if goal.threshold is None else goal.threshold)
    for n in _TRIAL_SIZES:
        states = target.draw(n, rng)
        shifts = states[:, 0] + 0.1 * rng.standard_normal(n)
        scores = level * np.exp(0.1 * shifts) if level else shifts
        near, far = (scaler.points(s, target.to_user(s)) for s in (states, _TRIAL_SCALE * states))
        try:
            with muted():
                RegressorModel(regressor, near, scores, level, target).predict(far, with_std=True)
            return
        except Exception as error:
            cause = error
    raise ValueError(
        f"regressor={regressor!r} can't serve as a surrogate: on a trial with these inputs, and "
        f"scores around the threshold, it raised {cause}"
    ) from cause
