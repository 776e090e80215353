"""Calls of a simulator, by batches that are cut into chunks."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._evaluation.scoring import ON_ERROR_HINT, stacked
from rarekit._evaluation.simulations import DrawsVary, FixedSimulation
from rarekit._evaluation.vector_evaluator import ScoreBatch, VectorEvaluator
from rarekit._exceptions import RunStopped, ScoreError
from rarekit._simulators.tape import MAX_DRAWS, Tape, TooManyDraws
from rarekit._simulators.traces import as_states
from rarekit._simulators.watchdog import Overdue, call_within
from rarekit._storage.tags import stored
from rarekit.problems._system import Names
from rarekit.validation import as_numbers

_GRACE_SECONDS = 0.25  # past `max_time`, in which a chunk that was sized by the clock still ends
_SEED_HINT = "It gets a Generator; where a number is needed as a seed, pass rng.integers(2**32). "


@stored("simulated-calls")
@dataclass
class Calls:
    """What some calls returned, and their traces. To the journal it is an array of the former."""

    values: np.ndarray
    traces: np.ndarray  # on fixed draws, only the number that each made

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.values[rows], self.traces[rows])

    @property
    def ndim(self) -> int:
        return self.values.ndim


class SimulationEvaluator(VectorEvaluator):
    """Calls a simulator. A state that is scored becomes the trace of its call, in place."""

    def score(self, batch: ScoreBatch) -> ScoreBatch:
        is_fixed = isinstance(self.problem, FixedSimulation)
        batch.traces = np.empty(len(batch.states), int if is_fixed else object)
        try:
            super().score(batch)
        finally:
            if not is_fixed:
                batch.states[batch.is_known] = batch.traces[batch.is_known]
        if is_fixed and (batch.traces > self.problem.inputs.dim).any():
            raise DrawsVary
        return batch

    def evaluate(self, job: Any) -> Any:
        states, is_tolerant, by_parts, density, seconds = job
        started, caller = time.perf_counter(), Caller(self.problem, is_tolerant, by_parts, density)
        with self.problem.simulator.running() as tape:
            calls = in_time(seconds, lambda: caller.call_all(states, tape))
        return calls, len(states), caller.names, time.perf_counter() - started

    def sample_values(self, states: np.ndarray) -> np.ndarray:
        return self.evaluate((states, *self._request(ScoreBatch(states, True))))[0].values

    def _values_again(self, states: np.ndarray) -> np.ndarray:
        [(_, (calls, *_))] = self.perform([(states, *self._request(ScoreBatch(states, True)))])
        return calls.values

    def _request(self, batch: ScoreBatch) -> tuple[Any, ...]:
        return batch.is_tolerant, batch.by_parts, batch.density, self.budget.seconds_allowed

    def _account(
        self, batch: ScoreBatch, start: int, values: Any, n_calls: int, names: Names
    ) -> np.ndarray:
        batch.traces[start : start + len(values)] = values.traces
        return super()._account(batch, start, values.values, n_calls, names)

    def _witness(self, batch: ScoreBatch, rows: slice, values: np.ndarray) -> Any:
        if isinstance(self.problem, FixedSimulation):
            return super()._witness(batch, rows, values)
        return super()._witness(ScoreBatch(batch.traces), rows, values)


def in_time(seconds: float, work: Any) -> Any:
    """Return `work()`, or stop the fit if it outlasts the time that is left."""
    try:
        return call_within(max(seconds, 0) + _GRACE_SECONDS, work)
    except Overdue:
        raise RunStopped(
            "budget",
            "The budget ran out at max_time, in a call of simulate. Raise it, or check that "
            "every call returns.",
        ) from None


@dataclass
class Caller:
    """Calls a simulator on one chunk of states. NaN marks a failure, where one is allowed."""

    problem: Any
    is_tolerant: bool = False
    by_parts: bool = False
    density: Any = None
    names: Names = ()  # of the parts, once seen

    def call_all(self, states: np.ndarray, tape: Tape) -> Calls:
        values, traces, is_fixed = [], list[Any](), states.dtype != object
        for state in states:
            tape.load_sample(state) if is_fixed else tape.load(state, self.density)
            values.append(self._scored(self.call(tape)))
            traces.append(len(tape.normals) if is_fixed else tape.state())
        column = np.array(traces, int) if is_fixed else as_states(traces)
        return Calls(stacked(values) if self.by_parts else np.array(values, float), column)

    def call(self, tape: Tape) -> Any:
        """Return the number that the call gives, or the array of its parts."""
        try:
            returned = self.problem.simulator.call()
        except TooManyDraws:
            return self._fail(tape, f"made more than {MAX_DRAWS:,} draws, the limit", None)
        except Exception as error:
            return self._fail(tape, f"raised {type(error).__name__}: {error}", error)
        if isinstance(returned, float | int):
            return returned if returned == returned else self._fail(tape, "returned NaN", None)
        if isinstance(returned, Mapping) and returned:
            self.names = self.names or tuple(map(str, returned))
            parts = {str(name): _number(value, tape) for name, value in returned.items()}
            if parts.keys() != set(self.names):
                raise ScoreError(
                    f"simulate returned the parts {list(parts)}, after {list(self.names)}. Each "
                    "call must return the same ones.",
                    np.array(tape.normals),
                )
            self.names = tuple(sorted(parts))  # whatever order each call gives them in
            value: Any = np.array([parts[name] for name in self.names])  # type: ignore[index]
        else:
            value = _number(returned, tape)
        return self._fail(tape, "returned NaN", None) if np.isnan(value).any() else value

    def _scored(self, value: Any) -> Any:
        system, has_parts = self.problem.score, type(value) is np.ndarray
        if has_parts != (system is not None) and (has_parts or value == value):
            raise ScoreError("simulate must return a number every time, or a dict every time.")
        return system.combine(value) if has_parts and not self.by_parts else value

    def _fail(self, tape: Tape, what: str, error: Exception | None) -> float:
        if self.is_tolerant or self.problem.on_error != "raise":
            return np.nan
        hint = _SEED_HINT * (isinstance(error, TypeError) and not tape.normals)
        raise ScoreError(
            f"simulate {what}. {hint}To see that call again, pass this error's `input` to the "
            f"problem's `replay`. {ON_ERROR_HINT}",
            np.array(tape.normals),
        ) from error


def _number(value: Any, tape: Tape) -> float:
    hint = "It must return one number, or a dict of them; `replay` can give its other outputs."
    return float(as_numbers("simulate", value, 1, lambda: np.array(tape.normals), hint)[0])
