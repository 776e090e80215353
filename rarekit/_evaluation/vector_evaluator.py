"""Scores of random vectors, by batches that are cut into chunks."""

import contextlib
import itertools
import math
import time
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._distributions.bit_lists import is_listed, list_sizes
from rarekit._evaluation.chunks import Chunker
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.gradients import gradients_at
from rarekit._evaluation.scoring import Scorer, differ, stacked, typical_size
from rarekit._exceptions import RunStopped
from rarekit.problems._goal import LOWEST_SCORE
from rarekit.problems._system import Names

_FORMER_SIZE = 1e-6  # the typical score that the second format assumes, as its witness has none


@dataclass
class ScoreBatch:
    """States to score, and what is known of them so far."""

    states: np.ndarray
    is_tolerant: bool = False  # a failure then scores NaN, whatever `on_error` says
    by_parts: bool = False
    is_apart: bool = False  # whether each row has a call of its own
    density: Any = None  # of a simulator's new draws

    def __post_init__(self) -> None:
        self.scores, self.is_known = np.empty(len(self.states)), np.zeros(len(self.states), bool)
        self.blocks: dict[int, np.ndarray] = {}  # of parts, by their first row
        self.names: Names = ()
        self.traces = np.empty(0)  # of a simulator's calls

    @property
    def parts(self) -> np.ndarray:
        return stacked([self.blocks[start] for start in sorted(self.blocks)])


