"""A problem as kernels and runs see it."""

import contextlib
import itertools
import math
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._parallel.chunks import Chunker
from rarekit._parallel.workers import Workers
from rarekit._results.sensitivity import describe_inputs
from rarekit._sampling.memory import Memory
from rarekit._sampling.meter import Meter
from rarekit._sampling.particles import Particles, unrelated
from rarekit._validation import show
from rarekit.problems._goal import LOWEST_SCORE
from rarekit.problems._inputs import KnownInputs, NormalInputs
from rarekit.problems._scoring import score_states, to_user

N_RECHECKED = 3


class Target:
    """The problem that a kernel moves on. It orients scores, and counts them against the budget.

    Attributes
    ----------
    problem : Problem or PathProblem
    is_normal : bool
        Whether states are independent standard normals.
    """

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.is_normal = isinstance(getattr(problem, "inputs", None), NormalInputs)
        self._ceiling = math.inf  # scores above it are not measured
        self._goal = problem._goal
        self._equip(Meter(), Workers(), Memory())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem,)  # a worker has an account of its own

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
        if len(states) > self._meter.n_left:
            self._meter.stop()
        return self._score_until_stopped(states)

    def charge(self, n_evaluations: int) -> None:
        """Count evaluations that a kernel is about to make without calling `score`."""
        self._meter.require(n_evaluations)
        self._meter.n_evaluations += n_evaluations
        self._meter.has_worked = True

    def _equip(self, meter: Meter, workers: Workers, memory: Memory) -> None:
        self._meter, self._workers, self._memory = meter, workers, memory
        is_spread = memory.is_kept or not workers.is_serial
        is_watched = meter.max_time < math.inf or (is_spread and not self.problem.vectorized)
        self._chunker = Chunker(workers.count, is_watched)

    def _perform(self, method: str, jobs: list[Any]) -> Iterator[tuple[int, Any]]:
        """Yield the index and result of each call of a method, here or on the workers."""
        results = (
            ((index, getattr(self, method)(job)) for index, job in enumerate(jobs))
            if self._workers.is_serial
            else self._workers.map(_call_method, [(method, job) for job in jobs])
        )
        with contextlib.closing(results):
            for _ in jobs:
                self._meter.require(0)
                with self._meter.evaluating():
                    finished = next(results)
                self._meter.has_worked = True
                yield finished

    def _example_states(self) -> Any:
        """Return states of the kind that a checkpoint would have to hold."""
        return self._draw_states(1, np.random.default_rng(0))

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
        """Score as many rows as the budget allows, from memory first; stop if that is not all."""
        scores = np.full(len(states), np.nan)  # until known
        n = n_missing = int(min(len(states), self._meter.n_left))
        for start, checksum, values, n_calls in self._memory.begin_batch():
            end = min(start + len(values), n)
            is_same = checksum == _checksum(states[start : start + len(values)])
            if is_same and start < end and np.isnan(scores[start:end]).all():
                n_calls = n_calls if end == start + len(values) else end - start
                scores[start:end] = self._account(values[: end - start], n_calls)
                n_missing -= end - start
        try:
            while n_missing:
                start, end = (0, n) if n_missing == n else _first_gap(scores[:n])
                edges = list(itertools.accumulate(self._chunker.sizes(end - start), initial=start))
                chunks = [states[a:b] for a, b in itertools.pairwise(edges)]
                for index, (values, n_calls, seconds) in self._perform("_evaluate", chunks):
                    self._chunker.observe(len(values), seconds)
                    scores[edges[index] : edges[index + 1]] = self._account(values, n_calls)
                    n_missing -= len(values)
                    if self._memory.is_kept:
                        record = edges[index], _checksum(chunks[index]), values, n_calls
                        self._memory.note(record, self._witness(chunks[index], values))
            if n < len(states):
                self._meter.stop()
        except RunStopped as stop:
            stop.finished = scores[: _first_gap(np.append(scores, np.nan))[0]]
            raise
        return scores

    def _evaluate(self, states: np.ndarray) -> tuple[np.ndarray, int, float]:
        started = time.perf_counter()
        return *score_states(self.problem, states), time.perf_counter() - started

    def _account(self, values: np.ndarray, n_calls: int) -> np.ndarray:
        """Count a chunk's evaluations and failures, and return its oriented scores."""
        self._meter.n_evaluations += n_calls
        scores = self._goal.orient(values)
        if self.problem.on_error != "raise":
            failed = np.isnan(scores)
            self._meter.n_failures += int(failed.sum())
            scores[failed] = np.inf if self.problem.on_error == "event" else LOWEST_SCORE
        return scores

    def _witness(self, states: np.ndarray, values: np.ndarray) -> Any:
        """Return the best of these inputs, with what is needed to score it again."""
        scores = np.where(np.isfinite(values), self._goal.sign * values, -np.inf)
        best = int(scores.argmax())
        return (
            (states[best : best + 1].copy(), values[best : best + 1])
            if scores[best] > -np.inf
            else None
        )

    def _confirms(self, witness: Any) -> bool:
        states, values = witness
        [(_, (again, _, _))] = self._perform("_evaluate", [states])
        return not _differ(values, again, float(np.abs(values).max()) + 1e-6).any()

    def _recheck(self, particles: Particles) -> list[str]:
        """Score the best particles again, and return a doubt if they score otherwise."""
        finite = np.flatnonzero(np.abs(particles.scores) < -LOWEST_SCORE)
        best = particles.take(finite[np.argsort(particles.scores[finite])[-N_RECHECKED:]])
        try:
            again = self.score(best.states)
        except RunStopped:
            return []
        changed = _differ(best.scores, again, np.abs(particles.scores[finite]).max(initial=0.0))
        if not changed.any():
            return []
        row = int(changed.argmax())
        first, second = self._goal.to_user([best.scores[row], again[row]])
        return [
            f"The score is not deterministic: it gave {first:.10g}, then {second:.10g}, for the "
            f"same input {show(self._to_user(best.states)[row])}. Make its randomness an input."
        ]


def _call_method(context: tuple[Target, Any], call: tuple[str, Any]) -> Any:
    return getattr(context[0], call[0])(call[1])


def _checksum(states: np.ndarray) -> int:
    return 0 if states.dtype == object else zlib.crc32(np.ascontiguousarray(states).data)


def _first_gap(scores: np.ndarray) -> tuple[int, int]:
    """Return the span of the first run of NaN."""
    start, end = np.flatnonzero(np.diff(np.isnan(scores), prepend=False, append=False))[:2]
    return int(start), int(end)


def _differ(first: np.ndarray, second: np.ndarray, size: float) -> np.ndarray:
    """Allow for rounding, in single precision too: it may depend on a row's place in a batch."""
    is_single = np.array_equal(first, first.clip(-1e38, 1e38).astype(np.float32))
    return ~(np.abs(second / 2 - first / 2) <= (1e-5 if is_single else 1e-10) * size + 1e-13)
