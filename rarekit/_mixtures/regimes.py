"""An importance density for traces: a mixture of hidden Markov chains over a call's draws.

A chain passes through a few regimes in turn, such as before, during and after a burst of arrivals.
A regime tilts all the draws of a site alike, unless the blocks of its arrays differ. Each draw's
density depends only on the earlier draws, so the likelihood ratio is exact for any number of them.

The best density has `q / p = 1 / P(event)` throughout the event. So a regime may also learn to end
once the ratio so far is large, much as a random walk is best tilted only until it crosses.
"""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import special

from rarekit._mixtures import regime_loops
from rarekit._mixtures.regime_loops import BINS_PER_UNIT, N_BINS, REACH
from rarekit._numerics import log_mixture
from rarekit._simulators.sites import Site
from rarekit._simulators.traces import N_BLOCKS, Traces, blocks_of
from rarekit._storage.tags import stored

CENTRES = (np.arange(N_BINS) + 0.5) / BINS_PER_UNIT - REACH
_LOWER = np.diff(special.ndtr(CENTRES[: N_BINS // 2] + 0.5 / BINS_PER_UNIT), prepend=0)
MASSES = np.concatenate([_LOWER, _LOWER[::-1]])  # of the standard normal, in each bin
_UNKNOWN = np.zeros(N_BLOCKS, int)


def binned(traces: Traces, columns: np.ndarray) -> tuple[Any, ...]:
    """Return traces as the loops take them, for a density with these `columns`."""
    bins = np.floor((traces.normals + REACH) * BINS_PER_UNIT).clip(0, N_BINS - 1).astype(int)
    own = columns.take(np.minimum(traces.blocks, columns.size - 1))
    return traces.offsets, own, bins, int(traces.lengths.max())


@stored("regime-density")
@dataclass(frozen=True)
class RegimeDensity:
    """The density `q`, as its ratio to the standard normal `p`, which is constant within bins.

    Each block of a site has a column in the arrays. Column 0 stands for all that are not known.
    """

    labels: list[str]
    columns: np.ndarray  # by label and block, with a last row of zeros
    shares: np.ndarray  # by chain
    starts: np.ndarray  # by chain and regime
    hazards: np.ndarray  # by chain, regime and column: the chance of passing on before such a draw
    factors: np.ndarray  # on those, by chain, regime and bin of the log ratio so far
    tilts: np.ndarray  # by chain, regime and column: the row of `ratios`
    ratios: np.ndarray  # by tilt and bin; the first row is all ones
    least_hazard: float

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def chains(self) -> tuple[Any, ...]:
        return self.starts, self.hazards, self.factors, self.tilts, self.ratios, self.least_hazard

    def log_ratios(self, states: np.ndarray) -> np.ndarray:
        """Return `log(q / p)` of each trace."""
        if not len(states):
            return np.empty(0)
        traces = binned(Traces.of(states, self.labels), self.columns)
        return log_mixture(regime_loops.log_ratios(traces, self.chains), self.shares)

    def extended(self, labels: list[str], columns: np.ndarray) -> Self:
        """Take on more labels and columns after its own. The new columns begin as copies of 0."""
        old = np.arange(columns.max() + 1)
        old[self.columns.max() + 1 :] = 0
        hazards, tilts = self.hazards.take(old, 2), self.tilts.take(old, 2)
        return replace(self, labels=labels, columns=columns, hazards=hazards, tilts=tilts)

    @classmethod
    def mixing(cls, densities: list[Self]) -> Self:
        """Return the even mixture of densities, each of which extends those before it."""
        parts = [
            density.extended(densities[-1].labels, densities[-1].columns) for density in densities
        ]
        firsts = np.cumsum([0, *(len(part.ratios) for part in parts[:-1])])
        return cls(
            parts[-1].labels,
            parts[-1].columns,
            np.concatenate([part.shares for part in parts]) / len(parts),
            np.concatenate([part.starts for part in parts]),
            np.concatenate([part.hazards for part in parts]),
            np.concatenate([part.factors for part in parts]),
            np.concatenate([part.tilts + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.ratios for part in parts]),
            min(part.least_hazard for part in parts),
        )

    def sampler(self, seed: int) -> "_Sampler":
        starts, columns, arrays = self._for_sampling
        state = regime_loops.begin(seed, starts)
        return _Sampler(state, np.append(self.starts[state[0]], (0.0, 0.0)), columns, arrays)

    @functools.cached_property
    def _for_sampling(self) -> tuple[np.ndarray, dict[str, np.ndarray], tuple[np.ndarray, ...]]:
        columns = dict(zip(self.labels, self.columns[:-1], strict=True))
        arrays = (self.ratios * MASSES).cumsum(axis=1), *self.chains
        return (self.shares[:, None] * self.starts).cumsum(), columns, arrays


@dataclass(slots=True)
class _Sampler:
    """Makes the draws of one call."""

    state: np.ndarray
    filter: np.ndarray
    columns: dict[str, np.ndarray]
    arrays: tuple[np.ndarray, ...]

    def one(self, site: Site) -> float:
        column = self.columns.get(site.label, _UNKNOWN).item(0)
        return regime_loops.draw(self.state, self.filter, column, *self.arrays)

    def many(self, site: Site, n: int) -> np.ndarray:
        columns = self.columns.get(site.label, _UNKNOWN).take(blocks_of(n))
        return regime_loops.draws(self.state, self.filter, columns, *self.arrays)
