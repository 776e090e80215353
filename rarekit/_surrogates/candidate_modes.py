"""Locating the failure mode of a hit that the surrogate did not predict."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._modes.boundary import unit_rows
from rarekit._modes.half_spaces import LEAST_RADIUS, HalfSpaceSearch
from rarekit._surrogates.surrogate import Surrogate

_N_CHAINS, _N_MOVES = 96, 60  # that sample the half-spaces around a hit
_PENALTIES = 1, 100  # log odds against one, for each standard deviation by which it is wrong
_LEAST_STEP = -4  # the log of the chains' smallest random angle
_N_TRIED = 5  # hits in a round; two of them are followed at a time
_MAX_COSINE = 0.9  # a point still nearer to the planes would refute almost none of them
_ON_THE_WAY = np.linspace(0, 1, 6)[1:-1]  # from a hit to a known mode


@dataclass
class CandidateModes:
    """The open half-spaces that contain an unexplained hit. Any of them may be its failure mode.

    A hit far out says little about where its mode comes nearest to the medians. So each further
    point is put in about half of the candidates, and whatever its outcome, it rules out the rest.
    """

    search: HalfSpaceSearch
    surrogate: Surrogate
    level: float
    centres: np.ndarray  # of the known failure modes
    groups: list[np.ndarray] = field(default_factory=list)  # their normals, for each hit

    def follow(self, hits: np.ndarray, predicted: np.ndarray) -> np.ndarray | None:
        """Gather candidates for the nearest unpredicted hits; return the first unexplained one."""
        rows, index = self._unexplained(hits), self.search.index
        left = hits[rows[predicted[rows] <= self.level]]
        # A hit that is near already needs no following, as the learning function goes there.
        near = left[np.linalg.norm(left, axis=1) < LEAST_RADIUS * index]
        open_hits = list(near[self.surrogate.scores(near) <= self.level]) if len(near) else []
        left = left[len(near) :]
        for _ in range(_N_TRIED):
            if not len(left) or len(self.groups) == 2:
                break
            hit, left = left[0], left[1:]
            if len(normals := self._sample_around(hit)):
                self.groups.append(normals)
                open_hits.append(hit)
                left = left[(left @ normals.T > index).mean(axis=1) < 0.5]
        return open_hits[0] if open_hits else None

    def bisecting_points(self, n: int) -> np.ndarray:
        """Return `n` states that each lie in about half of one group's half-spaces."""
        points, dim = [], self.search.safe.shape[1]
        for normals in itertools.islice(itertools.cycle(self.groups), n):
            aim = unit_rows(self.search.rng.choice(normals) + normals.mean(axis=0))
            cosine = np.clip(np.median(normals @ aim), dim**-0.5, _MAX_COSINE)
            points.append(aim * self.search.index / cosine)
        return np.reshape(points, (n, dim))

    def _unexplained(self, hits: np.ndarray) -> np.ndarray:
        """Return the rows, nearest first, that the surrogate's event joins to no known mode."""
        rows = np.flatnonzero(~self.search.known.are_near(hits))
        if len(rows) and len(self.centres):
            centres = self.centres[(hits[rows] @ self.centres.T).argmax(axis=1)]
            ways = hits[rows] + np.multiply.outer(_ON_THE_WAY, centres - hits[rows])
            is_in = self.surrogate.scores(ways.reshape(-1, hits.shape[1])) > self.level
            rows = rows[~is_in.reshape(len(_ON_THE_WAY), -1).all(axis=0)]
        return rows[np.argsort(np.linalg.norm(hits[rows], axis=1))]

    def _sample_around(self, hit: np.ndarray) -> np.ndarray:
        """Return normals of open half-spaces that hold `hit`, by simulated annealing."""
        index, safe, rng = self.search.index, self.search.safe, self.search.rng

        def faults(normals: np.ndarray) -> np.ndarray:
            """Return how far the safe points are inside each half-space, and the hit outside."""
            return (normals @ safe.T - index).clip(0).sum(axis=1) + (index - normals @ hit).clip(0)

        normals = unit_rows(np.tile(hit, (_N_CHAINS, 1)))
        for penalty in np.geomspace(*_PENALTIES, _N_MOVES):
            steps = np.exp(rng.uniform(_LEAST_STEP, 0, (_N_CHAINS, 1))) / math.sqrt(len(hit))
            trials = unit_rows(normals + steps * rng.standard_normal(normals.shape))
            rises = penalty * (faults(trials) - faults(normals))
            is_kept = rises < rng.standard_exponential(_N_CHAINS)
            normals[is_kept] = trials[is_kept]
        return self.search.keep_open(normals[normals @ hit > index])
