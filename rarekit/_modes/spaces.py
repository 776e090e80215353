"""What the search for failure modes needs to know of the two kinds of inputs: normals, and bits.

In both, a mode is approximated by a half-space, `coordinates @ normal > offset`.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from rarekit._distributions.bernoulli import Bernoulli, are_fair
from rarekit._distributions.tables import REACH
from rarekit._evaluation.target import Target
from rarekit._modes.boundary import Search, length, unit
from rarekit._modes.design_point import design_point
from rarekit._numerics import random_bits_of, standard_normal
from rarekit._storage.tags import stored

_HIT_RATE = 0.018  # of wide draws, in a mode as likely as the event: rare enough not to overlap
_GROUP = 8  # bits that are tried at once; more would often hold a known cut set
_SPREAD = 0.9, 1.3  # of the scales in a batch; the wider ones find corners


@stored("normal-space")
class NormalSpace:
    """Standard normal space. A wide draw has its standard deviation multiplied by a `scale`."""

    least_at_once = 1  # searches; each is costly, and its mode may explain the other failures
    # Shares of a flat mode's offset, past which a point belongs to it: at first, and once its
    # surface is seen to curve outward.
    nearnesses = 0.94, 0.8
    # Scales start low, where models still work; higher if the event is known to be rare.
    first_scale, first_known_scale, largest_scale = 1.8, 3.2, 12.0
    widening = 1.4  # of the scale, while nothing is hit

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return states

    def scale_for(self, log_p: float) -> float:
        """Return the scale at which wide draws hit a half-space of this probability often."""
        return float(special.ndtri_exp(log_p) / special.ndtri(_HIT_RATE))

    def draw_wide(self, n: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        states = standard_normal(rng, (n, self.dim))
        states *= scale * rng.uniform(*_SPREAD, (n, 1))
        limit = max(REACH - 0.01, 2.5 * scale)  # further out is slow to map, and adds nothing
        return states.clip(-limit, limit, out=states)

    def ranked(self, hits: np.ndarray) -> np.ndarray:
        """The innermost first: they tend to be of the likeliest modes, and near their optima."""
        return np.argsort(np.einsum("ij,ij->i", hits, hits))

    def retreat(
        self, states: np.ndarray, normals: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Move each state out of one half-space."""
        along = np.einsum("ij,ij->i", states, normals)
        return states + (offsets * rng.uniform(0, 0.5, len(states)) - along)[:, None] * normals

    def draw_within(
        self, normals: np.ndarray, log_masses: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        along = -special.ndtri_exp(log_masses - rng.standard_exponential(len(normals)))
        return draw_along(normals, along, rng)

    def search(self, hit: np.ndarray, margin: float, **options: Any) -> Search[np.ndarray | None]:
        return design_point(hit, margin, **options)

    def half_space(self, point: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Return the normal, the offset and the log probability."""
        index = length(point)
        normal = unit(point)
        return point if normal is None else normal, index, float(special.log_ndtr(-index))

    def as_normals(self, point: np.ndarray) -> np.ndarray:
        return point


@stored("bit-space")
class BitSpace:
    """Independent bits. A coordinate is 1 where a bit has failed, and a half-space is a cut set.

    A wide draw has the log odds of each failure divided by `scale²`, as a normal tail's are.
    """

    least_at_once = 8
    nearnesses = (1.0,)
    first_scale, first_known_scale, largest_scale = 1.2, 1.2, 8.0
    widening = 1.25

    def __init__(self, p: np.ndarray) -> None:
        self.dim, self.p, self.usual = len(p), p, (p > 0.5).astype(np.uint8)
        self.chances = np.minimum(p, 1 - p)

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return (states ^ self.usual).astype(float)

    def scale_for(self, log_p: float) -> float:
        return math.sqrt(log_p / math.log(_HIT_RATE))

    def draw_wide(self, n: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        scales = scale * rng.uniform(*_SPREAD, (n, 1))
        chances = special.expit(special.logit(self.chances) / scales**2)
        return (rng.random(chances.shape) < chances) ^ self.usual

    def ranked(self, hits: np.ndarray) -> np.ndarray:
        """The fewest failures first: a small cut set would be lost among many large ones."""
        return np.argsort((hits != self.usual).sum(axis=1), kind="stable")

    def retreat(
        self, states: np.ndarray, normals: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        columns = (normals * rng.random(normals.shape)).argmax(axis=1)
        states[np.arange(len(states)), columns] = self.usual[columns]
        return states

    def draw_within(
        self, normals: np.ndarray, log_masses: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        others = random_bits_of(self.chances[None], np.zeros(len(normals), int), rng)
        return (others | (normals > 0)) ^ self.usual

    def search(
        self, hit: np.ndarray, margin: float, *, rng: np.random.Generator, **_: Any
    ) -> Search[np.ndarray | None]:
        """Repair blocks of failed bits, halving those that matter, to a minimal cut set."""
        blocks = [rng.permutation(np.flatnonzero(hit != self.usual))]
        while blocks:
            block, mended = blocks.pop(), hit.copy()
            mended[block] = self.usual[block]
            if len(block) and (yield mended[None])[0] > 0:
                hit = mended
            elif len(block) > 1:
                blocks += np.array_split(block, 2)
        return hit

    def exchanges(self, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a cut set with each member in turn replaced by each group of the other bits."""
        members = np.flatnonzero(point != self.usual)
        others = np.flatnonzero((point == self.usual) & (self.chances > 0))
        n_groups = len(others) // _GROUP + 1
        states = np.tile(point, (len(members), n_groups, 1))
        for own, member in zip(states, members.tolist(), strict=True):
            own[:, member] ^= 1
            own[np.arange(len(others)) % n_groups, rng.permutation(others)] ^= 1
        return states.reshape(-1, self.dim)

    def half_space(self, point: np.ndarray) -> tuple[np.ndarray, float, float]:
        members = point != self.usual
        return 1.0 * members, members.sum() - 0.5, float(np.log(self.chances[members]).sum())

    def as_normals(self, point: np.ndarray) -> np.ndarray:
        """A bit is 1 when a normal passes a threshold."""
        return np.where(point != self.usual, -special.ndtri(self.p), 0.0)


def space_of(target: Target) -> NormalSpace | BitSpace | None:
    """Return None where the search for failure modes does not apply.

    Fair bits have no unlikely places to look, and lists of bits are too long for a table of modes.
    """
    inputs: Any = getattr(target.problem, "inputs", None)
    if isinstance(inputs, Bernoulli):
        return None if target.is_listed or are_fair(inputs) else BitSpace(inputs.p)
    return NormalSpace(inputs.dim) if target.is_normal else None


def draw_along(normals: np.ndarray, along: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw standard normal rows, but for a given coordinate along each one's own unit normal."""
    states = standard_normal(rng, normals.shape)
    states += (along - np.einsum("ij,ij->i", states, normals))[:, None] * normals
    return states
