"""The candidate pool: weighted draws that an approximation classifies, at no evaluation."""

from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from rarekit._fitting import N_SHOWN
from rarekit._numerics import log_sum, resampled_rows
from rarekit.extending import Particles

SURE_U = 2.0  # from this value of U on, a point counts as classified, as in AK-MCS
MAX_U = 1e3  # so that its square stays finite
BOUNDARY_SLACK = 2.0  # in log density: how much likelier than the event its boundary may be


class Approximation(Protocol):
    """A cheap stand-in for the oriented score: a surrogate, or SORM's paraboloids."""

    def scores(self, states: np.ndarray) -> np.ndarray: ...

    def classify(self, states: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores, and the signed U: their standard deviations above `level`."""


class PoolDensity(Protocol):
    """An importance density around an approximation's event; its length counts its components."""

    def __len__(self) -> int: ...

    def log_weights(self, states: np.ndarray) -> np.ndarray: ...

    def draw_weighted(
        self, max_index: float, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]: ...


class CandidatePool(NamedTuple):
    """Importance samples, as an approximation sees them. Points to evaluate are picked from them.

    The learning function of AK-MCS is `U = |mean − level| / standard deviation`, and Φ(−U) is the
    chance that a point lies on the other side of the level. `signed_u` is positive in the event.
    """

    states: np.ndarray
    log_weights: np.ndarray  # the probability that each stands for
    scores: np.ndarray
    signed_u: np.ndarray
    level: float
    mixture: PoolDensity  # that they were drawn from

    @classmethod
    def draw(
        cls,
        model: Approximation,
        level: float,
        mixture: PoolDensity,
        max_index: float,
        n: int,
        rng: np.random.Generator,
    ) -> Self:
        states, log_weights = mixture.draw_weighted(max_index, n, rng)
        return cls(states, log_weights, *model.classify(states, level), level, mixture)

    @property
    def inside(self) -> np.ndarray:
        return self.scores > self.level

    @property
    def is_uncertain(self) -> np.ndarray:
        return np.abs(self.signed_u) < SURE_U

    @property
    def log_p(self) -> float:
        return self.log_mass(self.inside)

    @property
    def log_wrong(self) -> np.ndarray:
        """Each point's log chance to be misclassified, log Φ(−U)."""
        return special.log_ndtr(-np.abs(self.signed_u))

    @property
    def log_misclassified(self) -> float:
        """The log of the probability that is expected on the wrong side, among uncertain points."""
        return log_sum((self.log_weights + self.log_wrong)[self.is_uncertain])

    def log_mass(self, is_chosen: np.ndarray) -> float:
        return min(log_sum(self.log_weights[is_chosen]), 0.0)

    def log_taper(self, slack: float) -> np.ndarray:
        """Return a log factor that keeps picks around the event, and off the bulk of the inputs.

        It is 0 until a safe point's importance weight is `slack` above the event's mean, in logs.
        """
        if not (inside := self.inside).any() or not len(self.mixture):
            return np.zeros(len(inside))
        logs = self.mixture.log_weights(self.states)
        typical = special.softmax(self.log_weights[inside]) @ logs[inside]
        return -2 * (logs - typical - slack).clip(0) * ~inside

    def quantile(self, log_probability: float) -> float:
        order = np.argsort(-self.scores)
        rank = np.logaddexp.accumulate(self.log_weights[order]).searchsorted(log_probability)
        return float(self.scores[order[min(int(rank), len(order) - 1)]])

    def where(self, is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those states and their log weights."""
        return self.states[is_chosen], self.log_weights[is_chosen]

    def typical(self) -> Particles:
        """Return draws that follow the inputs' distribution, given the approximation's event."""
        weights = np.exp(self.log_weights[self.inside] - self.log_p)
        hits = Particles(self.states, self.scores).above(self.level)
        return hits.take(resampled_rows(weights, N_SHOWN))
