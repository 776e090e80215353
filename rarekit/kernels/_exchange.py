"""The move for bits that are rarely off their usual value."""

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._laws.inputs import Bernoulli
from rarekit._storage.tags import stored
from rarekit.kernels._base import Kernel

_EXCHANGE_SHARE = 0.3  # of the moves; the others change the count, which is what levels measure


@stored("bit-exchange")
class BitExchange(Kernel):
    """Trade one failed bit for another, or draw a share of the bits again.

    The default for `Bernoulli` inputs that are mostly near 0 or 1. There a fresh draw almost always
    mends a bit, so the share is kept near one over the number of failed bits.
    """

    def prepare(self, target: Target) -> None:
        inputs = getattr(target.problem, "inputs", None)
        if not isinstance(inputs, Bernoulli):
            raise ValueError(
                f"kernel=BitExchange needs Bernoulli inputs, unlike {target.problem!r}"
            )
        self._usual, self._chances = inputs.p > 0.5, np.minimum(inputs.p, 1 - inputs.p)
        self._share = 0.5

    def adapt(self, particles: Particles, rng: np.random.Generator) -> None:
        n_failed = np.count_nonzero(particles.states != self._usual) / len(particles)
        self._share = 1 / (1 + n_failed)

    def default_n_steps(self) -> int:
        return 30

    def propose(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        failed = x != self._usual
        exchanges = rng.random(len(x)) < _EXCHANGE_SHARE
        self._exchange(failed, np.flatnonzero(exchanges), rng)
        self._refresh(failed, np.flatnonzero(~exchanges), rng)
        return (failed != self._usual).view(np.uint8)

    def _exchange(self, failed: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Mend any failed bit, and fail one chosen by its odds: that is reversible as it stands."""
        owners, columns = np.nonzero(failed[rows])
        counts = np.bincount(owners, minlength=len(rows))
        firsts, rows = (np.cumsum(counts) - counts)[counts > 0], rows[counts > 0]
        mended = columns[firsts + rng.integers(counts[counts > 0])]
        broken = _choose(self._chances / (1 - self._chances), len(rows), rng)
        is_free = ~failed[rows, broken]
        failed[rows[is_free], mended[is_free]] = False
        failed[rows[is_free], broken[is_free]] = True

    def _refresh(self, failed: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Draw each bit again with one chance, visiting only those that change."""
        owners, columns = np.nonzero(failed[rows])
        mends = rng.random(len(owners)) < self._share * (1 - self._chances[columns])
        rates = -np.log1p(-self._share * self._chances)
        n_hits = rng.poisson(len(rows) * rates.sum())
        failed[rng.choice(rows, n_hits), _choose(rates, n_hits, rng)] = True
        failed[rows[owners[mends]], columns[mends]] = False


def _choose(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights)
    return cumulative.searchsorted(rng.random(n) * cumulative[-1], "right") % len(weights)
