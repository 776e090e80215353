"""A problem as kernels and runs see it."""

import contextlib
import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from rarekit._distributions.bernoulli import Bernoulli
from rarekit._distributions.inputs import KnownInputs, NormalInputs
from rarekit._evaluation.budget import Budget
from rarekit._evaluation.dynamics.base import Block, Dynamics
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.path_evaluator import N_PROBES, PathEvaluator
from rarekit._evaluation.scoring import rows_in_array, to_user
from rarekit._evaluation.shared_noise import Spy
from rarekit._evaluation.simulations import Simulation, TracedSimulation
from rarekit._evaluation.vector_evaluator import ScoreBatch, VectorEvaluator, failure_score
from rarekit._evaluation.workers import Workers
from rarekit._exceptions import RunStopped
from rarekit._isolation import quiet_arithmetic
from rarekit._simulators.traces import DRAW_BYTES
from rarekit.problems._goal import EVENT_HEIGHT, LOWEST_SCORE, Goal
from rarekit.problems._path import PathProblem
from rarekit.problems._problem import Problem
from rarekit.problems._simulation import SimulationProblem
from rarekit.problems._system import Names, System

_COPIES, _BOOKKEEPING = 5, 200  # of each state at a run's peak, and further bytes; as measured
_ARRAYS_AT_PEAK = 4  # of the largest size, that a population of our own choosing may fill


