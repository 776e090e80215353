"""Models of one limit state. Each predicts `arcsinh(margin / width)`, and maybe its spread."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy.spatial import distance
from sklearn.base import clone

from rarekit._isolation import in_turn
from rarekit._surrogates.process import Points, Process
from rarekit.extending import Target

_N_GAUGING = 256  # draws, for the rough size of each input
_DECILES = 2.563  # deviations, between the first and the last of a normal
_FARTHEST = 1e6  # such sizes from the median, to which a heavy-tailed input is cut
_UNCOMPRESSED = 1e3  # times the largest margin: a width at which compression changes nothing

Prediction = tuple[np.ndarray, np.ndarray]


class Model(Protocol):
    @property
    def width(self) -> float: ...

    def predict(self, states: np.ndarray, inputs: np.ndarray, with_spread: bool) -> Prediction: ...


@dataclass
class Scaler:
    """Brings the user's inputs to the size of standard normals."""

    centres: np.ndarray
    sizes: np.ndarray
    columns: list[int] | slice  # those that the normals drive, if they are one to one

    @classmethod
    def of(cls, target: Target) -> Self:
        draws = target.to_user(target.draw(_N_GAUGING, np.random.default_rng(0)))
        low, centres, high = np.nanquantile(draws, [0.1, 0.5, 0.9], axis=0)
        return cls(
            centres,
            np.where(high > low, (high - low) / _DECILES, 1),
            target.own_columns or slice(None),
        )

    def __call__(self, states: np.ndarray, inputs: np.ndarray) -> Points:
        scaled = ((inputs - self.centres) / self.sizes)[:, self.columns].clip(-_FARTHEST, _FARTHEST)
        return Points(states, np.where(np.isnan(scaled), 0.0, scaled))


@dataclass
class ProcessModel:
    process: Process
    scaler: Scaler

    @property
    def width(self) -> float:
        return self.process.width

    def predict(self, states: np.ndarray, inputs: np.ndarray, with_spread: bool) -> Prediction:
        return self.process.predict(self.scaler(states, inputs), with_spread)


@dataclass
class ConstantModel:
    """For a score that has shown one value, or none: there is nothing to learn from yet."""

    margin: float

    @property
    def width(self) -> float:
        return abs(self.margin) or 1.0

    def predict(self, states: np.ndarray, inputs: np.ndarray, with_spread: bool) -> Prediction:
        mean = math.asinh(self.margin / self.width) if self.margin else -1e-9
        return np.full(len(states), mean), np.zeros(len(states))


class RegressorModel:
    """The user's regressor, in the user's units. If it has no spread, distance gives one."""

    def __init__(
        self,
        template: Any,
        states: np.ndarray,
        inputs: np.ndarray,
        scores: np.ndarray,
        level: float,
        sign: float,
    ) -> None:
        self._states, self._level, self._sign = states, level, sign
        self._slope = float(np.std(scores)) / math.sqrt(states.shape[1])
        self.width = _UNCOMPRESSED * float(np.abs(scores - level).max())
        self.regressor = clone(template)
        with in_turn():
            self.regressor.fit(inputs.copy(), sign * scores)
        try:  # pipelines and other wrappers pass keywords on, so only a call can tell
            self._has_spread = isinstance(self._predict(inputs[:2], return_std=True), tuple)
        except (TypeError, ValueError):
            self._has_spread = False

    def predict(self, states: np.ndarray, inputs: np.ndarray, with_spread: bool) -> Prediction:
        if with_spread and self._has_spread:
            values, spreads = self._predict(inputs, return_std=True)
        else:
            values, spreads = self._predict(inputs), np.zeros(len(states))
        if with_spread and not np.any(spreads):
            spreads = self._slope * distance.cdist(states, self._states).min(axis=1)
        margins = self._sign * np.asarray(values, float).reshape(len(states)) - self._level
        if np.isnan(margins).any():
            raise ValueError(f"regressor predicted NaN: {self.regressor!r}")
        return np.arcsinh(margins / self.width), np.ravel(spreads) / self.width

    def _predict(self, inputs: np.ndarray, **options: bool) -> Any:
        with in_turn():
            return self.regressor.predict(np.nan_to_num(inputs), **options)


def seeded_template(regressor: Any) -> Any:
    """Return a clone with its unset seeds fixed, so that it never reads NumPy's global state."""
    if regressor is None:
        return None
    methods = [getattr(regressor, name, None) for name in ("fit", "predict", "get_params")]
    if isinstance(regressor, type) or not all(map(callable, methods)):
        raise TypeError(f"regressor must be a scikit-learn regressor or None, got {regressor!r}")
    params = regressor.get_params().items()
    unset = [k for k, v in params if k.rpartition("__")[2] == "random_state" and v is None]
    return clone(regressor).set_params(**dict.fromkeys(unset, 0))
