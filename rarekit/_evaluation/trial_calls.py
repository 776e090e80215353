"""A simulator's first calls, which show whether it repeats, and whether its draws are fixed."""

import contextlib
import functools
import math
import time
from types import SimpleNamespace
from typing import Any

import numpy as np

from rarekit._evaluation.budget import Budget
from rarekit._evaluation.scoring import differ
from rarekit._evaluation.simulation_evaluator import Caller, in_time
from rarekit._evaluation.simulations import (
    MAX_FIXED,
    REMEDY,
    FixedSimulation,
    Simulation,
    TracedSimulation,
)
from rarekit._exceptions import RunStopped
from rarekit._numerics import TINY
from rarekit._simulators import numba_state
from rarekit._simulators.simulator import Simulator
from rarekit._simulators.sites import is_seed
from rarekit._simulators.traces import Trace, blank_states
from rarekit.problems._simulation import SimulationProblem

_N_TRIALS = 2, 20  # limits; the most miss a branch that a fifth of the calls take in 1% of fits
_TRIAL_SHARE = 0.01  # of the evaluations, and of the time
_N_REPEATED = 4  # of the trials, at most
_N_UNTOLD = 1000  # trials, while every call has failed or drawn nothing
# With more draws than so many beyond the first of each site, one tilt for a site is surer than one
# for each draw: on counts, maxima and heavy tails it is 100 times better, on smooth sums worse.
_MANY_REPEATS = 8
_ENOUGH_FOR_TILTS = 4000  # calls; with fewer, only an approximation finds the event


def simulations_of(
    problem: SimulationProblem, budget: Budget, n_planned: float, prefers_traces: bool
) -> list[Simulation]:
    """Return the problem with fixed draws, if it seems to have them; and then with traces."""
    simulator = Simulator(problem.simulate)  # a new one, which looks for references again
    try:
        trials = _Trials(problem, simulator, budget)
        trials.make(int(np.clip(_TRIAL_SHARE * n_planned, *_N_TRIALS)))
    except RunStopped as stop:
        if budget.interrupted:
            raise KeyboardInterrupt from None
        raise ValueError(f"Nothing could be evaluated. {stop.reason}") from None
    problem._simulator = simulator
    traces, has_parts = list(map(Trace.of, trials.states)), bool(trials.caller.names)
    n_afforded = min(n_planned, budget.n_left, budget.seconds_allowed / trials.least_seconds)
    n_repeats = len(traces[0].normals) - len(traces[0].labels)
    suits_traces = prefers_traces and n_repeats > _MANY_REPEATS and n_afforded >= _ENOUGH_FOR_TILTS
    kinds: list[Any] = [FixedSimulation] * (trials.look_fixed and not suits_traces)
    kinds.append(TracedSimulation)
    return [kind(problem, simulator, traces, has_parts) for kind in kinds]


class _Trials:
    """Calls on plain draws, of which the first few are made twice."""

    def __init__(self, problem: SimulationProblem, simulator: Simulator, budget: Budget) -> None:
        self._simulator, self._budget = simulator, budget
        self.caller = Caller(SimpleNamespace(simulator=simulator, on_error=problem.on_error))
        self.states: list[bytes] = []
        self._has_value, self.least_seconds = False, math.inf  # of one call

    def make(self, n: int) -> None:
        rng, budget = np.random.default_rng(0), self._budget
        for k, blank in enumerate(blank_states(max(n, _N_UNTOLD), rng)):
            is_repeated = k < min(_N_REPEATED, n // 2)
            is_late = budget.seconds_allowed < (1 - _TRIAL_SHARE) * budget.max_time
            is_enough = k >= n or not (is_repeated or self.look_fixed)
            if self._has_value and (is_enough or (is_late and k >= _N_TRIALS[0])):
                return
            value, state = self._first_call(blank)
            self.states.append(state)
            self._has_value |= not np.isnan(value).any()
            if is_repeated:
                self._check_repeat(value, state)

    @property
    def look_fixed(self) -> bool:
        first, *others = map(Trace.of, self.states)
        are_few = len(first.normals) <= MAX_FIXED and not any(map(is_seed, first.labels))
        return are_few and all(
            own.labels == first.labels and np.array_equal(own.sites, first.sites) for own in others
        )

    def _first_call(self, blank: bytes) -> tuple[Any, bytes]:
        before = numba_state.states()
        with numba_state.restored():
            found = self._call(blank)
            is_unseeded = numba_state.states() != before
        if is_unseeded:
            self._simulator.seeds_numba, self.states = True, []
            return self._call(blank)
        return found

    def _call(self, state: bytes) -> tuple[Any, bytes]:
        self._budget.require(1)
        with self._simulator.running() as tape:
            tape.load(state)
            call = functools.partial(self.caller.call, tape)
            with contextlib.ExitStack() as stack:
                stack.callback(self._budget.spend, 1)
                started = time.perf_counter()
                value = self._budget.wait_for(
                    functools.partial(in_time, self._budget.seconds_allowed), call
                )
            self.least_seconds = min(self.least_seconds, time.perf_counter() - started + TINY)
            return value, tape.state()

    def _check_repeat(self, value: Any, state: bytes) -> None:
        if not Trace.of(state).labels and not np.isnan(value).any():
            raise ValueError(
                "simulate draws nothing that rarekit can steer or seed. If it sets a seed of its "
                f"own, leave that out. {REMEDY}"
            )
        again, state_again = self._call(state)
        first, second = (np.nan_to_num(np.atleast_1d(1.0 * own)) for own in (value, again))
        is_same = first.shape == second.shape and not differ(first, second, np.abs(first)).any()
        if not is_same or len(Trace.of(state).normals) != len(Trace.of(state_again).normals):
            raise ValueError(
                "simulate has randomness that rarekit can't seed: on the same draws, it ran in two "
                f"ways, and returned {value} and {again}. {REMEDY}"
            )