class Target:
    """The problem as kernels and runs see it: scores are oriented, counted and budgeted.

    Parameters
    ----------
    problem : Problem or PathProblem
        The user's problem.
    _evaluator : object, optional
        For internal use: it holds a fit's budget, workers and journal.

    Attributes
    ----------
    problem : Problem or PathProblem
        As given. A `SimulationProblem` becomes a `Problem` whose inputs are its draws.
    goal : Goal
        The question. The event is that an oriented score lies strictly above `goal.level`.
    ceiling : float
        The level above which scores are not measured: paths end at the event.
    is_normal : bool
        Whether states are independent standard normals.
    has_traces : bool
        Whether states are a simulator's traces, packed as `bytes`. `score` writes into each state
        the draws that its call made.
    is_system : bool
        Whether the score is from `series`, `parallel` or `k_of_n`.
    mixing_remedy : str
        What a warning of poor mixing should advise, beside more particles.

    See Also
    --------
    Run : One replicate, whose steps work on a target.
    Kernel : A Markov move on a target.
    """

    mixing_remedy = "or n_steps, or a kernel that moves further"

    def __init__(self, problem: Any, *, _evaluator: Any = None) -> None:
        self._evaluator = _evaluator or evaluator_of(problem)
        problem = self.problem = self._evaluator.problem
        self.goal, self.has_traces = self._evaluator.goal, isinstance(problem, TracedSimulation)
        is_cut = isinstance(problem, PathProblem) and problem.when == "ever"
        self.ceiling = self.goal.level if is_cut else math.inf
        self.is_normal = isinstance(getattr(problem, "inputs", None), NormalInputs)
        self.is_system = isinstance(problem, Problem) and isinstance(problem.score, System)
        self._rescore: Any = None
        self._are_excluded: Any = None
        self._density: Any = None

    @property
    def n_evaluations(self) -> int:
        """The evaluations so far."""
        return self._evaluator.budget.n_evaluations

    @property
    def n_preliminary(self) -> int:
        """Those of them that came before the replicates: the trial calls of a simulator."""
        return self._evaluator.budget.n_preliminary

    @property
    def limits(self) -> tuple[float, float]:
        """The fit's `max_evaluations` and `max_time`; infinite where it has none."""
        return self._evaluator.budget.max_evaluations, self._evaluator.budget.max_time

    @property
    def seconds_left(self) -> float:
        """The time that `max_time` has left."""
        return min(self._evaluator.budget.seconds_left, self.limits[1])

    def short_budget(self, aim: str) -> RunStopped:
        """Return the stop for a run to raise, when it foresees that its budget will not do.

        Parameters
        ----------
        aim : str
            What the budget is too small to do, such as "reach rtol=0.1".

        Returns
        -------
        RunStopped
            It has the status "budget", and names the limits.
        """
        pairs = zip(("max_evaluations", "max_time"), self.limits, strict=True)
        limits = " and ".join(f"{name}={limit:.12g}" for name, limit in pairs if limit < math.inf)
        return RunStopped("budget", f"The budget, {limits}, is too small to {aim}. Raise it.")

    @property
    def is_interrupted(self) -> bool:
        """Whether the user has stopped the fit."""
        return self._evaluator.budget.interrupted

    @property
    def n_workers(self) -> int:
        """The number of evaluations that can run at once."""
        return self._evaluator.workers.count

    @functools.cached_property
    def particle_bytes(self) -> int:
        """The most memory that a run takes for each particle that it holds."""
        if isinstance(inputs := getattr(self.problem, "inputs", None), Bernoulli):
            size = 3 * inputs._state_bytes  # a state, and its share of the user's copies
        elif isinstance(inputs, KnownInputs):
            size = 8 * inputs.dim
        elif self.has_traces:
            size = DRAW_BYTES * self.problem.inputs.dim
        else:
            size = self.draw(1, np.random.default_rng(0)).nbytes
        return _COPIES * size + _BOOKKEEPING

    @property
    def own_columns(self) -> list[int]:
        """The input that each normal drives, if they are one to one; else none."""
        return self.problem.inputs._own_columns()

    @property
    def is_listed(self) -> bool:
        """Whether a state is the list of its set bits, as it is for many sparse bits."""
        return getattr(getattr(self.problem, "inputs", None), "_is_listed", False)

    @property
    def max_rows(self) -> int:
        """The most states that a run should handle at once, so that its memory stays small."""
        size = self.particle_bytes if self.is_listed else 8 * self.problem.inputs.dim
        return rows_in_array(2 * size)  # with their copy in the user's units

    @property
    def max_particles(self) -> int:
        """The largest population that a run should choose for itself, for the same reason."""
        return rows_in_array(self.particle_bytes / _ARRAYS_AT_PEAK)

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent states without scoring them; for paths, their starts.

        Parameters
        ----------
        n : int
            How many.
        rng : Generator
            The source of randomness.

        Returns
        -------
        ndarray of shape (n, d)
            Standard normals if `is_normal`, else the inputs themselves.
        """
        if isinstance(self.problem.inputs, KnownInputs):
            return self.problem.inputs._draw_states(n, rng)
        states = np.array(self.problem.inputs.sample(n, spy := Spy(rng)))
        if states.shape[:1] != (n,):
            raise ValueError(
                f"inputs.sample({n}, rng) must return {n} rows, but returned shape {states.shape}"
            )
        spy.refuse_copies("inputs.sample", states)
        return states

    def sample(self, n: int, rng: np.random.Generator) -> Particles:
        """Draw and score independent particles.

        Parameters
        ----------
        n : int
            How many.
        rng : Generator
            The source of randomness.

        Returns
        -------
        Particles
            The states with their oriented scores.
        """
        states = self.draw(n, rng)
        try:
            return Particles(states, self._score(states))
        except RunStopped as stop:
            stop.finished = Particles(states[: len(stop.finished)], stop.finished)
            raise

    def score(self, states: np.ndarray) -> np.ndarray:
        """Evaluate the score.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.

        Returns
        -------
        ndarray of shape (n,)
            The scores, oriented so that the event lies toward high values.
        """
        self._require(len(states))
        if self._are_excluded is None or self.has_traces:
            return self._score(states)
        scores, rows = np.full(len(states), LOWEST_SCORE), ~self._are_excluded(states)
        scores[rows] = self._score(states[rows])
        return scores

    def probe(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score far-out states, without raising where the score fails.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.

        Returns
        -------
        scores : ndarray of shape (n,)
            Oriented. A failure counts as safe, unless `on_error="event"`.
        failed : ndarray of bool, of shape (n,)
            Where the score failed.
        """
        self._require(len(states))
        scores = self._evaluator.score(ScoreBatch(states, is_tolerant=True)).scores
        failed = np.isnan(scores)
        scores[failed] = failure_score(self.problem.on_error)
        return scores, failed

    def examine(self, states: np.ndarray, apart: bool) -> tuple[np.ndarray, Names]:
        """Score far-out states as `probe` does, with a column for each of a system's parts.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.
        apart : bool
            Whether each row has a call of its own, so that a failure costs one evaluation.

        Returns
        -------
        parts : ndarray of shape (n, n_parts)
            Oriented, and NaN where the score failed. A plain score is one part.
        names : tuple
            The names of a system's parts.
        """
        self._require(len(states))
        batch = ScoreBatch(states, is_tolerant=True, by_parts=self.is_system, is_apart=apart)
        self._evaluator.score(batch)
        parts = self.goal.orient(batch.parts) if self.is_system else batch.scores[:, None]
        return parts, batch.names

    def gradient(self, states: np.ndarray) -> np.ndarray:
        """Evaluate the problem's own `gradient`, which counts as one evaluation for each state.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.

        Returns
        -------
        ndarray of shape (n, d)
            The gradients of the oriented score, in standard normal space.
        """
        return self._evaluator.differentiate(states)

    def to_states(self, inputs: Any) -> np.ndarray:
        """Map inputs to states, which inverts `to_user`; for bits, and inputs that map to normals.

        Parameters
        ----------
        inputs : ndarray of shape (n, n_inputs)
            In the user's units. Any that can't occur are refused. Bits may be sparse.

        Returns
        -------
        ndarray of shape (n, d)
            The states.
        """
        if isinstance(joint := self.problem.inputs, Bernoulli):
            return joint._from_csr(inputs)
        states = joint._to_normal(inputs)
        for row in np.flatnonzero(np.isnan(states).any(axis=1))[:1].tolist():
            if (column := joint._impossible_column(inputs[row])) is None:
                raise ValueError(
                    f"row {row + 1} has inputs that their joint distribution can't give"
                )
            value = f"{joint.names[column]} = {inputs[row, column]:g}"
            raise ValueError(
                f"row {row + 1} has {value}, which that input's distribution can't give"
            )
        return states

    def part_names(self, states: np.ndarray, level: float) -> list[str | None]:
        """Name the parts of a system that have failed in each state, which evaluates the states.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.
        level : float
            The oriented level past which a part has failed.

        Returns
        -------
        list of str or None
            The names for each state, joined by " & "; None if there are none.
        """
        if not self.is_system:
            return [None] * len(states)
        self._require(len(states))
        batch = self._evaluator.score(ScoreBatch(states, is_tolerant=True, by_parts=True))
        past = (
            itertools.compress(batch.names, row) for row in self.goal.sign * batch.parts > level
        )
        return [" & ".join(filter(None, names)) or None for names in past]

    def rescored(self, rescore: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]) -> Self:
        """Give a system another importance function.

        Parameters
        ----------
        rescore : callable
            It maps `(states, scores, parts)` to new scores. `parts` has an oriented column for each
            part.

        Returns
        -------
        Target
            A target with those scores, which shares this one's budget.
        """
        return self._twin(_rescore=rescore)

    def excluding(self, are_excluded: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Remove a region from the event.

        Parameters
        ----------
        are_excluded : callable
            It maps states to an array of bool.

        Returns
        -------
        Target
            A target whose `score` counts the marked states as safe. That costs nothing, except
            for traces, which are known only once they have been evaluated.
        """
        return self._twin(_are_excluded=are_excluded)

    def drawing_from(self, density: Any) -> Self:
        """Give a simulator's new draws another density, for importance sampling on traces.

        Parameters
        ----------
        density : object
            A hidden Markov density, as `TraceMetropolis` fits.

        Returns
        -------
        Target
            A target whose `sample` draws from it, and which shares this one's budget.
        """
        return self._twin(_density=density)

    def asking(self, goal: Goal) -> Self:
        """Ask another question about the same side of the score.

        Parameters
        ----------
        goal : Goal
            The question.

        Returns
        -------
        Target
            A target that shares this one's budget.
        """
        return self._twin(goal=goal)

    def charge(self, n_evaluations: int) -> None:
        """Count evaluations that a kernel is about to make without calling `score`.

        Parameters
        ----------
        n_evaluations : int
            How many. The run stops if the budget lacks them.
        """
        budget = self._evaluator.budget
        budget.require(n_evaluations)
        budget.spend(n_evaluations)
        budget.has_worked = True

    def to_user(self, states: np.ndarray) -> Any:
        """Map states to the user's units.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            As `draw` returns them.

        Returns
        -------
        ndarray or csr_array of shape (n, n_inputs)
            A new array, as the user's functions take it.
        """
        return to_user(self.problem, states)

    def entry_scores(self, states: Any, level: float) -> np.ndarray | None:
        """Find how far paths overshot a level.

        Parameters
        ----------
        states : object
            The states of particles above the level.
        level : float
            An oriented score.

        Returns
        -------
        ndarray of shape (n,) or None
            The score with which each path first passed it; None if particles are not paths.
        """
        return None

    def least_gap(self, level: float) -> float:
        """Bound how far the score must still rise to reach the event.

        Parameters
        ----------
        level : float
            An oriented score.

        Returns
        -------
        float
            The distance; 0 along a reaction coordinate, whose value in the event is unknown.
        """
        return self.goal.level - level

    def is_stuck(self, n_evaluations: int) -> bool:
        """Tell from the cost of one move whether further moves of those particles are futile.

        Parameters
        ----------
        n_evaluations : int
            What the move took.

        Returns
        -------
        bool
            True only for paths that have all ended.
        """
        return False

    def _twin(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    def _require(self, n_evaluations: int) -> None:
        if n_evaluations > self._evaluator.budget.n_left:
            self._evaluator.budget.stop()

    def _score(self, states: np.ndarray) -> np.ndarray:
        by_parts = self._rescore is not None and len(states) > 0
        batch = self._evaluator.score(ScoreBatch(states, by_parts=by_parts, density=self._density))
        if self.has_traces and self._are_excluded is not None:
            return np.where(self._are_excluded(states), LOWEST_SCORE, batch.scores)
        if not by_parts:
            return batch.scores
        parts = self.goal.orient(batch.parts)
        if self.problem.on_error != "raise":
            parts[np.isnan(parts).any(axis=1)] = failure_score(self.problem.on_error)
        return self._rescore(states, batch.scores, parts)


class PathTarget(Target):
    """A target whose particles are paths, scored by their maximum, or by their last state.

    Parameters
    ----------
    problem : PathProblem
        The user's problem.
    _evaluator : object, optional
        For internal use: it holds a fit's budget, workers and journal.

    Attributes
    ----------
    learnt : object or None
        A learnt reaction coordinate that stands for the problem's.

    See Also
    --------
    Target : The members that it shares with other targets.
    PathBranching : The kernel that moves paths.
    """

    mixing_remedy = "or a better coordinate, as from LearnCoordinate"
    learnt: Any = None
    _climbs = False  # whether scores are the coordinate's heights
    _starts: np.ndarray | None = None

    @property
    def dynamics(self) -> Dynamics:
        """The loop that simulates the paths, and applies the user's functions to states."""
        return self._evaluator.dynamics

    @property
    def is_guided(self) -> bool:
        """Whether splitting should work on `climbing()`."""
        return bool(self.learnt or self.problem.coordinate) or self.problem.when == "end"

    def climbing(self) -> Self:
        """Score paths by the running maximum of the reaction coordinate.

        Returns
        -------
        PathTarget
            A target with those scores, in which the event lies above every height.
        """
        has_own = self.learnt or self.problem.coordinate
        event = ">=" if has_own else self.goal.event[0] + "="
        top = EVENT_HEIGHT if has_own else self.goal.sign * EVENT_HEIGHT
        goal = Goal(event, None if self.goal.threshold is None else top, self.goal.probability)
        return self._twin(goal=goal, ceiling=goal.level, _climbs=True)

    def guided_by(self, learnt: Any) -> Self:
        """Replace the problem's reaction coordinate.

        Parameters
        ----------
        learnt : object or None
            A coordinate with the method `at(rows, scores, times)`.

        Returns
        -------
        PathTarget
            A target that shares this one's budget.
        """
        return self._twin(learnt=learnt)

    def starting_from(self, states: np.ndarray) -> Self:
        """Replace the problem's start.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            The states that paths start from, in turn.

        Returns
        -------
        PathTarget
            A target that shares this one's budget.
        """
        return self._twin(_starts=states)

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self._starts is None:
            return self.dynamics.starts(n, rng)
        return self._starts[np.arange(n) % len(self._starts)]

    def sample(self, n: int, rng: np.random.Generator) -> Particles:
        block = Block(self.draw(n, rng), np.zeros(n, np.int64), learnt=self.learnt)
        try:
            paths = self._evaluator.simulate(block, rng, N_PROBES)
        except RunStopped as stop:
            if stop.finished:
                paths = Paths.join(stop.finished)
                stop.finished = Particles(paths, self.score(paths))
            raise
        return Particles(paths, self.score(paths))

    def score(self, states: Any) -> np.ndarray:
        return self._column(states)[states.tops]

    def entry_scores(self, states: Paths, level: float) -> np.ndarray:
        column = self._column(states)
        return column[states.first_above(np.full(len(states), level), column)]

    def least_gap(self, level: float) -> float:
        return 0.0 if self._climbs else super().least_gap(level)

    def is_stuck(self, n_evaluations: int) -> bool:
        return n_evaluations == 0  # every copy began at the end of its path

    def _column(self, paths: Paths) -> Any:
        return paths.heights if self._climbs else paths.maxima

    def branch(self, paths: Paths, levels: np.ndarray, rng: np.random.Generator) -> Paths:
        """Copy each path up to its first state above a level, and go on with fresh noise.

        Parameters
        ----------
        paths : object
            The states of `n` particles.
        levels : ndarray of shape (n,)
            A level that each has passed.
        rng : Generator
            The source of randomness.

        Returns
        -------
        object
            The states of the `n` copies.
        """
        cuts = paths.first_above(levels, self._column(paths))
        block = Block(paths.states.take(cuts, axis=0), paths.times[cuts], learnt=self.learnt)
        block.maxima = paths.maxima[cuts] if self._climbs else None
        shoots = self._evaluator.simulate(block, rng)
        if self._climbs:  # a height never falls, even if a checkpoint goes on along a new fit
            reached = self._column(paths)[cuts].repeat(np.diff(shoots.offsets))
            shoots.heights = np.maximum(shoots.heights, reached)
        may_have_entered = (
            self._climbs and self.goal.threshold is None and self.problem.when == "ever"
        )
        return (
            paths.grafted(cuts, shoots) if self.problem.keep_paths or may_have_entered else shoots
        )

    def advance(
        self,
        states: np.ndarray,
        n_steps: int | np.ndarray,
        rng: np.random.Generator,
        roams: bool = False,
        is_first: bool = False,
    ) -> Paths:
        """Run a short trajectory from each state, and keep its last state.

        Parameters
        ----------
        states : ndarray of shape (n, d)
            Where they start.
        n_steps : int or ndarray of shape (n,)
            Their most steps.
        rng : Generator
            The source of randomness.
        roams : bool, default=False
            Whether they go on through `stop`, and keep their exits from there too.
        is_first : bool, default=False
            Whether these are a fit's first steps, which are watched for mistakes in `step`.

        Returns
        -------
        object
            The `n` paths. Their last states are `paths.states[paths.tops]`.
        """
        longest = int(np.max(n_steps))
        block = Block(states, np.full(len(states), longest - n_steps), end=longest, roams=roams)
        return self._evaluator.simulate(block, rng, N_PROBES * is_first)

    def no_paths(self, like: np.ndarray) -> Paths:
        """Make an empty set of paths.

        Parameters
        ----------
        like : ndarray of shape (n, d)
            States of the right type.

        Returns
        -------
        object
            The states of no particles.
        """
        return Paths(np.zeros(1, np.int64), np.empty(0), np.empty(0, np.int64), like[:0])

    def to_user(self, states: np.ndarray) -> Any:
        return self.dynamics.as_user(states)


def evaluator_of(problem: Any, *owners: Any) -> Any:
    """Return the problem's evaluator; `owners` are its budget, workers and journal."""
    if isinstance(problem, SimulationProblem | Simulation):
        from rarekit._evaluation.simulation_evaluator import SimulationEvaluator

        return SimulationEvaluator(forms_of(problem, Budget(), math.inf)[-1], *owners)
    kind = PathEvaluator if isinstance(problem, PathProblem) else VectorEvaluator
    return kind(problem, *owners)


def forms_of(
    problem: Any, budget: Budget, n_planned: float, prefers_traces: bool = False
) -> list[Any]:
    """Return the problem as evaluators take it; a simulator may have a second form in reserve."""
    if not isinstance(problem, SimulationProblem):
        return [problem]
    from rarekit._evaluation.trial_calls import simulations_of

    return simulations_of(problem, budget, n_planned, prefers_traces)


def target_of(problem: Any, evaluator: Any = None) -> Target:
    """Make the target of a problem.

    Parameters
    ----------
    problem : Problem or PathProblem
        The user's problem.
    evaluator : object, optional
        That of a fit. By default the target has no budget, workers or journal.

    Returns
    -------
    Target
        A `PathTarget` for paths.

    See Also
    --------
    working_on : Gives a target with a budget and workers.
    """
    kind = PathTarget if isinstance(problem, PathProblem) else Target
    return kind(problem, _evaluator=evaluator)


@contextlib.contextmanager
def working_on(
    problem: Any, max_evaluations: float, n_jobs: Any, executor: Any
) -> Iterator[Target]:
    """Open a target with a budget and workers, for work that is no estimator's fit.

    Parameters
    ----------
    problem : Problem or PathProblem
        The user's problem.
    max_evaluations : float
        The budget, which may be infinite.
    n_jobs : int or None
        Workers, as in joblib.
    executor : concurrent.futures.Executor, Dask client or None
        Where evaluations run.

    Yields
    ------
    Target
        To use within the `with` block.

    See Also
    --------
    target_of : Gives a target with neither.
    """
    workers = Workers(n_jobs, executor)
    evaluator = evaluator_of(problem, Budget(max_evaluations), workers)
    workers.context = evaluator, None
    with workers, quiet_arithmetic():
        yield target_of(problem, evaluator)
