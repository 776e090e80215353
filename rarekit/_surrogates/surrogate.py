"""A model of the whole score, from those of its parts and of where it gives no number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._surrogates.models import Model
from rarekit.extending import stored

HUGE = 1e100  # a larger score stands for an infinity
_MAX_COMPRESSED = 200.0  # so that nothing overflows
_MAX_CERTAINTY = 1e3  # spreads


@stored("forecast")
@dataclass
class Forecast:
    """What is expected of some states: for each part, `arcsinh((score - centre) / width)`."""

    means: np.ndarray
    spreads: np.ndarray
    centres: np.ndarray
    widths: np.ndarray

    def errors(self, parts: np.ndarray) -> np.ndarray:
        """In spreads; NaN for a run that gave no number."""
        margins = np.where(np.abs(parts) < HUGE, parts, np.nan) - self.centres
        return np.abs(np.arcsinh(margins / self.widths) - self.means) / self.spreads

    @property
    def margins(self) -> np.ndarray:
        return self.widths * np.sinh(self.means.clip(-_MAX_COMPRESSED, _MAX_COMPRESSED))


@dataclass
class Surrogate:
    """Its scores are oriented, and above `level` where its models are above their `centres`."""

    models: list[Model]
    centres: np.ndarray
    factors: np.ndarray  # by which each model's spread is widened
    level: float
    gates: dict[int, Model]  # above 0 where the score is infinite or fails: as a hit (1), or not
    inputs: Any
    sign: float
    system: Any  # None for one part

    def forecast(self, states: np.ndarray, with_spread: bool = True) -> Forecast:
        inputs = self.inputs.from_normal(states)
        found = [model.predict(states, inputs, with_spread) for model in self.models]
        means, spreads = np.transpose(found, (1, 2, 0))
        widths = np.array([model.width for model in self.models])
        return Forecast(means, np.maximum(spreads, 1e-100), self.centres, widths)

    def parts(self, states: np.ndarray) -> np.ndarray:
        return self.level + self.forecast(states, False).margins

    def scores(self, states: np.ndarray) -> np.ndarray:
        scores = self.combined(self.parts(states))
        for side, gate in self.gates.items():
            means, _ = gate.predict(states, self.inputs.from_normal(states), False)
            scores[means > 0] = side * HUGE
        return scores

    def judge(self, states: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores, and by how many spreads each lies above `level`."""
        forecast = self.forecast(states)
        scores = self.combined(self.level + forecast.margins)
        gaps = forecast.means - np.arcsinh((level - self.level) / forecast.widths)
        certainties = self.combined(gaps / (forecast.spreads * self.factors))
        for side, gate in self.gates.items():
            means, spreads = gate.predict(states, self.inputs.from_normal(states), True)
            scores[means > 0] = side * HUGE
            certainties = side * np.maximum(side * certainties, means / (spreads + 1e-100))
        return scores, certainties.clip(-_MAX_CERTAINTY, _MAX_CERTAINTY)

    def combined(self, parts: np.ndarray) -> np.ndarray:
        """Any rising function of the parts' margins combines as they do."""
        return self.sign * self.system.combine(self.sign * parts) if self.system else parts[:, 0]
