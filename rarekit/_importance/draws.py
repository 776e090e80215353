"""One stage of importance sampling, and the checks on it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rarekit._fitting import MAX_SAMPLES
from rarekit._importance import proposal as importance
from rarekit._mixtures.proposal import Proposal
from rarekit._numerics import effective_size, resampled_rows
from rarekit.extending import Outcome, Particles, Tail, Target, WeightedTail, stored

_MAX_BATCH = 10_000  # evaluations, which bounds the memory
_SMALL_BATCH = 2000  # below it, many spare draws cost less than a second batch would
_MAX_KEPT_STATES = 40_000  # enough to resample `samples_` from
_LIGHT = 0.3  # of the typical weight; lighter draws are thinned before they cost an evaluation
_INNER = 3.0  # above the likeliest log prior seen in the event, a draw is almost surely safe ...
_LOG_INNER_CHANCE = math.log(0.03)  # ... and goes on with this chance

_LEAST_EFFECTIVE = 50  # draws, for a normal interval
_MAX_FORECAST = 5  # times its effective size, that a trial can promise for a larger stage
_HEAVIEST_TAIL = 0.7  # the weights' Pareto shape, past which their mean converges too slowly
_HEAVIEST_SHARE = 0.03  # of the total, that the largest weight must have for that to matter
_RARELY_DRAWN = 20  # a region is uncovered if the whole stage expects fewer draws than this in it
_MAX_UNCOVERED = 0.01  # of the explorer's samples: about the error of a good stage
_MAX_DISAGREEMENT = 4.0  # standard errors, which sound runs reach about once in 10,000
_CONFLICT, _CONFLICT_REACH = 2, 1.5  # so far apart, an interval widens to hold both estimates


@stored("WeightedDraws")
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

    @classmethod
    def of(cls, fitted: Proposal, defence: float, floor: float, samples: Particles, n: int) -> Self:
        proposal = importance.with_defence(fitted, defence)
        points = proposal.reduce(samples.states)
        return cls(proposal, floor, float(proposal.log_prior(points).max()), n)

    @property
    def is_complete(self) -> bool:
        return self.n_evaluated >= self.n_wanted

    def draw_batch(self, target: Target, rng: np.random.Generator) -> None:
        n = min(self.n_wanted - self.n_evaluated, _MAX_BATCH)
        n_raw = (8 if n < _SMALL_BATCH else 2) * n
        points = self.proposal.draw(n_raw, rng)
        log_weights = importance.log_weights(self.proposal, points)
        # Russian roulette, before any evaluation: a draw that weighs little, or that is far
        # likelier than any seen in the event, goes on by chance and then weighs as much more.
        log_light = importance.typical_log_weight(self.proposal) + math.log(_LIGHT)
        log_chances = np.minimum(log_weights - log_light, 0)
        is_inner = self.proposal.log_prior(points) > self.log_likeliest + _INNER
        log_chances[is_inner] = _LOG_INNER_CHANCE
        lucky = np.flatnonzero(log_chances + rng.standard_exponential(n_raw) > 0)
        n_drawn = int(lucky[n]) if len(lucky) > n else len(log_weights)
        states = self.proposal.lift(points, lucky[:n], rng)
        scores = target.score(states)
        above = np.flatnonzero(scores > self.floor)
        if len(self.scores) < _MAX_KEPT_STATES:
            self.kept.append(Particles(states.take(above, axis=0), scores[above]))
        if not self.n_evaluated:
            missed = np.argsort(scores)[len(scores) // 3 : len(scores) - len(above)]
            self.near_misses.append(Particles(states.take(missed, axis=0), scores[missed]))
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
        return effective_size(self._weights)

    @property
    def tail_shape(self) -> float:
        """Hill's estimate from the largest weights."""
        n_largest = min(len(self.scores) // 10, round(3 * math.sqrt(len(self.scores))))
        largest = np.sort(self.log_weights)[-n_largest - 1 :]
        return float((largest[1:] - largest[0]).mean()) if n_largest else math.inf

    def uncovered_share(self, explored: np.ndarray, n_evaluations: int) -> float:
        """Return the share of the explorer's samples that a stage of this size would miss."""
        points = self.proposal.reduce(explored)
        n_drawn = n_evaluations * self.n_drawn / self.n_evaluated
        heaviest = self.log_p + math.log(n_drawn / _RARELY_DRAWN)
        return float((importance.log_weights(self.proposal, points) > heaviest).mean())

    def fault(self, explored: np.ndarray, n_evaluations: int) -> str | None:
        """Say why a stage of `n_evaluations` with this proposal can't be trusted, if it can't."""
        forecast = self.n_effective * n_evaluations / self.n_evaluated
        if min(forecast, _MAX_FORECAST * self.n_effective) < _LEAST_EFFECTIVE:
            return f"its effective sample size is {self.n_effective:.0f}"
        if self.tail_shape > _HEAVIEST_TAIL and self._weights.sum() < 1 / _HEAVIEST_SHARE:
            return f"its weights have a heavy tail, of shape {self.tail_shape:.2f}"
        if (share := self.uncovered_share(explored, n_evaluations)) > _MAX_UNCOVERED:
            return f"it misses {share:.0%} of the samples that splitting found"
        return None

    def amend(
        self, outcome: Outcome, explored: Tail, samples: Particles
    ) -> tuple[dict[str, float], str | None]:
        """Put this stage in the explorer's `outcome` if it is sound; return checks and fault."""
        point, fault = explored.at(self.floor), self.fault(samples.states, self.n_evaluated)
        gap = self.log_p - point.log_p
        error = math.sqrt(point.variance + 1 / max(self.n_effective, 1))
        disagreement = abs(gap - point.variance / 2) / error
        apart = f"{disagreement:.1f} standard errors {'above' if gap > 0 else 'below'} splitting"
        if fault is None and disagreement > _MAX_DISAGREEMENT and gap < 0:
            fault = f"it is {apart}"
        if fault is None:
            draws = self.scores, self.log_weights, self.n_drawn
            outcome.tail = WeightedTail.of(explored, self.floor, *draws)
            outcome.samples, outcome.warnings = self.resampled(MAX_SAMPLES), []
            if disagreement > _MAX_DISAGREEMENT:  # sound weights can't invent probability
                outcome.warnings.append(
                    f"Importance sampling is {apart}, which has likely missed a failure mode; "
                    "there may be more. Check with more n_samples."
                )
        elif _CONFLICT < disagreement < math.inf:  # either may be the wrong one
            outcome.tail = explored.widened((gap / _CONFLICT_REACH) ** 2)
        checks = {"effective_sample_size": self.n_effective, "tail_shape": self.tail_shape}
        return checks | {"disagreement": disagreement}, fault

    def resampled(self, n_most: int, for_fit: bool = False) -> Particles:
        """Return kept draws, chosen by weight to follow the inputs' law."""
        draws = Particles.join(self.kept)
        weights = self._weights[: len(draws)]
        if for_fit and self.n_effective < len(self.scores) / 3:
            weights = np.sqrt(weights)  # a few heavy draws must not drown the rest
        return draws.take(resampled_rows(weights, n_most, repeats=for_fit))

    @property
    def _weights(self) -> np.ndarray:
        return np.exp(self.log_weights - self.log_weights.max(initial=-math.inf))
