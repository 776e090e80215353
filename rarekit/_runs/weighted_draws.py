"""One stage of importance sampling, and the checks on it."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._numerics import importance
from rarekit._numerics.proposal import Proposal
from rarekit._sampling.particles import Particles, join, unrelated
from rarekit._sampling.target import Target

_MAX_BATCH = 10_000
_MAX_KEPT_STATES = 40_000
_LIGHT = 0.3  # of the typical weight; lighter draws are thinned before they cost an evaluation

_INNER = 3.0  # above the likeliest log prior
_LOG_INNER_CHANCE = math.log(0.03)

_LEAST_EFFECTIVE = 50
_HEAVIEST_TAIL = 0.7  # the weights' Pareto shape, past which their mean converges too slowly
_HEAVIEST_SHARE = 0.03  # of the total, that the largest weight must have for that to matter
_RARELY_DRAWN = 20  # a region is uncovered if the whole stage expects fewer draws than this in it
_MAX_UNCOVERED = 0.01


@dataclass
class WeightedDraws:
    """Only the draws above `floor` are kept; the others weigh nothing."""

    proposal: Proposal
    floor: float
    log_likeliest: float  # the highest log prior of the coordinates seen in the event
    n_wanted: int  # evaluations

    n_evaluated: int = 0
    n_drawn: int = 0
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    kept: list[Particles] = field(default_factory=list)  # the first of those draws
    near_misses: list[Particles] = field(default_factory=list)  # they too show the gradient

    @property
    def is_complete(self) -> bool:
        return self.n_evaluated >= self.n_wanted

    def draw_batch(self, target: Target, rng: np.random.Generator) -> None:
        n = min(self.n_wanted - self.n_evaluated, _MAX_BATCH)
        n_raw = (8 if n < 2000 else 2) * n
        points = importance.draw_coordinates(self.proposal, n_raw, rng)
        log_weights = importance.log_weights(self.proposal, points)
        # Russian roulette, before any evaluation: a draw that weighs little, or that is far
        # likelier than any seen in the event, goes on by chance and then weighs as much more.
        log_light = importance.typical_log_weight(self.proposal) + math.log(_LIGHT)
        log_chances = np.minimum(log_weights - log_light, 0)
        log_chances[importance.log_prior(self.proposal, points) > self.log_likeliest + _INNER] = (
            _LOG_INNER_CHANCE
        )
        lucky = np.flatnonzero(log_chances + rng.standard_exponential(n_raw) > 0)
        n_drawn = int(lucky[n]) if len(lucky) > n else len(log_weights)
        states = importance.lift(self.proposal, points, lucky[:n], rng)
        scores = target.score(states)
        above = np.flatnonzero(scores > self.floor)
        if len(self.scores) < _MAX_KEPT_STATES:
            self.kept.append(unrelated(states.take(above, axis=0), scores[above]))
        if not self.n_evaluated:
            missed = np.argsort(scores)[len(scores) // 3 : len(scores) - len(above)]
            self.near_misses.append(unrelated(states.take(missed, axis=0), scores[missed]))
        self.scores = np.append(self.scores, scores[above])
        hits = lucky[above]
        self.log_weights = np.append(self.log_weights, log_weights[hits] - log_chances[hits])
        self.n_evaluated, self.n_drawn = self.n_evaluated + len(scores), self.n_drawn + n_drawn

    @property
    def log_p(self) -> float:
        peak = float(self.log_weights.max(initial=-math.inf))
        return peak + math.log(self._weights.sum() / self.n_drawn) if len(self.scores) else peak

    @property
    def n_effective(self) -> float:
        weights = self._weights
        return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0

    @property
    def tail_shape(self) -> float:
        """Hill's estimate from the largest weights."""
        n_largest = min(len(self.scores) // 10, round(3 * math.sqrt(len(self.scores))))
        largest = np.sort(self.log_weights)[-n_largest - 1 :]
        return float((largest[1:] - largest[0]).mean()) if n_largest else math.inf

    def uncovered_share(self, explored: np.ndarray, n_evaluations: int) -> float:
        """Return the share of the explorer's samples that a stage of this size would miss."""
        points = importance.coordinates(self.proposal, explored)
        heaviest = self.log_p + math.log(
            n_evaluations * self.n_drawn / self.n_evaluated / _RARELY_DRAWN
        )
        return float((importance.log_weights(self.proposal, points) > heaviest).mean())

    def fault(self, explored: np.ndarray, n_evaluations: int) -> str | None:
        """Say why a stage of `n_evaluations` with this proposal can't be trusted, if it can't."""
        if (
            min(self.n_effective * n_evaluations / self.n_evaluated, 5 * self.n_effective)
            < _LEAST_EFFECTIVE
        ):
            return f"its effective sample size is {self.n_effective:.0f}"
        if self.tail_shape > _HEAVIEST_TAIL and self._weights.sum() < 1 / _HEAVIEST_SHARE:
            return f"its weights have a heavy tail, of shape {self.tail_shape:.2f}"
        if (share := self.uncovered_share(explored, n_evaluations)) > _MAX_UNCOVERED:
            return f"it misses {share:.0%} of the samples that splitting found"
        return None

    def resampled(self, level: float, n_most: int, tempered: bool = False) -> Particles:
        """Return kept draws above `level`, chosen by weight to follow the inputs' law."""
        draws = join(self.kept)
        weights = self._weights[: len(draws)] * (draws.scores > level)
        if not weights.any():
            return draws.take(np.arange(0))
        if tempered and self.n_effective < len(self.scores) / 3:
            weights = np.sqrt(weights)  # for a fit, where a few heavy draws must not drown the rest
        n = (
            n_most
            if tempered
            else math.ceil(min(weights.sum() ** 2 / (weights**2).sum() / 2, n_most))
        )
        cumulative = np.cumsum(weights)
        return draws.take(cumulative.searchsorted((np.arange(n) + 0.5) * cumulative[-1] / n))

    @property
    def _weights(self) -> np.ndarray:
        return np.exp(self.log_weights - self.log_weights.max(initial=-math.inf))
