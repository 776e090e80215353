"""Plain Monte Carlo, in batches, with a tally whose size does not grow with their number."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._fitting import MAX_SAMPLES, N_BEST, N_SHOWN
from rarekit.extending import (
    Curve,
    Outcome,
    Particles,
    Point,
    Run,
    RunStopped,
    Tail,
    TailEstimator,
    Target,
    just_below,
    stored,
)
from rarekit.validation import check_count

_FIRST_BATCH = 1 << 12  # rows
_MAX_BYTES = 1 << 31  # that a batch, or the samples, take at the peak
_BATCH_BYTES = 1 << 22  # so that a batch stays in the cache ...
_BATCH_ROWS = 256, 1 << 16  # ... within limits that spread the overhead, and allow a stop
_N_EXACT = 200_000  # the highest scores are kept one by one
_SPARE = 2, 20  # times the draws past a quantile, that are kept; more if an atom there counts
_N_EDGES, _EXACT_SHARE = 4000, 0.1  # on overflow, all but this top share are tallied on these


def _most_rows(target: Target) -> int:
    return _MAX_BYTES // target.particle_bytes + 1


@stored("crude-monte-carlo")
@dataclass(kw_only=True, eq=False, repr=False)
class CrudeMonteCarlo(TailEstimator):
    """Crude Monte Carlo: the share of independent draws that fall in the event.

    It is the baseline, for mild events: its relative error is `sqrt((1 - p) / (n p))`. The interval
    is binomial.

    Parameters
    ----------
    n_samples : int, default=100_000
        The draws. At most 10,000 of those in the event are kept in `samples_`.
    {parameters}

    Attributes
    ----------
    {samples_}
    {durations_}
    {paths_}
    {input_names_}
    {design_point_}
    {importances_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}

    See Also
    --------
    AdaptiveSplitting : Subset simulation, for rarer events.
    AutoEstimator : Chooses a method for the problem and the budget.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=2)
    >>> round(rk.CrudeMonteCarlo(random_state=0).fit(problem).estimate().value, 2)
    0.02
    """

    n_samples: int = 100_000

    _steers = False

    def new_run(self, target: Target, rng: np.random.Generator) -> "CrudeRun":
        n_samples = check_count("n_samples", self.n_samples)
        n_first = min(_FIRST_BATCH, _most_rows(target))
        return CrudeRun(rng=rng, n_samples=n_samples, batch_size=n_first)


@stored("CrudeRun", renamed={"glimpses": "level_samples"})
@dataclass(kw_only=True)
class CrudeRun(Run):
    """Independent draws in batches. The highest scores are kept, and the rest are binned."""

    rng: np.random.Generator
    n_samples: int

    n_drawn: int = 0
    batch_size: int = _FIRST_BATCH
    edges: np.ndarray = field(default_factory=lambda: np.empty(0))
    counts: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    top_scores: list[np.ndarray] = field(default_factory=list)  # above the last edge
    samples: Particles | None = None
    best: Particles | None = None
    level_samples: list[Particles] = field(default_factory=list)

    def step(self, target: Target) -> None:
        try:
            batch = target.sample(min(self.batch_size, self.n_samples - self.n_drawn), self.rng)
        except RunStopped as stop:
            if stop.finished:
                self._add(stop.finished, target)
            raise
        self._add(batch, target)
        n_fitting = _BATCH_BYTES * len(batch) // batch.states.nbytes
        self.batch_size = min(int(np.clip(n_fitting, *_BATCH_ROWS)), _most_rows(target))
        self.done = self.n_drawn == self.n_samples

    def progress(self, target: Target) -> tuple[float, float]:
        return self.n_drawn / self.n_samples, -math.log(max(self.n_drawn, 1))

    def log_weight(self) -> float:
        return -math.log(self.n_samples)

    def outcome(self, target: Target) -> Outcome | None:
        if self.samples is None or self.best is None:
            return None
        goal, n = target.goal, self.n_drawn
        top = np.sort(np.concatenate(self.top_scores))
        values = np.concatenate([self.edges, np.unique(top)])
        counts = np.concatenate([self.counts, _count_from(top, values[len(self.edges) :])])
        kept = _worth_keeping(values, counts, goal.level, n * (goal.probability or 0))
        curve = Curve(goal.log_probability)
        curve.add_counts(values[kept], counts[kept], n)
        beyond = Point.from_counts(0, n)
        tail = curve.to_tail(n, math.inf, just_below(float(values[-1])), beyond)
        level = goal.level if goal.probability is None else curve.goal_level
        row = [level, math.exp(tail.at(level).log_value), 1.0, math.nan, n, n]
        outcome: Outcome = Outcome(tail, self.samples, self.best, level_samples=self.level_samples)
        return outcome.tabulate([row], target)

    def _add(self, batch: Particles, target: Target) -> None:
        self.n_drawn += len(batch)
        self._tally(batch.scores, target.goal.level)
        if self.best is None:
            self.best = batch.highest(N_BEST)
            self.level_samples = [batch.thinned(N_SHOWN)]
        earlier = [self.samples] if self.samples else []
        n_most = min(MAX_SAMPLES, _most_rows(target))
        if target.goal.threshold is None:
            # The highest of too many draws would be no fair sample, so only the first ones count.
            share = math.exp(target.goal.log_probability) * _SPARE[target.goal.event.endswith("=")]
            n = min(math.ceil(share * self.n_samples), n_most)
            n_counting = min(n / min(share, 1) - self.n_drawn + len(batch), len(batch))
            fresh = batch if n_counting == len(batch) else batch.take(np.arange(int(n_counting)))
            self.samples = Particles.join([*earlier, fresh.highest(n)])
            self.samples = self.samples.highest(n) if earlier else self.samples
        elif (room := n_most - len(self.samples or ())) > 0:
            fresh = batch.take(np.flatnonzero(batch.scores > target.goal.level)[:room])
            self.samples = Particles.join([*earlier, fresh])

    def _tally(self, scores: np.ndarray, goal_level: float) -> None:
        if len(self.edges):
            self.counts += _count_from(np.sort(scores), self.edges)
            scores = scores[scores > self.edges[-1]]
        self.top_scores.append(scores)
        if sum(map(len, self.top_scores)) > _N_EXACT:
            top = np.sort(np.concatenate(self.top_scores))
            n_above = np.geomspace(len(top), _EXACT_SHARE * len(top), _N_EDGES).astype(int)
            n_below = np.geomspace(1, _EXACT_SHARE * len(top), _N_EDGES // 4).astype(int) - 1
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
    errors = 2 * np.sqrt(n) * np.arcsin(np.sqrt(counts[:, 1] / n))  # whose variance is 1
    kept = Tail.worth_keeping(2 * errors)
    for after in values.searchsorted(goal_level, "right"), np.argmax(counts[:, 1] <= goal_count):
        kept[max(after - 1, 0) : after + 1] = True
    return kept
