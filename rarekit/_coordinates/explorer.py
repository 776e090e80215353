"""Finding the event: rounds of laps from the edge of all that has been seen."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from rarekit._coordinates.laps import Laps, Sites, Unlearnable
from rarekit._coordinates.view import View
from rarekit.extending import PathTarget, stored

MAX_NUMBERS = 64  # in a state; the laps' memory grows with them
_N_SCOUTS = {1: 100, 2: 300, 3: 500, 4: 500}  # laps in a round, by the number of axes
_MAX_ROUNDS, _N_STALLED = 300, 60  # before the event is given up; and of those that raise no score
_N_HIT_ROUNDS = 3  # that reach the event. As many rounds again as it took then look for other ways
_LEAST_MORE = 20
_STRIDE = 0.18  # of a lap toward the event, in deviations of the explored states
_FAR_SQUARE = 6.6  # the 99% quantile of a squared normal
_MANY_ENDED = 0.2  # of the laps: longer ones would get no further
_LEAST_LAPS, _LONGEST_LAG = 8, 10_000  # in a horizon; steps
_N_RECENT = 8000  # laps, from which the axes are chosen
_N_FAVOURED = 3  # about so many of the furthest and of the highest states get most of the laps


@stored("explorer")
@dataclass(kw_only=True)
class Explorer:
    """It also keeps every lap of the present length, and every state reached."""

    rng: np.random.Generator
    max_steps: float
    starts: np.ndarray

    n_steps: int = 0
    n_rounds: int = 0
    n_hit_rounds: int = 0
    last_round: float = math.inf
    best: tuple[float, int] = -math.inf, 0  # the highest score, and its round
    lag: int = 1
    has_clock: bool = False
    laps: Laps | None = None
    first: Sites | None = None
    view: View = field(init=False)
    sites: Sites = field(init=False)
    frontier: Sites = field(init=False)
    novelties: np.ndarray = field(init=False)

    @property
    def done(self) -> bool:
        return self.n_rounds >= self.last_round

    @property
    def n_afforded(self) -> float:
        """The laps that the budget has left."""
        return (self.max_steps - self.n_steps) / self.lag

    def step(self, target: PathTarget) -> None:
        if self.first is None:
            self._begin(target)
            return
        n, horizon = _N_SCOUTS[self.view.n_axes], target.problem.horizon
        ends = self.run(
            self.frontier.take(self.rng.choice(len(self.frontier), n, p=self._shares())), target
        )
        assert self.laps is not None
        newest, pool = self.laps.take(slice(n)), self.frontier.joined(ends)
        self.has_clock = horizon is not None and pool.has_clock
        if self.has_clock:
            pool, self.sites = (own.take(own.times < horizon) for own in (pool, self.sites))
        recent = self.laps.take(slice(_N_RECENT))
        self.view = View.of(
            pool.features, recent.before, recent.after, (horizon or math.inf) / self.lag
        )
        self._renew_frontier(pool, n // 2)
        self.n_rounds += 1
        if self.last_round == math.inf:
            self._take_stock(newest, pool, horizon)

    def run(self, starts: Sites, target: PathTarget) -> Sites:
        """Run a lap from each start, and return where the paths that go on have got to."""
        self._require(len(starts))
        before, last_time = (
            target.n_evaluations,
            target.problem.horizon if self.has_clock else math.inf,
        )
        laps, ends = Laps.run(starts, self.lag, last_time, target, self.rng)
        self.laps, self.sites = laps.joined(self.laps), self.sites.joined(ends)
        self.n_steps += target.n_evaluations - before
        return ends

    def _require(self, n_laps: int) -> None:
        if n_laps > self.n_afforded:
            raise Unlearnable("the budget ran out before the ways to the event were found")

    def _begin(self, target: PathTarget) -> None:
        """Paths that start at home, as for a rate, must first leave it."""
        dynamics, starts = target.dynamics, self.starts
        if not 0 < dynamics.as_rows(starts).shape[1] <= MAX_NUMBERS:
            raise Unlearnable(f"the states are not vectors of at most {MAX_NUMBERS} numbers")
        if dynamics.stopped(starts).all():
            self._require(len(starts))
            before, paths = (
                target.n_evaluations,
                target.advance(starts, self.lag, self.rng, roams=True),
            )
            self.n_steps += target.n_evaluations - before
            if (
                len(starts := paths.states[paths.heights == 1][: 4 * len(starts)])
                < len(self.starts) / 2
            ):
                if (lag := 2 * self.lag) > _LONGEST_LAG:
                    raise Unlearnable("paths hardly leave the set where they stop")
                self.lag = lag
                return
        first = Sites.first(starts, target)
        is_short = (first.features[:, -1] <= target.goal.level) | (target.problem.when == "end")
        first = first.take(is_short & ~dynamics.stopped(starts))
        if not len(first) or target.problem.horizon == 0:
            raise Unlearnable("no path takes a step")
        self.first = self.sites = self.frontier = first
        self.lag, self.novelties = 1, np.zeros(len(first))
        self.view = View.of(first.features[:1], first.features, first.features, 0)

    def _shares(self) -> np.ndarray:
        """Favour the newest ground, and until the event is found, the furthest and the highest."""
        assert self.first is not None
        features = self.frontier.features
        shares = _favouring(self.novelties, len(features) / 5)
        if self.last_round == math.inf:
            offsets = self.view(features) - self.view(self.first.features).mean(axis=0)
            for merits in np.linalg.norm(offsets, axis=1), features[:, -1]:
                shares = shares + _favouring(merits, _N_FAVOURED)
        return shares / shares.sum()

    def _renew_frontier(self, pool: Sites, n: int) -> None:
        from rarekit._coordinates.loops import spread_out

        points, known = self.view(pool.features), KDTree(self.view(self.frontier.features))
        rows = spread_out(points.T.copy(), np.ones(len(pool)), n)
        self.frontier, self.novelties = pool.take(rows), known.query(points[rows])[0]

    def _take_stock(self, newest: Laps, pool: Sites, horizon: Any) -> None:
        self.n_hit_rounds += bool(newest.is_hit.any())
        if (score := float(newest.after[:, -1].max())) > self.best[0]:
            self.best = score, self.n_rounds
        is_stalled = not self.n_hit_rounds and self.n_rounds > self.best[1] + _N_STALLED
        if self.n_hit_rounds == _N_HIT_ROUNDS:
            self.last_round = self.n_rounds + max(self.n_rounds, _LEAST_MORE)
        elif is_stalled or self.n_rounds >= _MAX_ROUNDS:
            self.last_round = self.n_rounds
        else:
            self._choose_lag(newest, pool, horizon // _LEAST_LAPS if horizon else _LONGEST_LAG)

    def _choose_lag(self, laps: Laps, pool: Sites, longest: int) -> None:
        """A lap must leave its cell, yet be short enough that some climb as the event needs."""
        moves = self.view(laps.after) - self.view(laps.before)
        uphill = (stats.rankdata(pool.features[:, -1]) - (len(pool) + 1) / 2) @ self.view(
            pool.features
        )
        squares = (moves @ uphill) ** 2 / (uphill @ uphill) if uphill.any() else moves**2
        stride = max(squares.mean(), np.quantile(squares, 0.99) / _FAR_SQUARE) + 1e-12
        growth = np.clip(_STRIDE**2 / stride, 0.5, 2 if laps.is_over.mean() < _MANY_ENDED else 1)
        lag = max(
            min(round(self.lag * growth**0.7), longest), 1
        )  # between a drift's power and a walk's
        if abs(lag - self.lag) > self.lag / 4:
            self.lag, self.laps = lag, None


def _favouring(merits: np.ndarray, n_best: float) -> np.ndarray:
    """Return shares that fall as one over the rank."""
    shares = 1 / (stats.rankdata(-merits) + n_best)
    return shares / shares.sum()
