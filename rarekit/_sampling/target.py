"""A problem as kernels and runs see it."""

import math
import time
from typing import Any

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._results.sensitivity import describe_inputs
from rarekit._sampling.meter import Meter
from rarekit._sampling.particles import Particles, unrelated
from rarekit.problems._goal import LOWEST_SCORE
from rarekit.problems._inputs import KnownInputs, NormalInputs
from rarekit.problems._scoring import score_states, show, to_user

_CHUNK_SECONDS = 0.1  # how often a run with a time limit looks at the clock
_N_RECHECKED = 3


class Target:
    """The problem that a kernel moves on. It orients scores, and counts them against the budget.

    Attributes
    ----------
    problem : Problem or PathProblem
    is_normal : bool
        Whether states are independent standard normals.
    """

    def __init__(self, problem: Any, meter: Meter | None = None) -> None:
        self.problem = problem
        self.is_normal = isinstance(getattr(problem, "inputs", None), NormalInputs)
        self._ceiling = math.inf  # scores above it are not measured
        self._goal = problem._goal
        self._meter = meter or Meter()
        self._chunk_rows = 1 if self._meter.max_time < math.inf else 1 << 62

    def sample(self, n: int, rng: np.random.Generator) -> Particles:
        """Draw and score `n` independent particles."""
        states = self._draw_states(n, rng)
        try:
            return unrelated(states, self._score_until_stopped(states))
        except RunStopped as stop:
            stop.finished = unrelated(states[: len(stop.finished)], stop.finished)
            raise

    def score(self, states: np.ndarray) -> np.ndarray:
        """Return the scores of `states`, oriented so that the event lies toward high values."""
        self._meter.require(len(states))
        return self._score_until_stopped(states)

    def charge(self, n_evaluations: int) -> None:
        """Count evaluations that a kernel is about to make without calling `score`."""
        self._meter.require(n_evaluations)
        self._meter.n_evaluations += n_evaluations

    def _describe(self, samples: Particles, level: float) -> dict[str, Any]:
        """Return the fitted attributes that show the particles above the event's `level`."""
        inputs = describe_inputs(self.problem.inputs, samples.states)
        return {"samples_": self._to_user(samples.states)} | inputs

    def _to_user(self, states: Any) -> np.ndarray:
        return to_user(self.problem, states)

    def _fingerprints(self, states: Any) -> np.ndarray:
        """Return a number for each state, which tells copies from different states."""
        return np.array([hash(state.tobytes()) for state in states], dtype=np.int64)

    def _draw_states(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if isinstance(self.problem.inputs, KnownInputs):
            return self.problem.inputs._draw_states(n, rng)
        states = np.array(self.problem.inputs.sample(n, rng))
        if states.shape[:1] != (n,):
            raise ValueError(
                f"inputs.sample({n}, rng) must return {n} rows, but returned shape {states.shape}"
            )
        return states

    def _score_until_stopped(self, states: np.ndarray) -> np.ndarray:
        scores, done = np.empty(len(states)), 0
        try:
            while done < len(states):
                self._meter.require(1)
                end = done + int(min(self._chunk_rows, len(states) - done, self._meter.n_left))
                scores[done:end] = self._score_chunk(states[done:end])
                done = end
        except RunStopped as stop:
            stop.finished = scores[:done]
            raise
        return scores

    def _score_chunk(self, states: np.ndarray) -> np.ndarray:
        started = time.perf_counter()
        values, n_calls = score_states(self.problem, states)
        if self._meter.max_time < math.inf:
            affordable = len(states) * _CHUNK_SECONDS / (time.perf_counter() - started + 1e-9)
            self._chunk_rows = max(1, int(min(affordable, 8 * self._chunk_rows, 1 << 40)))
        self._meter.n_evaluations += n_calls
        scores = self._goal.orient(values)
        if self.problem.on_error != "raise":
            failed = np.isnan(scores)
            self._meter.n_failures += int(failed.sum())
            scores[failed] = np.inf if self.problem.on_error == "event" else LOWEST_SCORE
        return scores

    def _recheck(self, particles: Particles) -> list[str]:
        """Score the best particles again, and return a doubt if they score otherwise."""
        finite = np.flatnonzero(np.abs(particles.scores) < -LOWEST_SCORE)
        best = particles.take(finite[np.argsort(particles.scores[finite])[-_N_RECHECKED:]])
        try:
            again = self.score(best.states)
        except RunStopped:
            return []
        # Rounding may depend on a row's place in its batch, in single precision too.
        single = np.array_equal(best.scores, best.scores.clip(-1e38, 1e38).astype(np.float32))
        size = np.abs(particles.scores[finite]).max(initial=0.0)
        changed = np.abs(again / 2 - best.scores / 2) > (1e-5 if single else 1e-10) * size + 1e-13
        if not changed.any():
            return []
        row = int(changed.argmax())
        first, second = self._goal.to_user([best.scores[row], again[row]])
        return [
            f"The score is not deterministic: it gave {first:.10g}, then {second:.10g}, for the "
            f"same input {show(self._to_user(best.states)[row])}. Make its randomness an input."
        ]
