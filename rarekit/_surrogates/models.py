"""What models of one limit state take and give, and the model of a constant one."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from rarekit.extending import Target

_N_GAUGING, _DECILES = 256, [0.1, 0.5, 0.9]  # draws and their quantiles, for each input's size
_DECILE_RANGE = 2.563  # standard deviations, between the first and the last of a normal
_FARTHEST = 1e6  # such sizes from the median, to which a heavy-tailed input is cut


class ModelInputs(NamedTuple):
    """Points in the three forms that models use, with a row for each."""

    states: np.ndarray  # standard normals
    inputs: np.ndarray  # in the user's units
    scaled: np.ndarray  # those, centred and scaled to the size of standard normals

    def take(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in self))


class LimitStateModel(Protocol):
    """Predicts the mean of `arcsinh(margin / width)`, and if asked its standard deviation."""

    width: float

    def predict(self, points: ModelInputs, with_std: bool) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass
class InputScaler:
    """Brings the user's inputs to the size of standard normals, by their deciles."""

    centres: np.ndarray
    sizes: np.ndarray
    columns: list[int] | slice  # those that the normals drive, if they are one to one

    @classmethod
    def of(cls, target: Target) -> Self:
        draws = target.to_user(target.draw(_N_GAUGING, np.random.default_rng(0)))
        low, centres, high = np.nanquantile(draws, _DECILES, axis=0)
        sizes = np.where(high > low, (high - low) / _DECILE_RANGE, 1)
        return cls(centres, sizes, target.own_columns or slice(None))

    def points(self, states: np.ndarray, inputs: np.ndarray) -> ModelInputs:
        scaled = ((inputs - self.centres) / self.sizes)[:, self.columns].clip(-_FARTHEST, _FARTHEST)
        return ModelInputs(states, inputs, np.where(np.isnan(scaled), 0.0, scaled))


class ConstantModel:
    """For a limit state that has shown one value, or none: there is nothing to learn from yet."""

    def __init__(self, margin: float) -> None:
        self.width = abs(margin) or 1.0
        self._mean = math.asinh(margin / self.width) or -1e-9  # the level itself is safe

    def predict(self, points: ModelInputs, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(points.states), self._mean), np.zeros(len(points.states))
