"""A simulator's state, as `bytes`: a trace, or an edit of one that has yet to run."""

import functools
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

_HEADER = struct.Struct("<Q4I")  # an edit's four numbers, and the length of the trace
_NORMAL, _SITE = np.dtype("<f8"), np.dtype("<u2")
DRAW_BYTES = _NORMAL.itemsize + _SITE.itemsize
N_BLOCKS = 16  # into which an array of draws is cut, since its elements may play different parts


class Edit(NamedTuple):
    """How a call reads a trace.

    It takes the first `n_kept` normals in order, and then `n_fresh` new ones. The next `n_dropped`
    of the trace are lost. Each site then takes what the trace has left for it, and then new ones.
    """

    seed: int  # of the new normals
    n_kept: int = 0
    n_dropped: int = 0
    n_fresh: int = 0


class Trace(NamedTuple):
    """The normals that a call has read, in order, with the site of each and its block there."""

    normals: np.ndarray
    blocks: np.ndarray  # `N_BLOCKS` times the site, plus the block
    labels: tuple[str, ...]

    @property
    def sites(self) -> np.ndarray:
        """Indices into `labels`."""
        return self.blocks // N_BLOCKS

    @classmethod
    def of(cls, state: bytes) -> Self:
        n, start = length_of(state), _HEADER.size
        normals = np.frombuffer(state, _NORMAL, n, start)
        blocks = np.frombuffer(state, _SITE, n, start + normals.nbytes)
        return cls(normals, blocks, _labels(state[start + DRAW_BYTES * n :]))


@functools.lru_cache(maxsize=64)
def blocks_of(n: int) -> np.ndarray:
    """Return the block of each element of an array."""
    return (np.arange(n) * N_BLOCKS // max(n, N_BLOCKS)).astype(_SITE)


def packed(normals: Any, blocks: Any, labels: list[str]) -> bytes:
    """Return the state that replays these draws."""
    header = _HEADER.pack(0, len(normals), 0, 0, len(normals))
    return b"".join([header, normals, blocks, "\n".join(labels).encode(errors="replace")])


def edited(state: bytes, edit: Edit, normals: np.ndarray | None = None) -> bytes:
    """Return a state that reads a trace as `edit` says, with other `normals` if they are given."""
    header = _HEADER.pack(*edit, length_of(state))
    changed = b"" if normals is None else normals.tobytes()
    return header + changed + state[len(header) + len(changed) :]


def edit_of(state: bytes) -> Edit:
    return Edit(*_HEADER.unpack_from(state)[:-1])


def length_of(state: bytes) -> int:
    return _HEADER.unpack_from(state)[-1]


def blank_states(n: int, rng: np.random.Generator) -> np.ndarray:
    """Return states all of whose draws are yet to be made."""
    return as_states([_HEADER.pack(seed, 0, 0, 0, 0) for seed in new_seeds(n, rng)])


def new_seeds(n: int, rng: np.random.Generator) -> list[int]:
    return rng.integers(1 << 63, size=n).tolist()


def as_states(states: list[bytes]) -> np.ndarray:
    return np.fromiter(states, object, len(states))


def as_samples(states: np.ndarray) -> np.ndarray:
    """Return the normals of each trace as a row, which NaN fills to the longest one's length."""
    samples = np.full((len(states), max(map(length_of, states), default=0)), np.nan)
    for row, state in zip(samples, states, strict=True):
        row[: length_of(state)] = Trace.of(state).normals
    return samples


@dataclass(frozen=True)
class Traces:
    """Many traces end to end: trace `i` is `offsets[i] : offsets[i + 1]` of the other arrays."""

    offsets: np.ndarray
    normals: np.ndarray
    blocks: np.ndarray  # as in a `Trace`
    labels: list[str]

    @classmethod
    def of(cls, states: Any, known: Any = ()) -> Self:
        """The labels begin with those that are `known`."""
        numbers = {label: k for k, label in enumerate(known)}

        @functools.cache
        def renumbered(labels: tuple[str, ...]) -> np.ndarray:
            sites = np.array([numbers.setdefault(label, len(numbers)) for label in labels], int)
            return np.add.outer(N_BLOCKS * sites, np.arange(N_BLOCKS)).ravel()

        traces = list(map(Trace.of, states))
        blocks = [renumbered(trace.labels).take(trace.blocks) for trace in traces]
        normals = np.concatenate([[], *(trace.normals for trace in traces)])
        offsets = np.cumsum([0, *map(len, blocks)])
        return cls(offsets, normals, np.concatenate([np.empty(0, int), *blocks]), list(numbers))

    @property
    def sites(self) -> np.ndarray:
        return self.blocks // N_BLOCKS

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def owners(self) -> np.ndarray:
        """The trace of each draw."""
        return np.arange(len(self.offsets) - 1).repeat(self.lengths)


@functools.lru_cache(maxsize=4096)
def _labels(text: bytes) -> tuple[str, ...]:
    return tuple(text.decode().split("\n")) if text else ()
