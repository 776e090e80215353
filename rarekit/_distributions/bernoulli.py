"""Independent bits."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from scipy import special

from rarekit._distributions.bit_lists import BitLists, list_sizes
from rarekit._distributions.inputs import KnownInputs, default_names
from rarekit._numerics import TINY, draw_key
from rarekit._storage.tags import stored
from rarekit.validation import check_flag

_MOST_DENSE = 1000  # sparse bits that are held as dense rows, which cost little up to here
_LIST_BYTES = 50  # of a `bytes` object and its pointer, beside its content
_EVENT_BITS = 10  # that an event may set beyond the usual number, for planning the memory
_BLOCK = 1 << 20  # bits drawn at once, as a uniform takes eight times the memory of a bit
_BIN_WIDTH = 1e-3  # of log odds; a sum over such bins errs by under 1e-7 for each bit that is set


class RateTable(NamedTuple):
    """A table from which rare bits are drawn, at a cost that follows the number found.

    Bit `i` owns the interval from `edges[i]` to `edges[i + 1]`, of length `-log(1 - q)`, where `q`
    is the probability of its unusual value. A Poisson process of intensity 1 hits the interval with
    just that probability.
    """

    edges: np.ndarray
    guide: np.ndarray  # for each of `dim` equal cells, the bit from which to search it

    def hit(self, intensities: np.ndarray, rng: np.random.Generator) -> BitLists:
        """For each intensity, list the bits that a Poisson process hits."""
        from rarekit._distributions.bit_loops import poisson_lists

        return BitLists(*poisson_lists(self.edges, self.guide, intensities, draw_key(rng)))


class Bernoulli(KnownInputs):
    """Independent bits, such as the failures of components.

    Parameters
    ----------
    p : array-like of shape (dim,), dict or pandas Series
        The probability that each bit is 1. The keys of a dict or a Series name the bits.
    dtype : data type, default=int
        The type of the array that the score gets.
    sparse : bool, default=False
        Whether the score gets a `scipy.sparse.csr_array`, and `samples_` is one. Time and memory
        then follow the number of bits that are 1. Past 1,000 sparse bits, there is no search for
        failure modes.

    Attributes
    ----------
    dim : int
        The number of bits.
    p : ndarray of shape (dim,)
        The probabilities.

    See Also
    --------
    NoiseAnnealing : An estimator for many rare bits.
    BitExchange : The kernel for them.

    Examples
    --------
    >>> import numpy as np, rarekit as rk
    >>> rk.Bernoulli({"pump": 1e-3, "valve": 2e-4}).names
    ['pump', 'valve']
    >>> rk.Bernoulli(np.full(10**6, 2e-5), sparse=True).sample(3, np.random.default_rng(0)).shape
    (3, 1000000)
    """

    sparse = False
    _names: list[str] | None = None

    def __init__(self, p: Any, dtype: Any = int, *, sparse: bool = False) -> None:
        is_named = hasattr(p, "keys")
        given = np.atleast_1d(list(p.values()) if isinstance(p, Mapping) else p)
        is_vector = given.ndim == 1 and given.size and given.dtype.kind in "fiu"
        if not (is_vector and ((given >= 0) & (given <= 1)).all()):
            raise ValueError(
                f"p must be a 1-D array or a dict of probabilities in [0, 1], got {p!r:.200}"
            )
        self.p, self.dim, self.dtype = given.astype(float), given.size, np.dtype(dtype)
        self.sparse = check_flag("sparse", sparse)
        if sparse and (self.dtype.kind not in "fiub" or self.dtype == np.float16):
            raise ValueError(f"dtype must be one that a sparse array can hold, got {self.dtype}")
        if is_named and type(p.keys()).__name__ != "RangeIndex":  # a Series with no labels
            self._names = list(map(str, p.keys()))
            if len(set(self._names)) < self.dim:
                raise ValueError("p must give each bit a different name")

    def __repr__(self) -> str:
        chances = np.array2string(self.p, threshold=6, separator=", ")
        return f"Bernoulli({chances}{', sparse=True' * self.sparse})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tables, which are quicker to build than to send."""
        return {name: item for name, item in vars(self).items() if not _is_cached(name)}

    @property
    def names(self) -> Any:
        """The name of each bit: a list, or for many sparse bits a sequence that acts as one."""
        if self._names is None:
            return DefaultNames(self.dim) if self._is_listed else default_names(self.dim)
        return list(self._names)

    @property
    def _is_listed(self) -> bool:
        """Whether a state is the packed list of its 1 bits, and not a row of `uint8`."""
        return self.sparse and self.dim > _MOST_DENSE

    @property
    def _state_bytes(self) -> int:
        """The size of a state, with room for the further bits that an event sets."""
        if not self._is_listed:
            return self.dim
        n_set = len(self._usual_ones) + self._rates.edges[-1] + _EVENT_BITS
        return _LIST_BYTES + 8 * math.ceil(n_set)

    @property
    def _discrete_columns(self) -> list[int]:
        return list(range(self.dim))

    @cached_property
    def _usual(self) -> np.ndarray:
        """The likelier value of each bit."""
        return (self.p > 0.5).view(np.uint8)

    @cached_property
    def _usual_ones(self) -> np.ndarray:
        return np.flatnonzero(self._usual)

    @cached_property
    def _rates(self) -> RateTable:
        from rarekit._distributions.bit_loops import rate_table

        return RateTable(*rate_table(self.p))

    @cached_property
    def _odds_bins(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the bits that are usually 0, and 1: `_binned` odds of the other value."""
        return [_binned(self.p[self._usual == 0]), _binned(1 - self.p[self._usual_ones])]

    def _with_chances(self, p: np.ndarray) -> Self:
        """Return bits with other probabilities, whose states are held in the same way."""
        twin = copy.copy(self)  # without the tables
        twin.p = np.asarray(p, float)
        return twin

    def _described(self) -> Any:
        return Descriptions(self.names, self.p)

    def _draw_states(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self._is_listed:
            return self._draw_by_lists(n, rng)
        states, block = np.empty((n, self.dim), np.uint8), max(1, _BLOCK // self.dim)
        for start in range(0, n, block):
            rows = states[start : start + block]
            rows[:] = rng.random(rows.shape) < self.p
        return states

    def _draw_by_lists(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw states, with one random number for each bit that is off its usual value."""
        return self._from_lists(self._against_usual(self._rates.hit(np.ones(n), rng)))

    def _redraw(self, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(columns.shape) < self.p[columns]).view(np.uint8)

    def _to_user(self, states: np.ndarray) -> Any:
        return self._as_csr(states) if self.sparse else states.astype(self.dtype)

    def _as_csr(self, states: np.ndarray) -> scipy.sparse.csr_array:
        return BitLists.of_states(states).to_csr(self.dim, self.dtype)

    def _from_csr(self, matrix: Any) -> np.ndarray:
        return self._from_lists(BitLists.of_matrix(matrix))

    def _from_lists(self, ones: BitLists) -> np.ndarray:
        return ones.packed() if self._is_listed else ones.to_dense(self.dim)

    def _against_usual(self, lists: BitLists) -> BitLists:
        """Turn lists of the 1 bits into lists of those off their usual value, or back."""
        if not len(self._usual_ones):
            return lists
        return lists ^ BitLists.repeated(self._usual_ones, len(lists))

    def _unusual(self, states: np.ndarray) -> BitLists:
        """List the bits of each state that are off their usual value."""
        if self._is_listed:
            return self._against_usual(BitLists.of_states(states))
        return BitLists.of_differences(states, self._usual)

    def _unusual_chances(self, columns: np.ndarray) -> np.ndarray:
        return np.minimum(self.p[columns], 1 - self.p[columns])

    def _n_ones(self, states: np.ndarray) -> np.ndarray:
        return list_sizes(states) if self._is_listed else states.sum(axis=1, dtype=np.int32)

    def _flipped(self, states: np.ndarray, flips: BitLists) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that have bits to flip, and their new states."""
        rows = np.flatnonzero(sizes := flips.sizes)
        if self._is_listed:
            return rows, (BitLists.of_states(states) ^ flips).packed(rows)
        changed = states.take(rows, axis=0)
        changed[np.arange(len(rows)).repeat(sizes[rows]), flips.columns] ^= 1
        return rows, changed

    def _divergences(self, states: np.ndarray) -> tuple[np.ndarray, int]:
        """Return each bit's Kullback-Leibler divergence in these states, and the likeliest row."""
        unusual = self._unusual(states)
        seen, places, counts = np.unique(unusual.columns, return_inverse=True, return_counts=True)
        shares, chances = counts / len(states), self._unusual_chances(seen)
        found = np.diff(self._rates.edges)  # which is right for the bits that stay usual
        found[seen] = special.rel_entr(shares, chances) + special.rel_entr(1 - shares, 1 - chances)
        log_odds = special.logit(chances.clip(TINY))[places]
        return found, int(np.bincount(unusual.rows, log_odds, len(states)).argmax())


def are_fair(bits: Bernoulli) -> bool:
    """Return whether no bit has an unlikely value, which leaves nothing to aim at or to anneal."""
    return bool(((bits.p == 0.5) | (bits.p == 0) | (bits.p == 1)).all())


def _binned(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the bits that can change by their odds; return each group's size and log odds."""
    log_odds = np.log((chances / (1 - chances))[chances > 0])
    bins = (log_odds / -_BIN_WIDTH).astype(np.intp)
    sizes, sums = np.bincount(bins), np.bincount(bins, log_odds)
    return sizes[sizes > 0], sums[sizes > 0] / sizes[sizes > 0]


def _is_cached(name: str) -> bool:
    return isinstance(getattr(Bernoulli, name, None), cached_property)


@stored("default-names")
@dataclass(frozen=True, eq=False)
class DefaultNames(Sequence):
    """The names x0, x1, ..., each made when it is asked for."""

    dim: int

    def __len__(self) -> int:
        return self.dim

    def __getitem__(self, index: Any) -> Any:
        found = range(self.dim)[index]
        return [f"x{column}" for column in found] if isinstance(found, range) else f"x{found}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self[:] == list(other)


@stored("bit-descriptions")
@dataclass(frozen=True)
class Descriptions(Sequence):
    """Each bit's name, distribution, mean and standard deviation, made when it is asked for."""

    names: Sequence[str]
    p: np.ndarray

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, index: Any) -> Any:
        p = float(self.p[index])
        return self.names[index], f"bernoulli({p:.4g})", p, math.sqrt(p * (1 - p))
