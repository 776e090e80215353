"""The second opinion: samples of the event from a method that needs no list of failure modes.

An importance sample can't show a mode that it never reaches. So the event is split in two: where
its draws are denser than these samples, and where they are not. The second part is measured by
both. Either method errs far more often low than high, so the larger one counts, with both errors.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rarekit._annealing import FEW_FOUNDERS
from rarekit._importance.densities.multiple import MultipleDensity
from rarekit._modes.cut_sets import CutSets
from rarekit._numerics import effective_size, log_sum
from rarekit.extending import Outcome, Particles, stored

_N_SPLITTING = 20  # independent draws, that the samples of a short splitting run count as
_FEW_FAMILIES, _FAR_LOW = 3.0, math.log(30)  # with fewer, annealing can be so much too low
_UNSEEN_WEIGHT = 3.0  # times the heaviest sample's weight as a draw: what an unseen family may have


class Supplement(NamedTuple):
    """What samples add to an importance sample, with a row for each of their families."""

    scores: np.ndarray = np.empty(0)
    log_probabilities: np.ndarray = np.empty(0)
    log_error: float = -math.inf  # the standard error of their sum
    is_reached: bool = True  # whether the draws are far denser than the samples, at all of those


@stored("remainder")
@dataclass
class Remainder:
    """Samples of the event, or of what the `listed` cut sets leave of it."""

    samples: Particles
    families: np.ndarray  # each sample's lineage; lineages are nearly independent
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
        """Chains that stray from the density are likely to be kin, so they count as one family."""
        return cls(samples, np.zeros(len(samples), int), _N_SPLITTING, log_p)

    def are_heavy(self, states: np.ndarray, log_weights: np.ndarray, n_drawn: float) -> np.ndarray:
        """Return which states weigh more, among so many draws, than one of the samples does."""
        is_heavy = log_weights > self._log_each + math.log(n_drawn)
        if self.listed is not None:
            is_heavy[is_heavy] = ~self.listed.contain(states[is_heavy])
        return is_heavy

    def supplement(self, density: MultipleDensity, n_drawn: float, log_found: float) -> Supplement:
        """Return what the samples add, where so many draws are heavy and gave `log_found`.

        The error counts one family more than was seen; less of one, if no sample is nearly heavy.
        """
        states = self.samples.states
        log_weights = density.log_weights(states)
        rows = np.flatnonzero(self.are_heavy(states, log_weights, n_drawn))
        _, firsts, sizes = np.unique(self.families[rows], return_index=True, return_counts=True)
        logs = self.log_p + np.log(sizes / len(states))
        log_unseen = min(self._log_each, log_weights.max() + math.log(_UNSEEN_WEIGHT / n_drawn))
        log_error = float(np.logaddexp.reduce(2 * logs, initial=2 * log_unseen)) / 2
        is_reached = bool(log_unseen < self._log_each)
        if (log_part := log_sum(logs)) <= log_found:
            return Supplement(log_error=log_error, is_reached=is_reached)
        logs += math.log(-math.expm1(log_found - log_part))
        return Supplement(self.samples.scores[rows[firsts]], logs, log_error, is_reached)

    def is_doubtful(self, log_error: float, is_complete: bool) -> bool:
        """Where the search for cut sets was cut short, it must be an estimate in its own right."""
        return self.may_hide(log_error) or (not is_complete and self.n_effective < FEW_FOUNDERS)

    def may_hide(self, log_error: float) -> bool:
        """Return whether it rests on so few families that it may hide an error of this size."""
        return self.n_effective < _FEW_FAMILIES and self.log_p + _FAR_LOW > log_error

    @property
    def _log_each(self) -> float:
        """The log probability that one independent sample stands for."""
        return self.log_p - math.log(self.n_effective)
