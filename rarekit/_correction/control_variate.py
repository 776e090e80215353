"""The check: evaluations at random points, which correct an approximation and give the interval."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special

from rarekit._correction.pool import BOUNDARY_SLACK, Approximation, CandidatePool, PoolDensity
from rarekit._fitting import MAX_SAMPLES, N_SHOWN
from rarekit._numerics import effective_size, log_sum, resampled_rows
from rarekit.extending import Outcome, Particles, Target, WeightedTail, stored

POOL_SIZE, MAX_DRAWS = 1 << 14, 1 << 11  # at a time, so that few are picked for certain
_FREE_PER_DRAW, _N_FREE = 256, (1 << 16, 1 << 20)  # draws on the approximation alone, and limits
_UNCERTAIN_SHARES = 0.15, 0.6  # limits for the share of draws that go where it is uncertain
_DEFENSIVE_SLACK = 0.5  # in log density: the others reach inputs so much likelier than the event's
_SHELL = math.log(2)  # a level's surroundings reach from half its probability to twice that
_FINEST, _COARSENING = 0.001, 0.01  # knots' spacing in log p at the goal; its growth from there
_N_SCORE_KNOTS = 100  # more, at true scores, which a poor approximation's own may not reach
_MAX_VARIANCE = 9.0  # of a log probability about which nothing is known
_LEAST_SHARE = 1e-9  # of the draws, that any place is taken to get

_RENAMED = {"reach": "max_index", "foreseen": "predicted"}
_RENAMED |= {"claimed": "approximate", "n_claims": "n_free"}


def _none() -> np.ndarray:
    return np.empty(0)


@stored("check", renamed=_RENAMED)
@dataclass
class ControlVariate:
    """Importance sampling of the event F, with an approximation's event A as control variate.

        P(F) = P(A) P(F | A) + P(F and not A)

    P(A) comes from many draws that cost no evaluation, and the rest from a few weighted draws that
    are evaluated. Only misclassified draws add to the variance. So that a clean sample does not
    pass for an exact answer, the variance counts one more of them than was seen, and is no less
    than the approximation's own uncertainty predicts. A must not change once draws are made.
    """

    level: float
    mixture: PoolDensity  # the importance density of A
    max_index: float  # of a failure mode that matters
    typical: np.ndarray  # states in A
    approximate: WeightedTail  # P(A), at every level
    states: np.ndarray  # drawn; the last batch may await its scores

    n_free: int = 0  # the draws behind P(A)
    predicted: np.ndarray = field(default_factory=_none)  # the approximation's scores
    scores: np.ndarray = field(default_factory=_none)
    failed: np.ndarray = field(default_factory=_none)
    log_weights: np.ndarray = field(default_factory=_none)  # the inputs' density over the draws'
    log_unseen: np.ndarray = field(default_factory=_none)  # of one unseen mistake, by level
    log_expected: float = -math.inf  # the variance of one draw, if U is right

    @classmethod
    def of(cls, pool: CandidatePool, mixture: PoolDensity, max_index: float) -> Self:
        typical, tail = pool.typical().states, _flat_tail(pool.log_p)
        return cls(pool.level, mixture, max_index, typical, tail, pool.states[:0])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "clouds" in state:  # the second format lists further mixtures
            state["mixture"] = state.pop("clouds")[0]
        vars(self).update(state)

    @property
    def n_draws(self) -> int:
        return len(self.scores)

    @property
    def is_wrong(self) -> np.ndarray:
        return (self.scores > self.level) != (self.predicted[: self.n_draws] > self.level)

    def draw(
        self, model: Approximation, n_left: int, rng: np.random.Generator, effort: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return up to `n_left` states to evaluate and `record`, and their predicted scores.

        Their order is random, so any first part of them is a fair sample too. `effort` scales the
        draws on the approximation alone.
        """
        n_free = int(np.clip(effort * _FREE_PER_DRAW * (self.n_draws + n_left), *_N_FREE))
        if n_free > 2 * self.n_free:
            self._integrate(model, n_free, rng)
        pool = CandidatePool.draw(model, self.level, self.mixture, self.max_index, POOL_SIZE, rng)
        # The variance is least with a density in proportion to the root of the chance to be wrong.
        log_best = pool.log_weights + pool.log_taper(BOUNDARY_SLACK) + pool.log_wrong / 2
        share = np.clip(2 * math.exp(min(log_sum(log_best) - pool.log_p, 0)), *_UNCERTAIN_SHARES)
        defensive, n = (1 - share) * _on_both_sides(pool), min(n_left, MAX_DRAWS)
        chances = _inclusion_chances(defensive + share * special.softmax(log_best), n)
        rows = _systematic_sample(chances, np.argsort(pool.signed_u, kind="stable"), n, rng)

        done, log_shares = slice(self.n_draws), np.log(chances / n)
        self.states = np.vstack([self.states[done], pool.states[rows]])
        self.predicted = np.append(self.predicted[done], pool.scores[rows])
        self.log_weights = np.append(self.log_weights[done], (pool.log_weights - log_shares)[rows])
        self.log_unseen = _shell_weights(pool, defensive, self.approximate.log_p)
        self.log_expected = log_sum(2 * log_best - log_shares)
        return pool.states[rows], pool.scores[rows]

    def record(self, scores: np.ndarray, failed: np.ndarray) -> None:
        self.scores = np.append(self.scores, scores)
        self.failed = np.append(self.failed, failed) > 0

    def log_mass(self, is_chosen: np.ndarray) -> float:
        """Return the log probability of the region that the chosen draws stand for."""
        return log_sum(self._log_masses[is_chosen])

    def outcome(self, evaluated: Particles, n_evaluations: int, target: Target) -> Outcome:
        """`evaluated` are points of any kind, the draws among them."""
        outcome = _outcome(self._tail(evaluated), evaluated, self.level, n_evaluations, target)
        if (is_hit := self.scores > self.level).any():
            hits = Particles(self.states[: self.n_draws], self.scores).above(self.level)
            weights = special.softmax(self._log_masses[is_hit])
            n = min(round(effective_size(weights)), MAX_SAMPLES)
            outcome.samples = hits.take(resampled_rows(weights, n, repeats=True))
        outcome.typical = self.typical
        return outcome

    def wrong_share(self) -> float:
        """Return the probability that was misclassified, over the event's; at most 1."""
        log_p = self._corrected(self.level, self.approximate.at(self.level).log_value)[0]
        log_wrong = self.log_mass(self.is_wrong)
        return math.exp(min(log_wrong - log_p, 0)) if log_wrong > -math.inf else 0.0

    def warnings(self, name: str, tolerated: float, remedy: str) -> list[str]:
        """Warn if mistakes weigh over this share of the event: draws may then miss some of it."""
        if self.wrong_share() < tolerated:
            return []
        return [
            f"The {name} is poor: it misclassified {self.is_wrong.sum()} of {self.n_draws} random "
            f"points, which weigh over {tolerated:.0%} of the event, so the interval may not hold. "
            f"{remedy}"
        ]

    @property
    def _log_masses(self) -> np.ndarray:
        return self.log_weights[: self.n_draws] - math.log(max(self.n_draws, 1))

    def _integrate(self, model: Approximation, n: int, rng: np.random.Generator) -> None:
        """Estimate P(A) at every level from `n` draws, and keep it most finely near the goal."""
        found = []
        for _ in range(n // POOL_SIZE):
            states, log_weights = self.mixture.draw_weighted(self.max_index, POOL_SIZE, rng)
            found.append((model.scores(states), log_weights + math.log(POOL_SIZE)))
        scores, log_weights = map(np.concatenate, zip(*found, strict=True))
        fine = WeightedTail.of(None, -math.inf, scores, log_weights, len(scores), self.level)
        gaps = fine.log_p - fine.at(self.level).log_p
        steps = np.sign(gaps) * np.log1p(np.abs(gaps) * _COARSENING / _FINEST) // _COARSENING
        kept = (np.diff(steps, prepend=np.inf) != 0) | (fine.knots == self.level)
        columns = fine.knots[kept], fine.log_p[kept], fine.variance[kept], fine.noise[kept]
        self.approximate, self.n_free = WeightedTail(None, *columns, fine.top), len(scores)

    def _corrected(self, level: float, log_approximate: float) -> tuple[float, float]:
        """Return the logs of the estimate, and of the sum of the mistakes' squared weights."""
        in_f, in_a = self.scores > level, self.predicted[: self.n_draws] > level
        logs = self._log_masses
        if (in_a & ~in_f).any():  # P(F | A) is a ratio, so that the estimate can't fall below 0
            log_approximate += log_sum(logs[in_a & in_f]) - log_sum(logs[in_a])
        log_p = np.logaddexp(log_approximate, log_sum(logs[in_f & ~in_a]))
        return float(log_p), log_sum(2 * logs[in_f != in_a])

    def _tail(self, evaluated: Particles) -> WeightedTail:
        """Correct P(A) at every level below the highest true score."""
        own, top, log_n = self.approximate, float(evaluated.scores.max()), math.log(self.n_draws)
        drawn = np.sort(self.scores)[:: self.n_draws // _N_SCORE_KNOTS + 1]
        knots = np.unique(np.r_[own.knots, drawn, self.level])
        knots = knots[(knots < top) | (knots == -np.inf)]
        rows, is_reached = own.knots.searchsorted(knots, "right") - 1, knots < own.top
        log_approximate = np.where(is_reached, own.log_p[rows], -np.inf)
        log_p, log_squares = np.transpose(list(map(self._corrected, knots, log_approximate)))
        log_unseen = np.where(is_reached, self.log_unseen[rows], 0) - log_n
        log_squares = np.logaddexp(log_squares.clip(self.log_expected - log_n), 2 * log_unseen)
        # Where the draws say 0 but another point was a hit, guess at the half-space behind that.
        distances = np.linalg.norm(evaluated.states, axis=1)
        for k in np.flatnonzero(log_p == -np.inf):
            nearest = distances[evaluated.scores > knots[k]].min(initial=distances.max())
            log_p[k] = min(special.log_ndtr(-nearest), log_squares[k] / 2 - _MAX_VARIANCE / 2)
        # Make the tail fall, and leave it as it is at the goal.
        at = min(int(knots.searchsorted(self.level)), len(knots) - 1)
        log_p[at:] = np.minimum.accumulate(log_p[at:].clip(max=0))
        log_p[: at + 1] = np.maximum.accumulate(log_p[at::-1].clip(max=0))[::-1]
        variance = np.logaddexp(0, log_squares - 2 * log_p) + own.variance[rows]
        variance = np.minimum(variance, _widest(log_p))
        return WeightedTail(None, knots, log_p, variance, np.zeros(len(knots)), top)


def unchecked(
    evaluated: Particles, level: float, log_p: float, n_evaluations: int, target: Target
) -> Outcome:
    """Return a guess with the widest interval, for a replicate that ended before its check."""
    top = float(evaluated.scores.max())
    tail = _flat_tail(log_p if top > level and -math.inf < log_p else 0.0, top)
    return _outcome(tail, evaluated, level, n_evaluations, target)


def _outcome(
    tail: WeightedTail, evaluated: Particles, level: float, n_evaluations: int, target: Target
) -> Outcome:
    hits, shown = evaluated.above(level), evaluated.thinned(N_SHOWN)
    outcome: Outcome = Outcome(tail, hits, hits.take(np.arange(0)), level_samples=[shown])
    row = [level, math.exp(tail.at(level).log_value), math.nan, math.nan, math.nan, n_evaluations]
    return outcome.tabulate([row], target)


def _flat_tail(log_p: float, top: float = math.inf) -> WeightedTail:
    logs = np.array([log_p])
    return WeightedTail(None, np.array([-np.inf]), logs, _widest(logs), np.zeros(1), top)


def _widest(log_p: np.ndarray) -> np.ndarray:
    """Return the largest variance: past it, an interval's skew would pull its upper end back."""
    return np.clip(-log_p / 2, 1, _MAX_VARIANCE)


def _on_both_sides(pool: CandidatePool) -> np.ndarray:
    """Return shares that ignore U: half in the event and half around it; with none, even ones."""
    logs = (pool.log_weights + pool.log_taper(_DEFENSIVE_SLACK)) * pool.inside.any()
    sides = [np.where(side, logs, -np.inf) for side in (pool.inside, ~pool.inside) if side.any()]
    return special.softmax(sides, axis=1).mean(axis=0)


def _inclusion_chances(shares: np.ndarray, n: int) -> np.ndarray:
    """Return chances in proportion to the shares, but at most 1, that add up to `n`."""
    shares = shares + _LEAST_SHARE / len(shares)
    ordered = np.sort(shares)[::-1]
    scales = (n - np.arange(n)) / np.cumsum(ordered[::-1])[::-1][:n]
    return np.minimum(shares * scales[np.argmax(scales * ordered[:n] <= 1 + _LEAST_SHARE)], 1)


def _systematic_sample(
    chances: np.ndarray, order: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `n` rows, each with its chance, that are stratified by `order` and then shuffled."""
    places = np.cumsum(chances[order]).searchsorted(np.arange(n) + rng.random())
    return rng.permutation(order[places.clip(max=len(order) - 1)])


def _shell_weights(pool: CandidatePool, shares: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """Return the log of a draw's mean weight around each of the levels that have these tails."""
    order = np.argsort(-pool.scores, kind="stable")
    log_tails = np.logaddexp.accumulate(pool.log_weights[order])
    totals = np.append(0, np.cumsum(shares[order]))
    inner, outer = (log_tails.searchsorted(log_p + side * _SHELL) for side in (-1, 1))
    log_masses = log_p + np.log(np.exp((-log_p).clip(max=_SHELL)) - math.exp(-_SHELL))
    return log_masses - np.log(totals[outer] - totals[inner] + _LEAST_SHARE)
