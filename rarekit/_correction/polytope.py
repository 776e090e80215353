"""An intersection of half-spaces, as an approximation of a convex event."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit._correction.narrow_density import N_DRAWS, NarrowDensity
from rarekit._modes.design_point import nearest_beyond
from rarekit._numerics import TINY, resampled_rows

_INSIDE_U, _OUTSIDE_U = 0.5, -3.0  # a polytope holds a convex event, and some more


class Polytope(NamedTuple):
    """The states `u` with `gradients @ u + offsets > 0`, as an approximation of the event."""

    gradients: np.ndarray
    offsets: np.ndarray
    level: float

    def scores(self, states: np.ndarray) -> np.ndarray:
        return self.level + self._margins(states).min(axis=1)

    def classify(self, states: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        scores = self.scores(states)
        return scores, np.where(scores > level, _INSIDE_U, _OUTSIDE_U)

    def density(self, rng: np.random.Generator) -> NarrowDensity | None:
        """Return one that fits the inputs' distribution within it; None if it is empty."""
        axes, norms = np.linalg.qr(self.gradients.T)[0].T, np.linalg.norm(self.gradients, axis=1)
        return NarrowDensity.of(
            lambda states: (self._margins(states) / norms).min(axis=1), axes, rng
        )

    def draw(self, density: NarrowDensity, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return `n` states that follow the inputs' distribution within it."""
        states, log_weights = density.draw_weighted(0, N_DRAWS, rng)
        weights = special.softmax(
            np.where(self.scores(states) > self.level, log_weights, -1 / TINY)
        )
        return states[resampled_rows(weights, n, repeats=True)]

    def design_point(self) -> np.ndarray:
        """Return its nearest point to the origin; the origin, if that is in it."""
        norms = np.linalg.norm(self.gradients, axis=1)
        cuts = zip(self.gradients / norms[:, None], -self.offsets / norms, strict=True)
        point = nearest_beyond(list(cuts))
        return np.zeros(self.gradients.shape[1]) if point is None else point

    def chord(self, point: np.ndarray, direction: np.ndarray) -> float:
        """Return its length along a line through an inner point."""
        rates = self.gradients @ direction / self._margins(point[None])[0]
        return 1 / max(rates.max(), TINY) + 1 / max(-rates.min(), TINY)

    def _margins(self, states: np.ndarray) -> np.ndarray:
        return states @ self.gradients.T + self.offsets
