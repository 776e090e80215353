"""Finding the event by adaptive sampling: short trajectories from the edge of what was seen."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from rarekit._coordinates.collective_variables import CollectiveVariables
from rarekit._coordinates.trajectories import ShortTrajectories, Unlearnable, VisitedStates
from rarekit._numerics import draw_key
from rarekit.extending import PathTarget, stored
from rarekit.problems._path import step_horizon

MAX_NUMBERS = 64  # in a state; the memory of the trajectories grows with them
_ROUND_SIZE = 150  # trajectories for each collective variable, from half as many starts
_MAX_ROUNDS, _N_STALLED = 300, 60  # before the event is given up; and of those that raise no score
_N_HIT_ROUNDS = 3  # that must reach the event, so that one lucky jump does not end the search
_LEAST_MORE = 20  # rounds after those, or as many as went before, look for other pathways
_N_FAVOURED = 3  # about so many of the furthest and of the highest states get most trajectories
_N_RECENT = 8000  # trajectories, enough to regress the collective variables on
_STRIDE = 0.18  # of a trajectory toward the event, in standard deviations of the explored states
_LAG_POWER = 0.7  # of a squared stride, that a lag time goes as: between a drift's and a walk's
_MANY_ABSORBED = 0.2  # of the trajectories: longer ones would get no further
_LEAST_LAGS, _LONGEST_LAG = 8, 10_000  # in a horizon, to resolve the time; steps, with none
_LEAST_LAGS_ON_CLOCK = 15  # if the state holds the time, a lag must be about as short as a cell

_RENAMED = {"laps": "trajectories", "first": "initial", "view": "variables", "sites": "visited"}


@stored("explorer", renamed=_RENAMED)
@dataclass(kw_only=True)
class AdaptiveSampler:
    """Rounds of short trajectories, restarted from a frontier that spreads toward the event.

    It also chooses the collective variables and the lag time, and keeps every trajectory of the
    present lag time and every state reached.
    """

    rng: np.random.Generator
    max_steps: float
    starts: np.ndarray

    n_steps: int = 0
    n_explored: int = 0  # rounds
    n_hit_rounds: int = 0
    last_round: float = math.inf
    best: tuple[float, int] = -math.inf, 0  # the highest score, and its round
    lag: int = 1  # steps of a trajectory
    has_clock: bool = False
    trajectories: ShortTrajectories | None = None
    initial: VisitedStates | None = None
    variables: CollectiveVariables = field(init=False)
    visited: VisitedStates = field(init=False)
    frontier: VisitedStates = field(init=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second format chose other starts, so new seeds keep its journal from replaying."""
        if "n_explored" not in state:
            state.pop("novelties", None)
            state |= {"n_explored": state.pop("n_rounds"), "rng": own_rng(state["rng"])}
        vars(self).update(state)

    @property
    def done(self) -> bool:
        return self.n_explored >= self.last_round

    @property
    def n_afforded(self) -> float:
        """The trajectories that the budget has left."""
        return (self.max_steps - self.n_steps) / self.lag

    def explore(self, target: PathTarget) -> None:
        """Run one round from the frontier, and move the frontier on."""
        if self.initial is None:
            self._begin(target)
            return
        n, horizon = _ROUND_SIZE * self.variables.dim, step_horizon(target.problem)
        rows = self.rng.choice(len(self.frontier), n, p=self._shares(self.initial))
        pool = self.frontier.joined(self.run(self.frontier.take(rows), target))
        assert self.trajectories is not None
        self.has_clock = horizon is not None and pool.has_clock
        if self.has_clock:
            pool, self.visited = (own.take(own.times < horizon) for own in (pool, self.visited))
        recent, n_ahead = self.trajectories.take(slice(_N_RECENT)), (horizon or math.inf) / self.lag
        self.variables = CollectiveVariables.of(pool.features, recent.before, recent.after, n_ahead)
        self.frontier = pool.take(spread_over(self.variables(pool.features), n // 2))
        self.n_explored += 1
        if self.last_round == math.inf:
            newest = recent.take(slice(n))
            self._decide_end(newest)
            if self.last_round == math.inf:
                n_lags = _LEAST_LAGS_ON_CLOCK if self.has_clock else _LEAST_LAGS
                self._tune_lag(newest, pool, horizon // n_lags if horizon else _LONGEST_LAG)

    def run(self, starts: VisitedStates, target: PathTarget) -> VisitedStates:
        """Run and keep a trajectory from each start. Return the ends that were not absorbed."""
        self._require(len(starts))
        n_before = target.n_evaluations
        last_time = (self.has_clock and step_horizon(target.problem)) or math.inf
        new, ends = ShortTrajectories.run(starts, self.lag, last_time, target, self.rng)
        self.trajectories, self.visited = new.joined(self.trajectories), self.visited.joined(ends)
        self.n_steps += target.n_evaluations - n_before
        return ends

    def _require(self, n_trajectories: int) -> None:
        if n_trajectories > self.n_afforded:
            raise Unlearnable("the budget ran out before the pathways to the event were found")

    def _begin(self, target: PathTarget) -> None:
        dynamics, starts = target.dynamics, self.starts
        if not 0 < dynamics.as_rows(starts).shape[1] <= MAX_NUMBERS:
            raise Unlearnable(f"the states are not vectors of at most {MAX_NUMBERS} numbers")
        if dynamics.stopped(starts).all():
            starts = self._exits_from_home(target)
            if len(starts) < len(self.starts) / 2:
                self.lag *= 2
                return
        initial = VisitedStates.initial(starts, target)
        is_outside = (initial.features[:, -1] <= target.goal.level) | (target.problem.when == "end")
        initial = initial.take(is_outside & ~dynamics.stopped(starts))
        if not len(initial) or step_horizon(target.problem) == 0:
            raise Unlearnable("no path takes a step")
        self.initial = self.visited = self.frontier = initial
        self.lag, features = 1, initial.features
        self.variables = CollectiveVariables.of(features[:1], features, features, 0)

    def _exits_from_home(self, target: PathTarget) -> np.ndarray:
        """Paths that start where they stop, as for a rate, must first leave that set."""
        if self.lag > _LONGEST_LAG:
            raise Unlearnable("paths hardly leave the set where they stop")
        self._require(len(self.starts))
        n_before = target.n_evaluations
        paths = target.advance(self.starts, self.lag, self.rng, roams=True)
        self.n_steps += target.n_evaluations - n_before
        return paths.states[paths.heights == 1]

    def _shares(self, initial: VisitedStates) -> np.ndarray:
        """Favour the furthest and the highest states, until the event is found."""
        features = self.frontier.features
        shares = np.full(len(features), 1 / len(features))
        if self.last_round == math.inf:
            offsets = self.variables(features) - self.variables(initial.features).mean(axis=0)
            shares += _furthest(offsets) + _highest(features)
        return shares / shares.sum()

    def _decide_end(self, newest: ShortTrajectories) -> None:
        """Set the last round, once the event has been found or seems out of reach."""
        self.n_hit_rounds += bool(newest.is_hit.any())
        if (score := float(newest.after[:, -1].max())) > self.best[0]:
            self.best = score, self.n_explored
        is_stalled = not self.n_hit_rounds and self.n_explored > self.best[1] + _N_STALLED
        if self.n_hit_rounds == _N_HIT_ROUNDS:
            self.last_round = self.n_explored + _further_rounds(self.n_explored)
        elif is_stalled or self.n_explored >= _MAX_ROUNDS:
            self.last_round = self.n_explored

    def _tune_lag(self, newest: ShortTrajectories, pool: VisitedStates, longest: int) -> None:
        """A trajectory must leave its cell, yet be so short that some rise as the event needs."""
        moves = self.variables(newest.after) - self.variables(newest.before)
        ranks = stats.rankdata(pool.features[:, -1]) - (len(pool) + 1) / 2
        uphill = ranks @ self.variables(pool.features)
        squares = (moves @ uphill) ** 2 / (uphill @ uphill) if uphill.any() else moves**2
        most = 2 if newest.is_over.mean() < _MANY_ABSORBED else 1
        growth = max(_STRIDE**2 / max(squares.mean(), _STRIDE**2 / most), 0.5)
        lag = max(min(round(self.lag * growth**_LAG_POWER), longest), 1)
        if abs(lag - self.lag) > self.lag / 4:  # a change discards the trajectories so far
            self.lag, self.trajectories = lag, None


def own_rng(rng: np.random.Generator) -> np.random.Generator:
    """Return a stream for the trajectories, apart from that of the splitting that follows."""
    return np.random.default_rng(draw_key(rng))


def spread_over(points: np.ndarray, n: int, densities: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the rows of at most `n` points that cover all of them, with this relative density."""
    from rarekit._coordinates.loops import farthest_points

    priorities = np.full(len(points), densities ** (2 / points.shape[1]))
    return farthest_points(points.T.copy(), priorities, n)


def _further_rounds(n_rounds: int) -> int:
    return max(n_rounds, _LEAST_MORE)


def _furthest(offsets: np.ndarray) -> np.ndarray:
    return _by_rank(np.linalg.norm(offsets, axis=1))


def _highest(features: np.ndarray) -> np.ndarray:
    return _by_rank(features[:, -1])


def _by_rank(merits: np.ndarray) -> np.ndarray:
    """Return shares that fall as one over the rank."""
    shares = 1 / (stats.rankdata(-merits) + _N_FAVOURED)
    return shares / shares.sum()
