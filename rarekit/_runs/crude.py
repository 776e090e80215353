"""Independent draws, in batches, with a tally whose size does not grow with their number."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._results.point import Point
from rarekit._runs.base import Outcome, Run, diagnostics_table, glimpse, highest
from rarekit._runs.curve import Curve
from rarekit._sampling.particles import Particles, join
from rarekit._sampling.target import Target
from rarekit.problems._goal import just_below

_FIRST_BATCH = 1 << 12
_BATCH_BYTES = 1 << 22
_MAX_SAMPLES = 10_000
_N_EXACT = 200_000  # the highest scores are kept one by one
_N_EDGES = 4000  # lower ones are tallied on so many values each time that store overflows


@dataclass(kw_only=True)
class CrudeRun(Run):
    rng: np.random.Generator
    n_samples: int

    n_drawn: int = 0
    batch_size: int = _FIRST_BATCH
    edges: np.ndarray = field(default_factory=lambda: np.empty(0))
    counts: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    top_scores: list[np.ndarray] = field(default_factory=list)  # above the last edge
    samples: Particles | None = None
    best: Particles | None = None
    glimpses: list[Particles] = field(default_factory=list)

    def step(self, target: Target) -> None:
        try:
            batch = target.sample(min(self.batch_size, self.n_samples - self.n_drawn), self.rng)
        except RunStopped as stop:
            if stop.finished:
                self._add(stop.finished, target)
            raise
        self._add(batch, target)
        self.batch_size = min(max(_BATCH_BYTES * len(batch) // batch.states.nbytes, 256), 1 << 16)
        self.done = self.n_drawn == self.n_samples

    def progress(self, target: Target) -> tuple[float, float]:
        return self.n_drawn / self.n_samples, -math.log(max(self.n_drawn, 1))

    def log_weight(self) -> float:
        return -math.log(self.n_samples)

    def outcome(self, target: Target) -> Outcome | None:
        if self.samples is None or self.best is None:
            return None
        goal, n = target._goal, self.n_drawn
        top = np.sort(np.concatenate(self.top_scores))
        values = np.concatenate([self.edges, np.unique(top)])
        counts = np.concatenate([self.counts, _count_from(top, values[len(self.edges) :])])
        kept = _worth_keeping(values, counts, goal.level, n * (goal.probability or 0))
        curve = Curve(goal.log_probability)
        curve.add_counts(values[kept], counts[kept], n)
        beyond = Point(0.0, n_direct=n, n_missed=n)
        tail = curve.to_tail(n, math.inf, just_below(float(values[-1])), beyond)
        level = goal.level if goal.probability is None else curve.goal_level
        row = [level, math.exp(tail.at(level).log_value), 1.0, math.nan, n, n]
        table = diagnostics_table([row], target)
        return Outcome(tail, self.samples, self.best, table["level"], table, self.glimpses)

    def _add(self, batch: Particles, target: Target) -> None:
        self.n_drawn += len(batch)
        self._tally(batch.scores, target._goal.level)
        if self.best is None:
            self.best, self.glimpses = highest(batch), glimpse(batch, 1000)
        if target._goal.threshold is None:
            n_wanted = min(
                math.ceil(2 * self.n_samples * math.exp(target._goal.log_probability)), _MAX_SAMPLES
            )
            fresh = highest(batch, n_wanted)
            self.samples = highest(join([self.samples, fresh]), n_wanted) if self.samples else fresh
        elif self.samples is None or len(self.samples) < _MAX_SAMPLES:
            room = _MAX_SAMPLES - len(self.samples or ())
            fresh = batch.take(np.flatnonzero(batch.scores > target._goal.level)[:room])
            self.samples = join([self.samples, fresh]) if self.samples else fresh

    def _tally(self, scores: np.ndarray, goal_level: float) -> None:
        if len(self.edges):
            self.counts += _count_from(np.sort(scores), self.edges)
            scores = scores[scores > self.edges[-1]]
        self.top_scores.append(scores)
        if sum(map(len, self.top_scores)) > _N_EXACT:
            top = np.sort(np.concatenate(self.top_scores))
            n_above = np.geomspace(len(top), len(top) / 10, _N_EDGES).astype(int)
            n_below = np.geomspace(1, len(top) / 10, _N_EDGES // 4).astype(int) - 1
            edges = np.append(top[n_below], top[len(top) - n_above])
            if self.edges.max(initial=-math.inf) < goal_level < edges[-1]:
                edges = np.append(edges, goal_level)
            edges = np.unique(edges)
            self.edges = np.concatenate([self.edges, edges])
            self.counts = np.concatenate([self.counts, _count_from(top, edges)])
            self.top_scores = [top[top > edges[-1]]]


def _count_from(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how many of the sorted scores are at least, and above, each value."""
    ranks = [ordered.searchsorted(values, "left"), ordered.searchsorted(values, "right")]
    return len(ordered) - np.column_stack(ranks)


def _worth_keeping(
    values: np.ndarray, counts: np.ndarray, goal_level: float, goal_count: float
) -> np.ndarray:
    """Keep a point every tenth of a standard error, and those on either side of the goal."""
    n = counts[0, 0]
    kept = (
        np.diff(np.floor(20 * np.sqrt(n) * np.arcsin(np.sqrt(counts[:, 1] / n))), prepend=math.inf)
        != 0
    )
    for after in values.searchsorted(goal_level, "right"), np.argmax(counts[:, 1] <= goal_count):
        kept[max(after - 1, 0) : after + 1] = True
    return kept
