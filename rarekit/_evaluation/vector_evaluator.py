"""Scores of random vectors, by batches that are cut into chunks."""

import itertools
import math
import time
import zlib
from typing import Any

import numpy as np

from rarekit._evaluation.chunks import Chunker
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.scoring import differ, score_states
from rarekit._exceptions import RunStopped
from rarekit.problems._goal import LOWEST_SCORE

_LEAST_SIZE = 1e-6  # that a lone score is taken to have, as it may be a difference near 0


class VectorEvaluator(Evaluator):
    def __post_init__(self) -> None:
        super().__post_init__()
        is_spread = self.journal.file is not None or not self.workers.is_serial
        is_watched = self.budget.max_time < math.inf or (is_spread and not self.problem.vectorized)
        self._chunker = Chunker(self.workers.count, is_watched)

    def score(self, states: np.ndarray) -> np.ndarray:
        """Return the oriented scores. If the budget ends first, the stop holds those finished."""
        scores = np.full(len(states), np.nan)  # until known
        affordable = scores[: int(min(len(states), self.budget.n_left))]
        n_missing = len(affordable) - self._replay(states, affordable)
        try:
            while n_missing:
                is_untouched = n_missing == len(affordable)
                start, end = (0, n_missing) if is_untouched else _first_gap(affordable)
                n_missing -= self._score_chunks(states, scores, start, end)
            if len(affordable) < len(states):
                self.budget.stop()
        except RunStopped as stop:
            stop.finished = scores[: _first_gap(np.append(scores, np.nan))[0]]
            raise
        return scores

    def evaluate(self, job: np.ndarray) -> tuple[np.ndarray, int, float]:
        started = time.perf_counter()
        return *score_states(self.problem, job), time.perf_counter() - started

    def confirms(self, witness: Any) -> bool:
        states, values = witness
        [(_, (again, _, _))] = self.perform([states])
        return not differ(values, again, float(np.abs(values).max()) + _LEAST_SIZE).any()

    def _replay(self, states: np.ndarray, scores: np.ndarray) -> int:
        """Fill in the scores that the journal has for these very states; return their number."""
        n_filled = 0
        for start, checksum, values, n_calls in self.journal.begin_batch():
            end = min(start + len(values), len(scores))
            is_same = checksum == _checksum(states[start : start + len(values)])
            if is_same and start < end and np.isnan(scores[start:end]).all():
                n_calls = n_calls if end == start + len(values) else end - start
                scores[start:end] = self._account(values[: end - start], n_calls)
                n_filled += end - start
        return n_filled

    def _score_chunks(self, states: np.ndarray, scores: np.ndarray, start: int, end: int) -> int:
        """Fill in scores from `start`, at most up to `end`; return their number."""
        edges = list(itertools.accumulate(self._chunker.sizes(end - start), initial=start))
        chunks = [states[a:b] for a, b in itertools.pairwise(edges)]
        for index, (values, n_calls, seconds) in self.perform(chunks):
            self._chunker.observe(len(values), seconds)
            scores[edges[index] : edges[index + 1]] = self._account(values, n_calls)
            if self.journal.file is not None:
                entry = edges[index], _checksum(chunks[index]), values, n_calls
                self.journal.record(entry, self._witness(chunks[index], values))
        return edges[-1] - start

    def _account(self, values: np.ndarray, n_calls: int) -> np.ndarray:
        """Count a chunk's evaluations and failures, and return its oriented scores."""
        self.budget.spend(n_calls)
        scores = self.goal.orient(values)
        if self.problem.on_error != "raise":
            failed = np.isnan(scores)
            self.budget.spend(0, int(failed.sum()))
            scores[failed] = np.inf if self.problem.on_error == "event" else LOWEST_SCORE
        return scores

    def _witness(self, states: np.ndarray, values: np.ndarray) -> Any:
        """Return the best of these inputs with its value, if any is finite."""
        scores = np.where(np.isfinite(values), self.goal.sign * values, -np.inf)
        best = [int(scores.argmax())]
        return (states[best], values[best]) if scores[best] > -np.inf else None


def _checksum(states: np.ndarray) -> int:
    return 0 if states.dtype == object else zlib.crc32(np.ascontiguousarray(states).data)


def _first_gap(scores: np.ndarray) -> tuple[int, int]:
    """Return the span of the first run of NaN."""
    start, end = np.flatnonzero(np.diff(np.isnan(scores), prepend=False, append=False))[:2]
    return int(start), int(end)
