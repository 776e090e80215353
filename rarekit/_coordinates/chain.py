"""The Markov chain of moves between cells, and its chances of the event."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rarekit._coordinates.laps import Laps
from rarekit._coordinates.view import View

_N_KNOTS = 24  # times at which the chances are kept, and the moves are tilted anew
_MAX_SWEEPS, _SETTLED = 4000, 1e-3  # laps of a path with no horizon; a change that ends them sooner
_N_TILTS = 3  # solutions with no horizon, each tilted by the one before
_MAX_TILT = 6.0  # of the log chance within a cell; more would be the slope's error
_NEIGHBOURS_PER_AXIS = 10  # that a slope is fitted to
_RIDGE = 0.1  # of a neighbour, for a slope along which none lies
_SLACK = 0.05  # of the probability, that the sums may lose by the chain's own errors
_N_LEVELS, _SURVIVAL = 40, 0.15  # that a coordinate is tried on; about what splitting keeps


@dataclass
class Solution:
    """By knot and cell: the chance of the event, and the visits that paths pay."""

    times: np.ndarray | None  # as shares of the horizon
    chances: np.ndarray
    visits: np.ndarray
    probability: float
    moves: list[sparse.csr_array]  # from each knot to the next
    laters: list[np.ndarray]  # the chances a lap after each knot but the last


class Chain:
    """Within a cell, the log chance is taken to have the slope that the cell's neighbours show.

    Else a path would gain by each move to the middle of its cell, as if there were more noise.
    """

    def __init__(
        self, laps: Laps, view: View, seeds: np.ndarray, first: np.ndarray, n_laps: int | None
    ) -> None:
        tree, n, going = KDTree(seeds), len(seeds), ~laps.is_over
        before, after = view(laps.before), view(laps.after[going])
        self._laps, self._n_laps, self._cells = laps, n_laps, tree.query(before)[1]
        self._first = np.bincount(tree.query(view(first))[1], minlength=n) / len(first)
        self.counts = np.bincount(self._cells, minlength=n)
        self.centres = np.column_stack([self.mean(column) for column in before.T])
        self.centres[self.counts == 0] = seeds[self.counts == 0]
        self._sources, self._targets = self._cells[going], tree.query(after)[1]
        self._offsets = before - self.centres[self._cells], after - self.centres[self._targets]
        pairs, self._links = np.unique(self._sources * n + self._targets, return_inverse=True)
        self._pattern = pairs % n, np.searchsorted(pairs, n * np.arange(n + 1))
        ranks = range(1, min(_NEIGHBOURS_PER_AXIS * seeds.shape[1], n) + 1)
        self._neighbours = KDTree(self.centres).query(self.centres, list(ranks))[1]
        # The chances change fastest just before the horizon.
        left = np.geomspace(1, n_laps, _N_KNOTS).round() if n_laps else [_MAX_SWEEPS]
        self._knots = (n_laps or _MAX_SWEEPS) - np.unique(np.append(left, 0)).astype(int)[::-1]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average over each cell's laps."""
        return np.bincount(self._cells, values, len(self.counts)) / self.counts.clip(1)

    def solve(self) -> Solution:
        chances, moves, laters = self._backward() if self._n_laps else self._settled()
        visits = np.zeros_like(chances)
        for knot, mass in self._flow(moves, self._first, chances):
            visits[knot] += mass
        shares = self._knots[:-1] / self._knots[-1] if self._n_laps else None
        return Solution(shares, chances, visits, float(self._first @ chances[0]), moves, laters)

    def _backward(self) -> tuple[np.ndarray, list, list]:
        now = self.mean(self._laps.is_hit)
        chances, moves, laters = [now], [self._tilted(now)[0]], []
        for n_laps in np.diff(self._knots)[-2::-1]:
            move, hits = self._tilted(now)
            for _ in range(n_laps):
                later, now = now, np.minimum(hits + move @ now, 1)
            laters.append(later)
            chances.append(now)
            moves.append(move)
        return np.array(chances[::-1]), moves[::-1], laters[::-1]

    def _settled(self) -> tuple[np.ndarray, list, list]:
        now = np.zeros(len(self.counts))
        for _ in range(_N_TILTS):
            move, hits = self._tilted(now)
            now = hits
            for _ in range(_MAX_SWEEPS):
                before, now = now, np.minimum(hits + move @ now, 1)
                if np.all(now - before <= _SETTLED * now):
                    break
        return now[None], [move], []

    def worths(self, solution: Solution, lag: int) -> np.ndarray:
        """Return the root of each chance's mean square a step later, which copies should follow.

        It exceeds the chance where one step can decide much, as just before the horizon.
        """
        chances = solution.chances
        if not self._n_laps:
            return chances
        roots = np.sqrt(chances)
        for knot, later in enumerate(solution.laters):
            move, hits = self._tilted(later**2)
            roots[knot] = np.sqrt(hits + move @ later**2).clip(chances[knot], roots[knot])
        return chances ** (1 - 1 / lag) * roots ** (1 / lag)

    def score_heights(self, n_knots: int) -> np.ndarray:
        """Return each cell's score; none, if the score never rises there to set a new maximum."""
        laps = self._laps
        rises = (laps.after[:, -1] > laps.before[:, -1])[~laps.is_over]
        can_rise = np.bincount(self._targets, rises, len(self.counts)) > 0
        return np.tile(np.where(can_rise, self.mean(laps.before[:, -1]), -np.inf), (n_knots, 1))

    def variance(self, solution: Solution, heights: np.ndarray) -> float:
        """Return the relative variance times particles, were splitting to climb these heights.

        A stage adds the chance of its floor, times the mean square chance on entering its ceiling.
        """
        levels = np.linspace(0, 1, _N_LEVELS + 2)[1:-1]
        weights = np.sqrt(solution.visits * solution.chances / solution.probability)
        weights = weights * (heights > -np.inf) + 1e-300
        levels = np.unique(np.quantile(heights, levels, weights=weights, method="inverted_cdf"))
        chances, reached = solution.chances, np.zeros((3, len(levels)))
        first = np.tile(self._first[:, None], len(levels))
        for knot, mass in self._flow(solution.moves, first, chances):
            entering = mass * (heights[knot][:, None] > levels)
            reached += [np.ones(len(mass)), chances[knot], chances[knot] ** 2] @ entering
            mass -= entering
        p, total, floor = solution.probability, 0.0, 1.0
        unseen = ((1 - _SLACK) * p - reached[1]).clip(
            0
        )  # paths that jump into the event from below a level
        shares, squares = np.append(reached[0] + unseen, p), np.append(reached[2] + unseen, p)
        for share, square, following in zip(shares, squares, np.append(shares[1:], 0), strict=True):
            if following < _SURVIVAL * floor:
                total, floor = total + floor / p * square / p, share
        return total

    def _flow(
        self, moves: list[sparse.csr_array], mass: np.ndarray, chances: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the knot and the mass in each cell, lap by lap. The caller may take mass out."""
        mass, least = mass.copy(), _SETTLED * (self._first @ chances[0])
        for knot, move in enumerate(moves):
            onward = move.T.tocsr()
            for _ in range(self._knots[knot + 1] - self._knots[knot]):
                yield knot, mass
                mass = np.minimum(onward @ mass, 1)
                if not self._n_laps and np.max(chances[knot] @ mass) <= least:
                    return

    def _tilted(self, chances: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the weights of one lap's moves, and of its ending in the event."""
        slopes, n = self.slopes(chances), len(chances)
        before, after = (
            np.exp(
                np.einsum("ij,ij->i", slopes.take(cells, 0), offsets).clip(-_MAX_TILT, _MAX_TILT)
            )
            for cells, offsets in zip((self._cells, self._targets), self._offsets, strict=True)
        )
        totals = np.bincount(self._cells, before, n).clip(1e-300)
        data = np.bincount(self._links, after / totals[self._sources]).astype(float)
        hits = np.bincount(self._cells[self._laps.is_hit & self._laps.is_over], minlength=n)
        return sparse.csr_array((data, *self._pattern), shape=(n, n)), hits / totals

    def slopes(self, chances: np.ndarray) -> np.ndarray:
        near = self._neighbours
        weights = (chances[near] > 0) & (chances > 0)[:, None]
        offsets = self.centres[near] - self.centres[:, None]
        rises = np.log(chances.clip(1e-300))
        rises = (rises[near] - rises[:, None]) * weights
        reach = (offsets**2).mean(axis=(1, 2))[:, None, None] + 1e-12
        squares = np.einsum("ijk,ijl->ikl", offsets * weights[..., None], offsets)
        squares += _RIDGE * reach * np.eye(offsets.shape[2])
        return np.linalg.solve(squares, np.einsum("ijk,ij->ik", offsets, rises)[..., None])[..., 0]