class VectorEvaluator(Evaluator):
    """Scores random vectors: it replays the journal, and cuts the rest into chunks for workers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        is_spread = self.journal.file is not None or not self.workers.is_serial
        is_watched = self.budget.max_time < math.inf or (is_spread and not self.problem.vectorized)
        self._chunker = Chunker(1, is_watched)
        self._is_direct = not (is_spread or is_watched)  # a batch is then one call
        self._has_plain_batch = False
        self._typical = 0.0  # the size of the first scores, against which rounding is judged

    def score(self, batch: ScoreBatch) -> ScoreBatch:
        """Fill in the oriented scores. If the budget ends first, the stop holds those finished."""
        n = int(min(len(batch.states), max(self.budget.n_left, 0)))  # a checkpoint may be past it
        n_missing = n - self._replay(batch, n)
        try:
            if self._is_direct and n:
                values, n_calls, names, _ = self.call((batch.states[:n], *self._request(batch)))
                self._account(batch, 0, values, n_calls, names)
                n_missing = 0
            while n_missing:
                start, end = (0, n) if n_missing == n else _first_gap(batch.is_known[:n])
                n_missing -= self._score_chunks(batch, start, end)
            if n < len(batch.states):
                self.budget.stop()
        except RunStopped as stop:
            stop.finished = batch.scores[: np.append(batch.is_known, False).argmin()]
            raise
        return batch

    def differentiate(self, states: np.ndarray) -> np.ndarray:
        """Return the gradients of the oriented score. Each row is a job, and one evaluation."""
        self.budget.require(len(states))
        found, checksum = {}, _checksum(states)
        for row, own_checksum, values, *_ in self.journal.begin_batch():
            if own_checksum == checksum and values.shape == states.shape[1:]:
                found[row] = values
        self.budget.spend(len(found))
        rows = [row for row in range(len(states)) if row not in found]
        for index, [values] in self.perform([states[[row]] for row in rows]):
            self.budget.spend(1)
            found[rows[index]] = values
            self.journal.record((rows[index], checksum, values, 1), None)
        return self.goal.sign * np.array([found[row] for row in range(len(states))])

    def evaluate(self, job: Any) -> Any:
        """A job is states to differentiate at, or a tuple of states to score and a request."""
        if isinstance(job, np.ndarray):
            return gradients_at(self.problem, job)
        started, scorer = time.perf_counter(), Scorer(self.problem, *job[1:])
        with np.errstate(all="ignore") if scorer.is_tolerant else contextlib.nullcontext():
            return *scorer(job[0]), scorer.names, time.perf_counter() - started

    def confirms(self, witness: Any) -> bool:
        states, values, *size = witness
        [self._typical] = size or [_FORMER_SIZE]
        again = self._values_again(states)
        return not differ(values, again, float(np.abs(values).max()) + self._typical).any()

    def sample_values(self, states: np.ndarray) -> np.ndarray:
        return self.evaluate((states, True))[0]

    def _values_again(self, states: np.ndarray) -> np.ndarray:
        [(_, (values, *_))] = self.perform([(states,)])
        return values

    def _request(self, batch: ScoreBatch) -> tuple[Any, ...]:
        """Return what follows the states in a job."""
        return batch.is_tolerant, batch.by_parts, batch.is_apart

    def _replay(self, batch: ScoreBatch, n: int) -> int:
        """Fill in what the journal has for the first `n` states; return how many that is."""
        n_filled = 0
        for start, checksum, values, n_calls, *names in self.journal.begin_batch():
            end = min(start + len(values), n)
            is_same = checksum == _checksum(batch.states[start : start + len(values)])
            is_same &= (values.ndim == 2) == batch.by_parts
            if is_same and start < end and not batch.is_known[start:end].any():
                n_calls = n_calls if end == start + len(values) else end - start
                self._account(batch, start, values[: end - start], n_calls, tuple(names))
                n_filled += end - start
        return n_filled

    def _score_chunks(self, batch: ScoreBatch, start: int, end: int) -> int:
        """Fill in scores from `start`, at most up to `end`; return their number."""
        self._chunker.n_workers = self.workers.n_planned
        edges = list(itertools.accumulate(self._chunker.sizes(end - start), initial=start))
        chunks = [batch.states[a:b] for a, b in itertools.pairwise(edges)]
        jobs = [(chunk, *self._request(batch)) for chunk in chunks]
        for index, (values, n_calls, names, seconds) in self.perform(jobs):
            self._chunker.observe(len(values), seconds)
            whole = self._account(batch, edges[index], values, n_calls, names)
            if self.journal.file is not None:
                entry = edges[index], _checksum(chunks[index]), values, n_calls, *names
                self._has_plain_batch |= not batch.is_tolerant  # far-out probes are poor witnesses
                is_apt = not (batch.is_tolerant and self._has_plain_batch)
                rows = slice(edges[index], edges[index + 1])
                witness = self._witness(batch, rows, whole) if is_apt else None
                self.journal.record(entry, witness)
        return edges[-1] - start

    def _account(
        self, batch: ScoreBatch, start: int, values: np.ndarray, n_calls: int, names: Names
    ) -> np.ndarray:
        """Count a chunk's evaluations and failures, put it in the batch, and return its scores."""
        if batch.by_parts:
            batch.blocks[start], batch.names = values, names or batch.names
            values = self.problem.score.combine(values) if names else values[:, 0]
        scores, on_error = self.goal.orient(values), self.problem.on_error
        self.budget.spend(n_calls)
        if batch.is_tolerant or on_error != "raise":
            failed = np.isnan(scores)
            self.budget.spend(0, int(np.count_nonzero(failed)))
            if not batch.is_tolerant:
                scores[failed] = failure_score(on_error)
        rows = slice(start, start + len(scores))
        batch.scores[rows], batch.is_known[rows] = scores, True
        return values

    def _witness(self, batch: ScoreBatch, rows: slice, values: np.ndarray) -> Any:
        """Return the best of these inputs with its value, if any is finite."""
        scores = np.where(np.isfinite(values), self.goal.sign * values, -np.inf)
        states, best = batch.states[rows], [int(scores.argmax())]
        self._typical = self._typical or typical_size(values)
        return (states[best], values[best], self._typical) if scores[best] > -np.inf else None


def failure_score(on_error: str) -> float:
    return math.inf if on_error == "event" else LOWEST_SCORE


def _checksum(states: np.ndarray) -> int:
    if is_listed(states):
        return zlib.crc32(b"".join(states), zlib.crc32(list_sizes(states).data))
    return 0 if states.dtype == object else zlib.crc32(np.ascontiguousarray(states).data)


def _first_gap(is_known: np.ndarray) -> tuple[int, int]:
    start, end = np.flatnonzero(np.diff(is_known, prepend=True, append=True))[:2]
    return int(start), int(end)
