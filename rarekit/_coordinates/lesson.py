"""Learning a coordinate, round by round: explore, measure the moves, and solve for the chances."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from rarekit._coordinates.chain import Chain, Solution
from rarekit._coordinates.explorer import Explorer
from rarekit._coordinates.forecast import Forecast
from rarekit._coordinates.laps import Unlearnable
from rarekit._coordinates.regression import FAINTEST, Surface, log_traffic
from rarekit._coordinates.table import Table
from rarekit._isolation import single_thread
from rarekit._splitting import AdaptiveSplitting
from rarekit.extending import PathTarget, Run, RunStopped, stored

_N_STARTS = 200
_N_CELLS = {1: 80, 2: 600, 3: 1000, 4: 1400}  # by the number of axes
_N_LAPS = {1: 60_000, 2: 150_000, 3: 200_000, 4: 300_000}
_TIMELESS = 0.4  # of them, with no horizon, since the chances are then less steep
_FEWEST_PER_CELL, _FEWEST_CELLS = 100, 20
_N_STAGES, _ROUNDS_PER_STAGE = 3, 4  # of measuring; each stage has cells of its own
_N_ROUNDS = _N_STAGES * _ROUNDS_PER_STAGE
_ROUNDS_FOR_FORECAST = 2  # which fix a linear map to a few percent over a path's length
_N_CANDIDATES = 20_000  # states, among which centres and starts are chosen
_DEAD_END = 0.04  # the density of cells that lead nowhere, beside those on the way
_LEAST_PROBABILITY = 1e-140  # whose square is still a float
_LEAST_GAIN = 1.5  # over the score, since the chain flatters what was fitted to it
_SURE_GAIN, _N_PILOT = 10.0, 600  # below the first, the score gets a trial of so many particles
_N_SHOWN = 2000  # states for a plot


@stored("lesson")
@dataclass(kw_only=True)
class Lesson:
    """When it is `done`, `learnt` is the coordinate, or None if the score is to be kept."""

    explorer: Explorer | None
    learnt: Table | Forecast | None = None
    reason: str = ""
    shown: np.ndarray | None = None  # the features of a start, and of states all over the ground

    n_rounds: int = 0  # of measuring
    n_laps: int = 0  # in each
    seeds: np.ndarray | None = None  # of the cells
    efforts: np.ndarray | None = None
    pilot: Run | None = None

    @classmethod
    def begin(cls, target: PathTarget, max_steps: float, rng: np.random.Generator) -> Self:
        return cls(
            explorer=Explorer(rng=rng, max_steps=max_steps, starts=target.draw(_N_STARTS, rng))
        )

    @property
    def done(self) -> bool:
        return self.explorer is None

    def step(self, target: PathTarget, regressor: Any = None) -> Any:
        """Do one round. If it fits the given regressor, it returns that."""
        explorer = self.explorer
        assert explorer is not None
        try:
            with single_thread():
                if target.goal.threshold is None:
                    raise Unlearnable(
                        "a quantile has no event to aim at; learn on a threshold near it"
                    )
                if not explorer.done:
                    explorer.step(target)
                elif self.n_rounds < _N_ROUNDS:
                    self._measure(explorer, target)
                    if self.n_rounds == _ROUNDS_FOR_FORECAST and regressor is None:
                        self._try_forecast(explorer, target)
                elif self.pilot is None:
                    return self._conclude(explorer, target, regressor)
                else:
                    self._try_score(self.pilot, explorer, target)
        except Unlearnable as why:
            self._give_up(str(why))
        return None

    def cut_short(self) -> None:
        """End at a budget. A coordinate that only awaited the score's trial stands."""
        if self.learnt is None:
            self._give_up("the budget ran out")
        else:
            self._end(self.learnt, self.reason)

    def _give_up(self, why: str) -> None:
        self._end(None, f"The score is kept as the coordinate, as {why}.")

    def _end(self, learnt: Table | Forecast | None, reason: str) -> None:
        from rarekit._coordinates.loops import spread_out

        if (explorer := self.explorer) and explorer.first is not None:
            features = explorer.sites.features[_candidates(explorer)]
            features = np.concatenate([explorer.first.features[:1], features])
            points = explorer.view(features).T.copy()
            self.shown = features[spread_out(points, np.ones(len(features)), _N_SHOWN)]
        self.learnt, self.reason, self.explorer, self.pilot = learnt, reason, None, None

    def _measure(self, explorer: Explorer, target: PathTarget) -> None:
        """Run laps from the known states of each cell, as many as its effort says."""
        if not self.n_rounds:
            n_wanted = _N_LAPS[explorer.view.n_axes] * (1 if target.problem.horizon else _TIMELESS)
            self.n_laps = int(min(n_wanted, explorer.n_afforded) // _N_ROUNDS)
            if self.n_laps * _N_ROUNDS < _FEWEST_PER_CELL * _FEWEST_CELLS:
                raise Unlearnable("the budget left too little to measure the ways to the event")
        if not self.n_rounds % _ROUNDS_PER_STAGE:
            self._lay_cells(explorer, target)
        assert self.efforts is not None
        sites = explorer.sites.take(_candidates(explorer))
        cells = KDTree(self.seeds).query(explorer.view(sites.features))[1]
        order = np.argsort(cells, kind="stable")
        shares = np.cumsum((self.efforts[cells] / np.bincount(cells)[cells])[order])
        places = (np.arange(self.n_laps) + explorer.rng.random()) * shares[-1] / self.n_laps
        explorer.run(sites.take(order[shares.searchsorted(places)]), target)
        self.n_rounds += 1

    def _lay_cells(self, explorer: Explorer, target: PathTarget) -> None:
        """Cover the known states with cells, which are finer on the ways to the event."""
        from rarekit._coordinates.loops import spread_out

        points, n_axes = (
            explorer.view(explorer.sites.features[_candidates(explorer)]),
            explorer.view.n_axes,
        )
        densities = np.ones(len(points))
        if self.seeds is not None:
            chain, solution = self._solved(explorer, target)
            with np.errstate(divide="ignore"):
                _require_gain(chain, solution, np.log(solution.chances), target)
            traffic = log_traffic(solution).max(axis=0)
            densities = (1 - traffic / FAINTEST).clip(_DEAD_END, 1)[
                KDTree(self.seeds).query(points)[1]
            ]
        n_cells = min(_N_CELLS[n_axes], self.n_laps * _N_ROUNDS // _FEWEST_PER_CELL)
        rows = spread_out(points.T.copy(), densities ** (2 / n_axes), n_cells)
        self.seeds, self.efforts = points[rows], np.sqrt(densities[rows])

    def _solved(self, explorer: Explorer, target: PathTarget) -> tuple[Chain, Solution]:
        assert explorer.laps is not None and explorer.first is not None and self.seeds is not None
        horizon = None if explorer.has_clock else target.problem.horizon
        n_laps = horizon and round(horizon / explorer.lag)
        chain = Chain(explorer.laps, explorer.view, self.seeds, explorer.first.features, n_laps)
        if (solution := chain.solve()).probability < _LEAST_PROBABILITY:
            raise Unlearnable("no way from the start to the event was found")
        return chain, solution

    def _try_forecast(self, explorer: Explorer, target: PathTarget) -> None:
        """A forecast knows nothing of stops, so with them it serves only where cells can't."""
        assert explorer.laps is not None
        laps, problem = explorer.laps, target.problem
        has_stops = problem.horizon is None or (laps.is_over & ~laps.is_hit).any()
        is_doubtful = has_stops or not explorer.n_hit_rounds
        if explorer.has_clock or (is_doubtful and not explorer.view.is_partial):
            return
        if forecast := Forecast.of(laps, explorer.lag, explorer.view, problem, target.goal.level):
            self._end(forecast, "A coordinate was learnt from linear forecasts of the score.")

    def _try_score(self, pilot: Run, explorer: Explorer, target: PathTarget) -> None:
        """A small gain may be the chain's error. It is, if splitting on the score loses nothing."""
        before, is_poor = target.n_evaluations, False
        try:
            pilot.step(target)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            is_poor = True
        explorer.n_steps += target.n_evaluations - before
        if pilot.done and (outcome := pilot.outcome(target)):
            point = outcome.tail.at(target.goal.level)
            if point.variance <= _LEAST_GAIN * point.ideal:
                raise Unlearnable("a trial showed it to be nearly as good as any")
        if is_poor or pilot.done or explorer.n_afforded <= 0:
            self._end(self.learnt, self.reason)

    def _conclude(self, explorer: Explorer, target: PathTarget, regressor: Any) -> Any:
        chain, solution = self._solved(explorer, target)
        surface = Surface(solution, chain, explorer.lag)
        fitted = None if regressor is None else surface.taught(regressor, explorer.rng)
        predict = (
            surface if fitted is None else lambda points: fitted.predict(surface.inputs(points))
        )
        times = np.zeros(1) if solution.times is None else solution.times * target.problem.horizon
        table = Table.of(
            predict, explorer.view, chain.centres, times, target.problem.horizon or math.inf
        )
        heights = np.array([table.read(chain.centres, time) for time in times])
        gain = _require_gain(chain, solution, heights, target)
        self.learnt = table
        self.reason = (
            f"A coordinate was learnt from the moves between {len(chain.centres):,} cells."
        )
        can_afford = explorer.max_steps > 2 * explorer.n_steps
        if gain < _SURE_GAIN and can_afford and not target.is_guided:
            self.pilot = AdaptiveSplitting(n_particles=_N_PILOT).new_run(target, explorer.rng)
        else:
            self._end(table, self.reason)
        return fitted


def _require_gain(
    chain: Chain, solution: Solution, heights: np.ndarray, target: PathTarget
) -> float:
    gain = chain.variance(solution, chain.score_heights(len(heights))) / chain.variance(
        solution, heights
    )
    # The maximum of the score is no natural guide to the last one, and the chain flatters it.
    if not gain > (1 / _LEAST_GAIN**2 if target.problem.when == "end" else _LEAST_GAIN):
        raise Unlearnable("nothing that was learnt does clearly better")
    return gain


def _candidates(explorer: Explorer) -> np.ndarray:
    return explorer.rng.permutation(len(explorer.sites))[:_N_CANDIDATES]
