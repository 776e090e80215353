"""The second opinion: samples of the event from a method that needs no list of failure modes.

Weighted draws can't show a mode that they never reach. So the event is split, by the maximum
heuristic of multiple importance sampling: where the draws are denser than these samples, the draws
count, and elsewhere the samples do. The estimate then covers both parts, with both their errors.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rarekit._numerics import effective_size
from rarekit._scouting.cut_sets import CutSets
from rarekit.extending import Outcome, Particles, stored

_N_SPLITTING = 20  # independent draws, that the samples of a short splitting run count as
_AMPLE_LEAD = 3.0  # times the heaviest sample's weight as a draw: what an unseen family may have


class Part(NamedTuple):
    """The part of the event that is left to the samples, with a row for each of their families.

    Its variance counts one family more than was seen, unless all the samples lie where the weighted
    draws are far denser.
    """

    scores: np.ndarray = np.empty(0)
    log_probabilities: np.ndarray = np.empty(0)
    log_unseen: float = -math.inf

    @property
    def log_error(self) -> float:
        logs = 2 * self.log_probabilities
        return float(np.logaddexp.reduce(logs, initial=2 * self.log_unseen)) / 2


@stored("remainder")
@dataclass
class Remainder:
    """Samples of the event, or of what the `listed` cut sets leave of it."""

    samples: Particles
    families: np.ndarray  # samples of different ones are nearly independent
    n_effective: float
    log_p: float
    listed: CutSets | None = None

    @classmethod
    def of_annealing(cls, outcome: Outcome, level: float, listed: CutSets | None = None) -> Self:
        samples, families = outcome.samples, outcome.families
        families = np.arange(len(samples)) if families is None else families
        n_effective = effective_size(np.bincount(families))
        return cls(samples, families, n_effective, outcome.tail.at(level).log_value, listed)

    @classmethod
    def of_splitting(cls, samples: Particles, log_p: float) -> Self:
        """Chains that stray from a proposal are likely to be kin, so they count as one family."""
        return cls(samples, np.zeros(len(samples), int), _N_SPLITTING, log_p)

    def takes_over(self, states: np.ndarray, log_weights: np.ndarray, n_drawn: float) -> np.ndarray:
        """Return which states weigh more, among so many draws, than one of the samples does."""
        is_heavy = log_weights > self._log_each + math.log(n_drawn)
        if self.listed is not None:
            is_heavy[is_heavy] = ~self.listed.contain(states[is_heavy])
        return is_heavy

    def part(self, proposal: Any, n_drawn: float) -> Part:
        """Return what these samples add to so many draws from the proposal."""
        states = self.samples.states
        log_weights = proposal.log_weights(states)
        rows = np.flatnonzero(self.takes_over(states, log_weights, n_drawn))
        _, firsts, sizes = np.unique(self.families[rows], return_index=True, return_counts=True)
        log_unseen = min(self._log_each, log_weights.max() - math.log(n_drawn / _AMPLE_LEAD))
        log_shares = np.log(sizes / len(states))
        return Part(self.samples.scores[rows[firsts]], self.log_p + log_shares, log_unseen)

    @property
    def _log_each(self) -> float:
        """The log probability that one independent sample stands for."""
        return self.log_p - math.log(self.n_effective)
