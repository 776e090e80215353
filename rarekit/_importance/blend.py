"""A mixture of several sources of draws, with the shares that give the least variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy import linalg

from rarekit._isolation import single_thread
from rarekit.extending import stored

Weigh = Callable[[np.ndarray], np.ndarray]  # from rows of a batch to their log weights

_N_ITERATIONS = 25  # of the shares; the variance is flat around its least
_SPARE = 1.03  # draws over those wanted, so that one batch nearly always suffices


class Source(Protocol):
    """One or more laws to draw from, its parts."""

    @property
    def floors(self) -> tuple[float, ...]:
        """The least of the source's share that each part has; the wider ones guard the others."""

    @property
    def least_share(self) -> float:
        """Of all evaluations, as a trial can't show what it has not reached."""

    def draw_part(self, part: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Make `n` draws, and return those that are worth an evaluation."""

    def survivals(self, rng: np.random.Generator) -> list[float]:
        """Return the share that is, for each part."""

    def log_ratios(self, states: np.ndarray) -> np.ndarray:
        """Return the log of those draws' density over the inputs', with a column for each part."""


@stored("blend")
@dataclass
class Blend:
    sources: list[Any]
    shares: np.ndarray  # of the draws, for each part of each source
    survival: float

    @classmethod
    def of(
        cls, sources: list[Source], hits: np.ndarray, log_weights: Any, rng: np.random.Generator
    ) -> Self:
        """Choose shares for weighted `hits` of a trial; without weights, share alike."""
        survivals = np.concatenate([source.survivals(rng) for source in sources]).clip(1e-3)
        floors = [np.array(source.floors) for source in sources]
        shares = np.concatenate([own / own.sum() for own in floors]) / len(sources)
        blend = cls(sources, shares, 1.0)
        if log_weights is not None and len(hits):
            ratios = blend._log_ratios(hits) - np.log(survivals)
            shares = _best_shares(ratios, log_weights, _mixing(sources))
        blend.survival = 1 / (shares / survivals).sum()
        blend.shares = shares / survivals * blend.survival
        return blend

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, Weigh, float]:
        """Return at most `n` states, what weighs rows of them, and the draws they stand for."""
        n_drawn: float = (
            n if self.survival > 1 - 1e-9 else math.ceil(_SPARE * n / self.survival) + 20
        )
        parts = [(source, part) for source in self.sources for part in range(len(source.floors))]
        counts = rng.multinomial(int(n_drawn), self.shares).tolist()
        pairs = zip(parts, counts, strict=True)
        states = np.concatenate([source.draw_part(part, k, rng) for (source, part), k in pairs])
        if len(states) > n:
            n_drawn *= n / len(states)
            spare = rng.choice(len(states), len(states) - n, replace=False)
            states = np.delete(states, spare, axis=0)
        return states, lambda rows: self.log_weights(states.take(rows, axis=0)), n_drawn

    def only(self, kind: type) -> Self:
        """Return the same draws, less those of other kinds of source."""
        is_kept = [isinstance(source, kind) for source in self.sources for _ in source.floors]
        return replace(self, shares=self.shares * is_kept)

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        ratios = self._log_ratios(states).T
        peaks = ratios.max(axis=0).clip(-1e300)
        return -peaks - np.log(np.einsum("i,ij->j", self.shares, np.exp(ratios - peaks)) + 1e-300)

    def _log_ratios(self, states: np.ndarray) -> np.ndarray:
        with single_thread():
            return np.concatenate([source.log_ratios(states).T for source in self.sources]).T


def _mixing(sources: list[Source]) -> np.ndarray:
    """Return rows of shares, one a part: all goes to that part, but for the floors."""
    floors = [np.array(source.floors) for source in sources]
    own = linalg.block_diag(*(part + (1 - part.sum()) * np.eye(len(part)) for part in floors))
    least = np.concatenate([s.least_share * np.divide(s.floors, sum(s.floors)) for s in sources])
    return least + (1 - least.sum()) * own


def _best_shares(log_ratios: np.ndarray, log_weights: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Minimise the weights' second moment, as the trial estimates it, by multiplicative steps."""
    peaks = log_ratios.max(axis=1).clip(-1e300)
    logs, free = log_weights - peaks, np.full(len(mixing), 1 / len(mixing))
    with single_thread():
        moments, ratios = np.exp(logs - logs.max()), np.exp(log_ratios - peaks[:, None]) @ mixing.T
        for _ in range(_N_ITERATIONS):
            free *= moments / (ratios @ free + 1e-100) ** 2 @ ratios + 1e-300
            free /= free.sum()
    return free @ mixing
