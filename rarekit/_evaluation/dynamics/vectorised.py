"""Dynamics given as NumPy functions of all paths at once."""

import time
from typing import Any

import numpy as np

from rarekit._evaluation.dynamics.base import Block, Dynamics, Rules
from rarekit._evaluation.dynamics.inspection import N_INSPECTED, OwnNoise, WholeNumbers
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.dynamics.recorders import Recorder
from rarekit._evaluation.shared_noise import Spy
from rarekit._exceptions import ScoreError
from rarekit.problems._goal import LOWEST_SCORE
from rarekit.validation import as_numbers


class VectorisedDynamics(Dynamics):
    """Advances all paths of a block together, with one call of `step` for each time."""

    default_block_size = 10_000

    def starts(self, n: int, rng: np.random.Generator) -> np.ndarray:
        start = self.problem.start
        if self.has_random_start:
            states = np.array(start(n, spy := Spy(rng)))
            spy.refuse_copies("start", np.atleast_1d(states))
        else:
            states = np.repeat(np.atleast_1d(start)[None], n, axis=0)
        if states.ndim != 2 or len(states) != n or states.dtype.kind not in "fiub":
            raise ValueError(
                "start must be a vector of numbers, or a function that returns an (n, d) array; "
                f"for other states pass vectorized=False. Got {start!r:.200}"
            )
        return states

    def _simulate(
        self,
        block: Block,
        rules: Rules,
        recorder: Recorder,
        rng: np.random.Generator,
        deadline: float,
    ) -> tuple[bool, int]:
        states, born = block.states.copy(), block.times
        owners, best = np.arange(len(states)), np.full(len(states), -np.inf)
        first_expiry, n_steps, age = rules.last_time - int(born.max()), 0, 0
        noise = OwnNoise(whole := WholeNumbers(self._advance))
        while True:
            scores = self.each("score", self.problem.score, states)
            if self.goal.sign < 0:
                scores = -scores
            ended = self.stopped(states) if rules.stop else np.zeros(len(states), bool)
            if self.time_horizon < np.inf:
                ended |= self.readings(states) > self.time_horizon
            if recorder.wants_all:
                best = np.maximum(scores, LOWEST_SCORE)
                ended |= ~(best <= rules.level)
                recorder.add((owners, best, born[owners] + age, states.copy()))
            elif len(risen := (~(scores <= best)).nonzero()[0] if age else owners):  # NaN rises too
                best[risen] = maxima = np.maximum(scores[risen], LOWEST_SCORE)
                ended[risen] |= ~(maxima <= rules.level)
                paths = owners[risen]
                recorder.add((paths, maxima, born[paths] + age, states.take(risen, axis=0)))
            if age >= first_expiry:
                ended |= self._expired(states, ended, born[owners] + age, rules)
            if ended.any():
                self._check_nan(states[ended], best[ended])
                going = (~ended).nonzero()[0]
                if not len(going):
                    return True, n_steps
                states, owners, best = states.take(going, axis=0), owners[going], best[going]
            if n_steps + len(states) > block.step_budget or time.monotonic() > deadline:
                return False, n_steps
            n_steps, age = n_steps + len(states), age + 1
            if block.is_inspected and age <= N_INSPECTED:
                n_before, n_spare = whole.n_extra + noise.n_extra, block.step_budget - n_steps
                whole.is_due &= n_spare >= 2 * len(states)
                states = noise(states, rng, n_spare - 2 * len(states))
                n_steps += whole.n_extra + noise.n_extra - n_before
            else:
                states = self._advance(states, rng)

    def _advance(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        moved = np.array(self.call("step", self.problem.step, states, rng, *self.problem.args))
        if moved.shape != states.shape or moved.dtype.kind not in "fiub":
            raise ScoreError(
                f"step must return numbers of the shape that it got, {states.shape}, but returned "
                f"{moved.dtype} values of shape {moved.shape}.",
                states,
            )
        return moved

    def each(
        self, name: str, function: Any, states: np.ndarray, *columns: np.ndarray
    ) -> np.ndarray:
        n, arrays = len(states), (states, *columns)
        if n == states.shape[1] > 1:  # a function of one state could pass on a square batch
            parts = zip(*(np.split(array, [1]) for array in arrays), strict=True)
            return np.concatenate([self.each(name, function, *part) for part in parts])
        values = self.call(name, function, *[array.copy() for array in arrays])
        if type(values) is np.ndarray and values.shape == (n,) and values.dtype.kind in "fb":
            return values if name == "stop" or values.dtype == float else values.astype(float)
        return as_numbers(name, values, n, lambda: states)

    def _expired(
        self, states: np.ndarray, ended: np.ndarray, times: np.ndarray, rules: Rules
    ) -> np.ndarray:
        expired = (times >= rules.last_time) & ~ended
        if rules.must_stop and expired.any():
            self._check_nan(states, times)
            self.fail_on_limit(states[expired][0])
        return expired

    def _checked(self, paths: Paths) -> Paths:
        self._check_nan(paths.states, paths.maxima)
        return paths

    def _check_nan(self, states: np.ndarray, scores: np.ndarray) -> None:
        if np.isnan(scores).any() or np.isnan(states).any():
            self.fail_on_nan(states[np.isnan(scores) | np.isnan(states).any(axis=1)][0])
