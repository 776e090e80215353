"""What a search for failure modes has found and spent, and its access to the score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._evaluation.target import Target
from rarekit._isolation import single_thread
from rarekit._modes.boundary import GradientSubspace, Search
from rarekit._modes.failure_modes import FailureModes
from rarekit._modes.spaces import BitSpace, NormalSpace, space_of
from rarekit._numerics import HUGE
from rarekit._results.mode import Mode
from rarekit._storage.tags import stored

_MAX_UNDEFINED = 40  # failed evaluations that are kept, to weigh their region
_JITTER = 1e-11  # relative, so that no point is evaluated twice
_LARGEST = 1e307  # that scores are cut to, so that their differences stay finite


class AllowanceSpent(Exception):
    """The search's allowance can't pay for the next batch of evaluations."""


@stored(
    "survey",
    renamed={
        "regions": "modes",
        "span": "subspace",
        "is_hopeless": "are_countless",
        "is_unswept": "was_still_finding",
    },
)
@dataclass
class SearchRecord:
    """The state of a search for the failure modes of the event `score > level`."""

    space: NormalSpace | BitSpace
    level: float
    allowance: float  # evaluations
    rng: np.random.Generator
    modes: FailureModes
    subspace: GradientSubspace
    undefined: np.ndarray  # states on which the score failed
    seeks_undefined: bool = False  # whether that is the event
    n_spent: int = 0
    is_curved: bool = False  # whether searches from near a flat mode have led back to it
    is_complete: bool = True  # until a search is given up
    are_countless: bool = False  # whether the modes are too many to list
    was_still_finding: bool = False  # whether wide draws gave new modes until the allowance ended

    @classmethod
    def of(cls, target: Target, level: float, allowance: float, rng: np.random.Generator) -> Self:
        none, space = target.draw(0, rng), space_of(target)
        assert space is not None
        subspace = GradientSubspace(none.astype(float))
        return cls(space, level, allowance, rng, FailureModes.none(none), subspace, none)

    @property
    def n_left(self) -> float:
        return self.allowance - self.n_spent

    @property
    def nearness(self) -> float:
        """The share of a flat mode's reliability index, past which a point belongs to it."""
        return self.space.nearnesses[-self.is_curved]

    def reported_modes(self, hits: np.ndarray, log_weights: Any, target: Target) -> list[Mode]:
        """Return the modes as users see them, with their shares of these weighted failures."""
        modes, shares = self.modes, np.zeros(len(self.modes))
        if len(modes) and len(hits):
            weights = np.exp(log_weights - np.max(log_weights)) * np.ones(len(hits))
            with single_thread():
                coordinates = self.space.coordinates(hits)
                owners = modes.owners(coordinates, self.space, not self.is_complete)
            shares = np.bincount(owners + 1, weights, len(modes) + 1)[1:] / weights.sum()
        return modes.reported(shares, self.space, target.to_user)


@dataclass
class LimitState:
    """The margin `score - level`, which is finite, and above 0 exactly in the event.

    Its evaluations are charged to the allowance of a search.
    """

    record: SearchRecord
    target: Target
    gradient: Callable[[np.ndarray], np.ndarray] | None = None  # of the margins, at states

    def __post_init__(self) -> None:
        level, width = self.record.level, HUGE * max(abs(self.record.level), 1)
        self._lowest = min(max(level - width, -_LARGEST), level)
        self._highest = max(min(level + width, _LARGEST), level)

    def margins(self, states: np.ndarray, is_charged: bool = True) -> np.ndarray:
        record = self.record
        self.charge(len(states), is_charged)
        if isinstance(record.space, NormalSpace):
            states = states * record.rng.uniform(1, 1 + _JITTER, (len(states), 1))
        scores, failed = self.target.probe(states)
        if record.seeks_undefined:
            return np.where(failed, 1.0, -1.0)
        if len(record.undefined) < _MAX_UNDEFINED and np.count_nonzero(failed):
            record.undefined = np.concatenate([record.undefined, states[failed]])[:_MAX_UNDEFINED]
        return self.margins_of(scores)

    def charge(self, n: int, is_charged: bool = True) -> None:
        """Count `n` evaluations; if `is_charged`, first raise if they pass the allowance."""
        if is_charged and self.record.n_spent + n > self.record.allowance:
            raise AllowanceSpent
        self.record.n_spent += n

    def margins_of(self, scores: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(scores, self._lowest), self._highest) - self.record.level

    def are_infinite(self, margins: np.ndarray) -> np.ndarray:
        return margins >= self._highest - self.record.level

    def together(self, searches: list[Search[Any]]) -> list[Any]:
        """Run searches side by side, with one batch for what they all ask."""
        results, answers = [None] * len(searches), dict.fromkeys(range(len(searches)))
        while True:
            asked = {}
            for index, answer in answers.items():
                try:
                    asked[index] = searches[index].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    results[index] = end.value
            if not asked:
                return results
            margins, start, answers = self.margins(np.concatenate([*asked.values()])), 0, {}
            for index, points in asked.items():
                answers[index], start = margins[start : start + len(points)], start + len(points)
