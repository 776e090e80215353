"""Crossing an atom of the score: draw on it until enough draws lie above it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.random import Generator

from rarekit.extending import AnyTail, Particles

_TOTAL_PATIENCE = 10  # the draws that one atom may take, in units of `patience`
_HOPED_SUCCESSES = 0.1  # stands for none, so that batches grow tenfold until the first
_LEAST_SUCCESSES = 10  # of a crossing that is cut short; its jump ratio is then known to a third


class TieExtras(TypedDict):
    """What a run that counts ties adds to its outcome."""

    atoms: np.ndarray  # in the user's units
    jump_ratios: np.ndarray
    n_iterations: int
    poisson_tail: AnyTail | None  # from the pure Poisson count of non-strict walks


@dataclass
class AtomCrossing:
    """Negative binomial sampling on an atom: draws at or above it, until enough are above.

    With `K` successes in `n` draws, `(K - 1) / (n - 1)` estimates the jump ratio without bias.
    """

    successes: Particles
    parents: np.ndarray  # the chain of each success
    n_chain_draws: np.ndarray  # how many draws each chain gave
    positions: np.ndarray  # the index of each success among all draws
    stopped_on_success: bool

    @property
    def n_draws(self) -> int:
        return int(self.n_chain_draws.sum())

    @property
    def ratio(self) -> float:
        """The unbiased estimate of P(score > atom) / P(score >= atom)."""
        n_last = int(self.stopped_on_success)
        return (len(self.successes) - n_last) / (self.n_draws - n_last)

    @property
    def variance(self) -> float:
        """The variance of the ratio's log, were the draws independent."""
        return (1 - self.ratio) / len(self.successes)


def cross(
    population: Particles,
    atom: float,
    n_needed: int,
    patience: int,
    move: Callable,
    rng: Generator,
    allowance: float = math.inf,
) -> AtomCrossing:
    """Run chains from `population`, which lies at or above `atom`, and keep the successes.

    The population itself gives the first draws. A chain goes on from its last draw, tie or
    success, so that all draws have one distribution. `move` returns whether they are stuck. Past
    an `allowance` of draws, a few successes will do.
    """
    n, order = len(population), rng.permutation(len(population))
    chains = batch = population.take(order)
    rows = np.arange(n)
    found: list[Particles] = []
    positions, n_found, n_draws, last_success = [], 0, 0, 0
    while True:
        hits = np.flatnonzero(batch.scores > atom)[: n_needed - n_found]
        if len(hits) or not found:
            found.append(batch.take(hits))
            positions.append(n_draws + hits)
        n_found += len(hits)
        if n_found == n_needed:
            n_draws += int(hits[-1]) + 1
            break
        n_draws += len(batch)
        last_success = n_draws if len(hits) else last_success
        if n_draws - last_success >= patience or n_draws >= _TOTAL_PATIENCE * patience:
            break
        if n_draws >= allowance and n_found >= _LEAST_SUCCESSES:
            break
        n_next = math.ceil((n_needed - n_found) * n_draws / max(n_found, _HOPED_SUCCESSES))
        if n_next >= n and n_draws % n == 0:
            batch = chains
            if move(batch) and not n_found:
                break
        else:
            rows = (n_draws + np.arange(min(n_next, n))) % n
            batch = chains.take(rows)
            move(batch)
            chains.update(rows, batch.states, batch.scores)
    n_chain_draws = np.empty(n, dtype=np.int64)
    n_chain_draws[order] = n_draws // n + (np.arange(n) < n_draws % n)
    places = np.concatenate(positions)
    successes, parents = Particles.join(found), order[places % n]
    return AtomCrossing(successes, parents, n_chain_draws, places, n_found == n_needed)
