"""The survival curve of a run, as it grows."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._results.point import Point, with_excess
from rarekit._results.tail import Tail
from rarekit._storage.tags import stored

_RESOLUTION = 0.2  # the spacing of stored points, in standard errors
_SHORTEST_PIECE = 64  # rows; many shorter arrays would waste memory


@stored("Curve")
@dataclass
class Curve:
    """It keeps only as many points as its own error justifies, which bounds the memory."""

    log_goal: float  # the point where the curve passes this is always kept
    log_p: float = 0.0
    ideal: float = 0.0
    pieces: list[np.ndarray] = field(default_factory=list)  # rows of (level, log_p, ideal)
    excess: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0, 0.0]])
    goal_level: float = math.inf

    def add_sample(self, ordered: np.ndarray, level: float) -> None:
        """Add the sorted scores of a sample from above the curve's end, as far as `level`."""
        n, n_below = len(ordered), int(ordered.searchsorted(level, "right"))
        values = np.array([level])
        if n_below:
            depths = self._grid(math.log(n / max(n - n_below, 1)), n)
            n_at_goal = math.floor(n * math.exp(min(self.log_goal - self.log_p, 0)) + 1e-9)
            ranks = np.append(n - np.ceil(n * np.exp(-depths)), [n_below - 1, n - n_at_goal - 1])
            values = np.unique(np.append(ordered[ranks.clip(0, n_below - 1).astype(int)], level))
        counts = [n - ordered.searchsorted(values, side) for side in ("left", "right")]
        self.add_counts(values, np.column_stack(counts), n)

    def add_counts(self, values: np.ndarray, counts: np.ndarray, n: int) -> None:
        """Add, for each value, how many of `n` draws are at least and strictly above it."""
        flat = counts.ravel()
        flat = flat[flat > 0]
        self._extend(values.repeat(2)[: len(flat)], np.log(flat / n), 1 / flat - 1 / n)

    def add_jump(self, value: float, ratio: float, variance: float) -> None:
        self._extend(np.array([value, value]), np.log([1, ratio]), np.array([0, variance]))

    def add_jumps(self, values: np.ndarray, log_factors: np.ndarray, variances: np.ndarray) -> None:
        """Add independent factors at increasing `values`."""
        log_after, ideal_after = np.cumsum(log_factors), np.cumsum(variances)
        travelled = np.cumsum(log_factors / np.sqrt(self.ideal + ideal_after))
        kept = np.diff(np.floor(travelled / _RESOLUTION), prepend=math.inf) != 0
        kept[-1] = True
        kept[np.argmax(self.log_p + log_after <= self.log_goal)] = True
        logs = np.column_stack([log_after - log_factors, log_after])[kept].ravel()
        ideals = np.column_stack([ideal_after - variances, ideal_after])[kept].ravel()
        self._extend(values[kept].repeat(2), logs, ideals)

    def mark(self, excess: float, noise: float) -> None:
        """Note the variance that the genealogy adds at the curve's end, and its noise."""
        self.excess.append([self.ideal, excess, noise])

    @property
    def end(self) -> Point:
        _, excess, noise = self.excess[-1]
        return with_excess(self.log_p, self.ideal, excess, noise)

    def branch(self) -> "Curve":
        """Return a copy that can grow on its own."""
        twin = copy.copy(self)
        twin.pieces, twin.excess = list(self.pieces), list(self.excess)
        return twin

    def to_tail(self, n_direct: int, direct_level: float, reach: float, beyond: Point) -> Tail:
        levels, log_p, ideal = np.concatenate(self.pieces).T.copy()
        excess = np.array(self.excess)
        return Tail(levels, log_p, ideal, excess, n_direct, direct_level, reach, beyond)

    def _grid(self, depth: float, n: int) -> np.ndarray:
        """Return depths into a sample of `n`, spaced in step with the growing error."""
        error = math.sqrt(self.ideal)
        n_steps = 2 * n * (math.sqrt(self.ideal + depth / n) - error) / _RESOLUTION
        steps = _RESOLUTION * np.arange(n_steps)
        return steps * (error + steps / (4 * n))

    def _extend(self, levels: np.ndarray, log_factors: np.ndarray, variances: np.ndarray) -> None:
        piece = np.column_stack([levels, self.log_p + log_factors, self.ideal + variances])
        if not len(piece):
            return
        if self.log_p > self.log_goal >= piece[-1, 1]:
            self.goal_level = float(levels[np.argmax(piece[:, 1] <= self.log_goal)])
        self.log_p, self.ideal = piece[-1, 1:].tolist()
        if self.pieces and len(self.pieces[-1]) < _SHORTEST_PIECE:
            piece = np.concatenate([self.pieces.pop(), piece])
        self.pieces.append(piece)
