"""A learnt coordinate. Whatever regressor found it, it is read from a table, which is cheap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._coordinates.view import View, features_of
from rarekit.extending import stored

_N_NODES = {1: 200, 2: 48, 3: 20, 4: 11}  # along each axis, by their number


@stored("coordinate-table")
@dataclass(frozen=True)
class Table:
    """The log of the chance of the event, at some times and on a grid of a view's axes."""

    view: View
    low: np.ndarray
    high: np.ndarray
    times: np.ndarray
    values: np.ndarray
    horizon: float

    @classmethod
    def of(
        cls, predict: Callable, view: View, points: np.ndarray, times: np.ndarray, horizon: float
    ) -> Self:
        """Tabulate `predict`, which takes rows of axes and gives a row of values for each time."""
        low, high = points.min(axis=0), points.max(axis=0)
        high, shape = np.where(high > low, high, low + 1), [_N_NODES[len(low)]] * len(low)
        ticks = [np.linspace(*edges) for edges in zip(low, high, shape, strict=True)]
        nodes = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))
        values = np.asarray(predict(nodes), dtype=float).reshape(len(times), *shape)
        return cls(view, low, high, times, values, horizon)

    def at(self, rows: np.ndarray, scores: np.ndarray, times: np.ndarray) -> np.ndarray:
        values = self.read(self.view(features_of(rows, scores)), times)
        return np.where(times < self.horizon, values, self.values.min())

    def read(self, points: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        from rarekit._coordinates.loops import interpolate

        shape = np.array(self.values.shape)
        places = (points - self.low) * ((shape[1:] - 1) / (self.high - self.low))
        if len(self.times) == 1:
            return interpolate(places, shape[1:], self.values.ravel())
        knots = np.interp(np.broadcast_to(times, len(points)), self.times, np.arange(shape[0]))
        return interpolate(np.column_stack([knots, places]), shape, self.values.ravel())
