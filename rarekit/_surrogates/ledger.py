"""Every evaluation of a run, and what the surrogate expected of each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit.extending import Target, stacked, stored
from rarekit.problems._goal import LOWEST_SCORE


@stored("ledger")
@dataclass
class Ledger:
    """Arrays with one row an evaluation; those that the user gave come first."""

    states: np.ndarray
    inputs: np.ndarray  # in the user's units
    parts: np.ndarray  # oriented, a column for each part that is learnt; NaN where it failed
    foreseen: np.ndarray  # the surrogate's score before the run; -inf if there was none
    n_given: int = 0
    is_whole: bool = True  # whether the one column is the score itself
    names: tuple[str | None, ...] = ()  # of a system's parts

    @classmethod
    def empty(cls, target: Target) -> Self:
        states = np.empty((0, target.problem.inputs.dim))
        inputs = np.empty((0, len(target.problem.inputs.names)))
        return cls(states, inputs, np.empty((0, 1)), np.empty(0), is_whole=not target.is_system)

    @classmethod
    def join(cls, ledgers: list[Self]) -> Self:
        """Return the runs of several replicates, with those that were given only once."""
        [first, *_], starts = ledgers, [0] + [other.n_given for other in ledgers[1:]]
        pairs = list(zip(ledgers, starts, strict=True))
        states, inputs, parts, foreseen = (
            [getattr(ledger, name)[start:] for ledger, start in pairs]
            for name in ("states", "inputs", "parts", "foreseen")
        )
        columns = np.vstack(states), np.vstack(inputs), stacked(parts), np.concatenate(foreseen)
        return cls(*columns, first.n_given, first.is_whole, first.names)

    def __len__(self) -> int:
        return len(self.states)

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.parts).any(axis=1)

    def evaluate(self, states: np.ndarray, foreseen: np.ndarray, target: Target) -> None:
        """Where failures are expected, each row gets its own call, lest one spoil a batch."""
        is_apart = target.problem.on_error != "raise" or bool(self.failed[self.n_given :].any())
        parts, names = target.examine(states, is_apart)
        if names and self.is_whole:
            parts = combined(parts, target)[:, None]
        elif names and self.parts.shape[1] > 1 and names != self.names:
            self._align(names)
        self.parts = stacked([self.parts, parts])
        self.states = np.concatenate([self.states, states])
        self.inputs = np.concatenate([self.inputs, target.to_user(states)])
        self.foreseen, self.names = np.append(self.foreseen, foreseen), names or self.names

    def _align(self, names: tuple[str | None, ...]) -> None:
        """Put the columns that the user gave in the order of the system's parts."""
        is_named = bool(self.names) and all(names)
        if self.parts.shape[1] != len(names) or (is_named and set(names) != set(self.names)):
            raise ValueError(
                f"evaluated: y has the columns {list(self.names) or self.parts.shape[1]}, but the "
                f"system has the parts {list(names) if all(names) else len(names)}"
            )
        if is_named:
            self.parts = self.parts[:, [self.names.index(name) for name in names]]

    def take(self, rows: np.ndarray) -> Self:
        columns = self.states[rows], self.inputs[rows], self.parts[rows], self.foreseen[rows]
        return type(self)(*columns, self.n_given, self.is_whole, self.names)

    def values(self, target: Target) -> np.ndarray:
        """Return the oriented scores; NaN where the run failed."""
        return combined(self.parts, target) if self.parts.shape[1] > 1 else self.parts[:, 0]

    def scores(self, target: Target) -> np.ndarray:
        """Return the oriented scores, with failures counted as the problem says."""
        on_failure = np.inf if target.problem.on_error == "event" else LOWEST_SCORE
        return np.where(self.failed, on_failure, self.values(target))


def combined(parts: np.ndarray, target: Target) -> np.ndarray:
    """Return a system's oriented score from its parts'."""
    return target.goal.sign * target.problem.score.combine(target.goal.sign * parts)
