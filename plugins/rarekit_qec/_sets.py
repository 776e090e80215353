"""Batches of sets of faults, as the rows of a sparse matrix: drawing them, and decoding them."""

import numpy as np
from scipy import sparse

import rarekit as rk
from rarekit_qec._faults import as_matrix

_MOST_FAULTS, _MOST_SETS = 2_000_000, 1 << 16  # of a batch, which bound its memory and its time
MOST_SAMPLES = 5000  # failing sets that a fit keeps
_CERTAIN = 40.0  # a hazard that no exponential wait outlasts
_N_RECHECKED = 200  # failing sets; they show a decoder that errs at random on one in fifty


def new_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(1 << 63, dtype=np.uint64)


def largest_batch(p: np.ndarray) -> int:
    return int(min(_MOST_FAULTS / (p.sum() + 1) + 1, _MOST_SETS))


def draw(p: np.ndarray, n: int, rng: np.random.Generator) -> sparse.csr_array:
    return as_matrix(_drawn_lists(p, n, rng), len(p))


def _drawn_lists(p: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    from rarekit_qec._loops import drawn

    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-p), _CERTAIN).cumsum()
    return drawn(hazards, n, new_key(rng))


def as_sets(tuples: list[tuple[int, ...]], dim: int) -> sparse.csr_array:
    columns = np.array([fault for own in tuples for fault in own], np.int32)
    return as_matrix((np.cumsum([0, *map(len, tuples)]), columns), dim)


def as_tuples(sets: sparse.csr_array) -> list[tuple[int, ...]]:
    columns, offsets = sets.indices.tolist(), sets.indptr.tolist()
    return [tuple(columns[offsets[row] : offsets[row + 1]]) for row in range(sets.shape[0])]


def weights_of(sets: sparse.csr_array) -> np.ndarray:
    """Return the number of faults in each set."""
    return np.diff(sets.indptr)


def decoded(sets: sparse.csr_array, target: rk.Target) -> rk.Particles:
    states = target.to_states(sets)
    return rk.Particles(states, target.score(states))


def failures(p: np.ndarray, n: int, target: rk.Target, rng: np.random.Generator) -> rk.Particles:
    """Return those of `n` shots that fail. Equal shots of at most one fault are decoded as one."""
    from rarekit_qec._loops import representatives

    distinct, rows = representatives(_drawn_lists(p, n, rng), len(p))
    shots = decoded(as_matrix(distinct, len(p)), target)
    return shots.take(rows[(shots.scores > 0)[rows]])


def check_repeats(failing: rk.Particles, target: rk.Target) -> None:
    """Decode some sets again, in reverse order. Chains would collect a random decoder's slips."""
    again = failing.thinned(_N_RECHECKED)
    again = again.take(np.arange(len(again))[::-1])
    if n_changed := int((target.score(again.states) != again.scores).sum()):
        raise ValueError(
            f"The decoder is not deterministic: of {len(again)} syndromes that it decoded twice, "
            f"{n_changed} got another answer. Seed it from the syndrome alone, give it no time "
            "limit, and let it keep nothing between shots; or sample plainly, with CrudeMonteCarlo."
        )
