"""The steps that learn a committor: explore, sample the transitions, solve, and judge the gain."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from rarekit._coordinates.adaptive_sampling import AdaptiveSampler, own_rng, spread_over
from rarekit._coordinates.gain import predicted_gain
from rarekit._coordinates.linear_model import LinearCommittor
from rarekit._coordinates.markov_model import Committor, MarkovStateModel
from rarekit._coordinates.pilot import N_PARTICLES, PilotResult
from rarekit._coordinates.regression import DEAD_END, fit_regressor, local_planes, regressor_inputs
from rarekit._coordinates.table import CommittorTable
from rarekit._coordinates.trajectories import Unlearnable, VisitedStates
from rarekit._fitting import N_SHOWN
from rarekit._isolation import single_thread
from rarekit._numerics import TINY
from rarekit._splitting import AdaptiveSplitting
from rarekit.extending import PathTarget, Run, RunStopped, stored
from rarekit.problems._path import step_horizon

_N_STARTS = 200  # enough to cover a random start
_N_TRAJECTORIES = 70_000  # for each collective variable
_TIMELESS = 0.4  # of them, with no horizon, since the committor is then less steep
_N_CELLS, _CELLS_PER_VARIABLE = 100, 450  # for one collective variable, and for each further one
_FEWEST_PER_CELL = 100  # trajectories, which resolve its transitions to about a percent
_N_ROUNDS, _ROUNDS_PER_LAYOUT = 12, 4  # of sampling; the cells are laid three times
_ROUNDS_FOR_LINEAR = 2  # which fix a linear map to a few percent over a path's length
_N_CANDIDATES = 20_000  # states, among which cells and starts are chosen; more only cost time
_LEAST_DENSITY = 0.04  # of cells at a dead end, beside those on the pathways to the event
_LEAST_GAIN = 1.5  # over the score, since the model flatters what was fitted to it
_SURE_GAIN = 10.0  # below it, the score gets a pilot run even if the committor does well in its own
_PILOT_SHARE = 0.4  # of the steps, that a first pilot run may take
_LONGER = 2.5  # times its steps, for the second, as a good coordinate branches earlier


@stored("lesson", renamed={"explorer": "sampler", "n_laps": "round_size"})
@dataclass(kw_only=True)
class CommittorFit:
    """The estimation of a committor from short trajectories, one resumable step at a time.

    1. Adaptive sampling finds the event, the collective variables and the lag time.
    2. Rounds of trajectories from all cells sample the transitions. If a linear model explains
       the first of them, its committor is the answer.
    3. Otherwise a Markov state model gives the committor in each cell, and it is smoothed.
    4. The score is kept if that model shows little to gain, or if pilot runs of splitting along
       both show the score to do better. Its pilot may come first, and then make learning needless.

    When it is `done`, `learnt` is the reaction coordinate, or None if the score is to be kept.
    """

    sampler: AdaptiveSampler | None
    learnt: CommittorTable | LinearCommittor | None = None
    reason: str = ""
    shown: np.ndarray | None = None  # for a plot: the features of a start, and of states all over

    n_rounds: int = 0  # of sampling
    round_size: int = 0  # trajectories
    seeds: np.ndarray | None = None  # of the Voronoi cells
    efforts: np.ndarray | None = None  # each cell's relative share of a round
    gain: float = math.inf  # over the score, as the model predicts it

    pilot: Run | None = None
    is_pilot_guided: bool = False
    n_pilot_steps: int = 0
    on_score: PilotResult | None = None
    on_learnt: PilotResult | None = None

    @classmethod
    def begin(cls, target: PathTarget, max_steps: float, rng: np.random.Generator) -> Self:
        rng = own_rng(rng)
        starts = target.draw(_N_STARTS, rng)
        return cls(sampler=AdaptiveSampler(rng=rng, max_steps=max_steps, starts=starts))

    @property
    def done(self) -> bool:
        return self.sampler is None

    def step(self, target: PathTarget, regressor: Any = None) -> Any:
        """Do one round. If it fits the given regressor, it returns that."""
        sampler = self.sampler
        assert sampler is not None
        try:
            if target.goal.threshold is None:
                raise Unlearnable("a quantile has no event to aim at; learn on a threshold near it")
            with single_thread():
                if self.pilot is not None:
                    self._run_pilot(self.pilot, sampler, target)
                elif not sampler.done:
                    sampler.explore(target)
                elif self.n_rounds < _N_ROUNDS:
                    self._sample_transitions(sampler, target)
                    if self.n_rounds == _ROUNDS_FOR_LINEAR and regressor is None:
                        self._try_linear_model(sampler, target)
                else:
                    return self._fit_markov_model(sampler, target, regressor)
        except Unlearnable as why:
            self._keep_score(str(why))
        return None

    def try_score(self, target: PathTarget) -> None:
        """Begin with the pilot run on the score."""
        self._begin_pilot(target, is_guided=False)

    def limit(self, n_steps: float) -> None:
        if self.sampler is not None:
            self.sampler.max_steps = min(self.sampler.max_steps, n_steps)

    def cut_short(self) -> None:
        """End at a budget. A committor that only awaited the pilot run stands."""
        if self.learnt is None:
            self._keep_score("the budget ran out")
        else:
            self._end()

    def _sample_transitions(self, sampler: AdaptiveSampler, target: PathTarget) -> None:
        """Run trajectories from the known states of each cell, as many as its effort says."""
        if not self.n_rounds:
            share = 1 if step_horizon(target.problem) else _TIMELESS
            n_kept_back = min(self._n_reserved / sampler.lag, sampler.n_afforded / 2)
            n_afforded = sampler.n_afforded - n_kept_back
            n = min(share * _N_TRAJECTORIES * sampler.variables.dim, n_afforded)
            self.round_size = int(n // _N_ROUNDS)
            if self.round_size < _N_STARTS:
                raise Unlearnable("the budget left too little to sample the transitions")
        if not self.n_rounds % _ROUNDS_PER_LAYOUT:
            self._lay_cells(sampler, target)
        assert self.efforts is not None
        states, n = _candidates(sampler), self.round_size
        cells = KDTree(self.seeds).query(sampler.variables(states.features))[1]
        order = np.argsort(cells, kind="stable")
        shares = np.cumsum((self.efforts[cells] / np.bincount(cells)[cells])[order])
        places = (np.arange(n) + sampler.rng.random()) * shares[-1] / n  # systematic resampling
        sampler.run(states.take(order[shares.searchsorted(places)]), target)
        self.n_rounds += 1

    def _lay_cells(self, sampler: AdaptiveSampler, target: PathTarget) -> None:
        """Cover the known states with cells, which are finer where reactive paths pass."""
        points = sampler.variables(_candidates(sampler).features)
        densities = np.ones(len(points))
        if self.seeds is not None:
            logs = self._solve(sampler, target)[1].log_reactive_density.max(axis=0)
            cells = KDTree(self.seeds).query(points)[1]
            densities = (1 - logs[cells] / DEAD_END).clip(_LEAST_DENSITY, 1)
        n_wanted = _N_CELLS + _CELLS_PER_VARIABLE * (sampler.variables.dim - 1)
        n_cells = min(n_wanted, self.round_size * _N_ROUNDS // _FEWEST_PER_CELL)
        rows = spread_over(points, n_cells, densities)
        self.seeds, self.efforts = points[rows], np.sqrt(densities[rows])

    def _try_linear_model(self, sampler: AdaptiveSampler, target: PathTarget) -> None:
        """It knows nothing of stops, so with them it serves only where cells can't."""
        pairs, variables, problem = sampler.trajectories, sampler.variables, target.problem
        assert pairs is not None
        has_stops = step_horizon(problem) is None or (pairs.is_over & ~pairs.is_hit).any()
        is_doubtful = has_stops or not sampler.n_hit_rounds
        if sampler.has_clock or (is_doubtful and not variables.is_partial):
            return
        self.learnt = LinearCommittor.of(pairs, sampler.lag, variables, problem, target.goal.level)
        if self.learnt:
            self.reason = "A coordinate was learnt: the committor of a linear model."
            self._judge(sampler, target)

    def _fit_markov_model(
        self, sampler: AdaptiveSampler, target: PathTarget, regressor: Any
    ) -> Any:
        """Tabulate the model's committor, and judge it. Return any regressor, fitted."""
        (model, committor), horizon = self._solve(sampler, target), step_horizon(target.problem)
        floor = committor.probability * math.exp(DEAD_END)
        values = model.importance(committor, sampler.lag).clip(floor)
        if regressor is not None:
            regressor = fit_regressor(regressor, model, committor, values, sampler.rng)

        def predict(points: np.ndarray) -> np.ndarray:
            if regressor is None:
                return local_planes(model, values, points)
            return regressor.predict(regressor_inputs(committor, points))

        centres = model.centres
        times = np.zeros(1) if committor.times is None else committor.times * horizon
        table = CommittorTable.of(predict, sampler.variables, centres, times, horizon or math.inf)
        gain = predicted_gain(model, committor, np.array([table.read(centres, t) for t in times]))
        is_score_poor = self._n_reserved and self.on_score and not self.on_score.is_sound
        if not (gain > _LEAST_GAIN or is_score_poor):
            raise Unlearnable("nothing that was learnt does clearly better")
        self.learnt, self.gain = table, gain
        self.reason = (
            "A coordinate was learnt: the committor of a Markov state model of "
            f"{len(centres):,} cells."
        )
        self._judge(sampler, target)
        return regressor

    def _solve(
        self, sampler: AdaptiveSampler, target: PathTarget
    ) -> tuple[MarkovStateModel, Committor]:
        pairs, initial = sampler.trajectories, sampler.initial
        assert pairs is not None and initial is not None and self.seeds is not None
        horizon = None if sampler.has_clock else step_horizon(target.problem)
        n_lags = horizon and round(horizon / sampler.lag)
        model = MarkovStateModel(pairs, sampler.variables, self.seeds, initial.features, n_lags)
        if (committor := model.solve()).probability ** 2 < TINY:  # the gain needs its square
            raise Unlearnable("no way from the start to the event was found")
        return model, committor

    def _judge(self, sampler: AdaptiveSampler, target: PathTarget) -> None:
        """Keep the score, begin the next pilot run, or accept what has been learnt, if anything."""
        on_score, on_learnt = self.on_score, self.on_learnt
        if on_score and on_score.is_nearly_ideal:
            raise Unlearnable("a pilot run showed it to be nearly as good as any")
        if on_score and on_learnt and on_score.beats(on_learnt):
            raise Unlearnable("it did better in a pilot run than what was learnt")
        if self.learnt is None:
            return
        is_clear = on_learnt and (on_score or (on_learnt.is_sound and self.gain >= _SURE_GAIN))
        if is_clear or (sampler.n_afforded < N_PARTICLES and not self._n_reserved):
            self._end()
        else:
            self._begin_pilot(target, is_guided=on_learnt is None)

    @property
    def _n_reserved(self) -> float:
        """The steps reserved for the committor's pilot run, once the score's has finished."""
        return _LONGER * self.on_score.n_steps if self.on_score and self.on_score.is_whole else 0

    def _begin_pilot(self, target: PathTarget, is_guided: bool) -> None:
        assert self.sampler is not None
        self.is_pilot_guided, self.n_pilot_steps = is_guided, 0
        splitting = AdaptiveSplitting(n_particles=N_PARTICLES)
        self.pilot = splitting.new_run(self._piloted(self.sampler, target), self.sampler.rng)

    def _piloted(self, sampler: AdaptiveSampler, target: PathTarget) -> PathTarget:
        if target.dynamics.stopped(sampler.starts).all() and sampler.initial is not None:
            target = target.starting_from(sampler.initial.states)  # as for a rate
        return target.guided_by(self.learnt) if self.is_pilot_guided else target

    def _run_pilot(self, pilot: Run, sampler: AdaptiveSampler, target: PathTarget) -> None:
        n_before, own, is_lost = target.n_evaluations, self._piloted(sampler, target), False
        try:
            pilot.step(own)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            is_lost = True
        n = target.n_evaluations - n_before
        sampler.n_steps, self.n_pilot_steps = sampler.n_steps + n, self.n_pilot_steps + n
        if pilot.done or is_lost:
            result = PilotResult.of(pilot, self.n_pilot_steps, own)
        elif (
            sampler.n_steps >= sampler.max_steps * (1 if self.learnt else _PILOT_SHARE)
            and self.n_pilot_steps >= self._n_reserved
        ):
            result = PilotResult.so_far(pilot, self.n_pilot_steps)
        else:
            return
        if self.is_pilot_guided:
            self.on_learnt, self.pilot = result, None
        else:
            self.on_score, self.pilot = result, None
        self._judge(sampler, target)

    def _keep_score(self, why: str) -> None:
        self.learnt, self.reason = None, f"The score is kept as the coordinate, as {why}."
        self._end()

    def _end(self) -> None:
        if (sampler := self.sampler) and sampler.initial is not None:
            features = np.concatenate([sampler.initial.features[:1], _candidates(sampler).features])
            self.shown = features[spread_over(sampler.variables(features), 2 * N_SHOWN)]
        self.sampler = self.pilot = None


def _candidates(sampler: AdaptiveSampler) -> VisitedStates:
    return sampler.visited.take(sampler.rng.permutation(len(sampler.visited))[:_N_CANDIDATES])
