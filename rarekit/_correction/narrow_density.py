"""An importance density for one small or thin event, which an isotropic mixture would miss."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from rarekit._correction.mixture import sobol_normals, squared_norms
from rarekit._numerics import TINY
from rarekit.extending import stored

N_DRAWS, _ELITE = 4096, 0.1  # of a round of cross-entropy, and the share that the next is fitted to
_MAX_ROUNDS = 60  # which reach below 1e-50, if the event is not empty
_INFLATIONS, _SHARES = np.array([1.3, 2.6, 10]), [0.55, 0.25, 0.1, 0.1]  # the last is the inputs'
_WIDEST = 1.1  # standard deviation; a convex set narrows the inputs' distribution along every axis


@stored("narrow-density")
@dataclass
class NarrowDensity:
    """Normals of growing size around one mean, with these widths along the orthonormal `axes`.

    Across those they are standard. A share of the draws is from the inputs' own distribution.
    """

    mean: np.ndarray
    axes: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(
        cls,
        depth_of: Callable[[np.ndarray], np.ndarray],
        axes: np.ndarray,
        rng: np.random.Generator,
    ) -> Self | None:
        """Fit one to the states of positive depth, by the cross-entropy method; None for none."""
        density, was_inside = cls(np.zeros(axes.shape[1]), axes, np.ones(len(axes))), False
        for _ in range(_MAX_ROUNDS):
            states, log_weights = density.draw_weighted(0, N_DRAWS, rng)
            depths = depth_of(states)
            least = min(np.quantile(depths, 1 - _ELITE), 0)
            density = density._fitted(states[depths >= least], log_weights[depths >= least])
            if was_inside:
                return density
            was_inside = least == 0
        return None

    def __len__(self) -> int:
        return len(_INFLATIONS)

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        """Return the log of the inputs' density over this one's."""
        offsets, own = (states - self.mean) @ self.axes.T, squared_norms(states @ self.axes.T)
        logs = [(own - squared_norms(offsets / w)) / 2 - np.log(w).sum() for w in self._sizes]
        return -special.logsumexp([*logs, 0 * own], 0, np.array(_SHARES)[:, None])

    def draw_weighted(
        self, max_index: float, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `IsotropicMixture.draw_weighted`."""
        states = sobol_normals(n, len(self.mean), rng)
        blocks = np.split(states, np.round(n * np.cumsum(_SHARES[:-1])).astype(int))
        for block, widths in zip(blocks, self._sizes, strict=False):
            block += self.mean + (block @ self.axes.T * (widths - 1)) @ self.axes
        return states, self.log_weights(states) - math.log(n)

    def _fitted(self, states: np.ndarray, log_weights: np.ndarray) -> Self:
        """Return the density with the weighted draws' mean and covariance, in the same span."""
        weights, along = special.softmax(log_weights), states @ self.axes.T
        mean = weights @ along
        _, widths, turn = np.linalg.svd(np.sqrt(weights)[:, None] * (along - mean), False)
        return type(self)(mean @ self.axes, turn @ self.axes, widths + TINY)

    @property
    def _sizes(self) -> np.ndarray:
        return np.outer(_INFLATIONS, self.widths).clip(max=_WIDEST)
