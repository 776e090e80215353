"""The p-values of enrichment scores that too few plain random sets reach."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import rarekit as rk
from rarekit_permutation._distributions import SparseSubsets
from rarekit_permutation._genes import TIES, problem_of
from rarekit_permutation._pvalues import (
    LIMITS,
    SOUND_ERROR,
    bounded,
    counted,
    doubts_of,
    logs_of,
    missed,
    split,
)

if TYPE_CHECKING:
    from rarekit_permutation._gene_tilting import SampledTail
    from rarekit_permutation._rare_sign import SignedSets

_SIGN_HITS = 10  # times those that `rtol` needs, so that the share of a sign adds little error
_NEAR = math.log(0.02)  # given a rare sign; the draws for that sign cover no smaller p-value
_VARIANCE = 4.0  # of splitting, times the particles, for each unit of -log p

Answer = tuple[rk.Estimate, list[str]]


@dataclass
class FarTail:
    """Sets of one size, whose scores have one sign. They share any run of splitting."""

    weights: np.ndarray
    size: int
    scores: np.ndarray
    is_one_sided: bool
    depth: float  # a guess at -log p of the furthest
    alike: tuple[int, int]  # the random sets whose score has that sign, and all of them
    rtol: float
    deadline: float  # by the wall clock, which workers share
    rng: np.random.Generator

    def answers(self) -> list[Answer | None]:
        """Return each p-value, or None if the time ran out."""
        found: list[Answer | None] = []
        with rk.extending.muted(rk.EstimateWarning):
            for score in np.abs(self.scores).tolist():
                try:
                    found.append(self._given_sign(score - TIES))
                except TimeoutError:
                    found.append(None)
        return found

    def _given_sign(self, score: float) -> Answer:
        """Near a rare sign it is a share of that sign's draws, whose errors then cancel."""
        near = self._signed and self._signed.given_sign(score)
        if near and near.log_p > _NEAR and near.meets(self.rtol):
            return self._answer(near)
        (tail, doubts), (sign, sign_doubts) = self._tail(score), self._sign
        if near and near.error < tail.relative_error and doubts:
            return self._answer(near)
        return _ratio(tail, sign, self._log_least), doubts + sign_doubts

    def _tail(self, score: float) -> Answer:
        """Past a rare sign, splitting takes minutes, so a rough estimate by tilts stands."""
        from rarekit_permutation._gene_tilting import tilted_enrichment

        own: Any = self._problem.score
        tilted = tilted_enrichment(own, self.size, score, self.rtol, self.deadline, self.rng)
        if tilted.meets(self.rtol) or (self._signed and tilted.error < math.inf):
            return self._answer(tilted)
        return self._split_tail(score)

    def _answer(self, tail: "SampledTail") -> Answer:
        estimate = bounded(tail.log_p + LIMITS * tail.error, self._log_least, *tail[1:])
        return estimate, missed(tail.error, min(self.rtol, SOUND_ERROR))

    def _split_tail(self, score: float) -> Answer:
        model = self._model
        try:
            return model.estimate(score), doubts_of(model, self.rtol, score)
        except ValueError:  # the run fell short of it, so its own upper limit holds
            return model.estimate(), model.doubts()

    @functools.cached_property
    def _signed(self) -> "SignedSets | None":
        from rarekit_permutation._rare_sign import draw_signed

        if self._is_sign_counted:
            return None
        own: Any = self._problem.score
        return draw_signed(own.weights, self.size, self.rtol, self.deadline, self.rng)

    @functools.cached_property
    def _sign(self) -> Answer:
        if self._signed:
            return self._answer(self._signed.sign)
        if not self._is_sign_counted:
            return self._split_tail(0.0)
        logs, error = counted(*self.alike)
        return bounded(logs, self._log_least, error, 0), []

    @functools.cached_property
    def _model(self) -> rk.AdaptiveSplitting:
        variance = _VARIANCE * max(self.depth, 1)
        return split(self._problem, variance, self.size, self.rtol, self.rng, self.deadline)[0]

    @functools.cached_property
    def _problem(self) -> rk.Problem:
        furthest = float(self.scores[np.abs(self.scores).argmax()])
        return problem_of(self.weights, self.size, furthest, self.is_one_sided)

    @property
    def _is_sign_counted(self) -> bool:
        return self.alike[0] >= min(_SIGN_HITS / self.rtol**2, self.alike[1])

    @property
    def _log_least(self) -> float:
        return -SparseSubsets(len(self.weights), self.size).log_count


def _ratio(tail: rk.Estimate, sign: rk.Estimate, log_least: float) -> rk.Estimate:
    (log, low, high), (log_sign, sign_low, sign_high) = logs_of(tail), logs_of(sign)
    down = math.hypot(log - low, sign_high - log_sign)
    up = math.hypot(high - log, log_sign - sign_low)
    error = math.hypot(tail.relative_error, sign.relative_error)
    logs = log - log_sign + np.array([0, -down, up])
    return bounded(logs, log_least, error, tail.n_evaluations, tail.status)
