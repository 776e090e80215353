"""Plain trajectories around the home state: the flux of exits from it, and where they lie."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from rarekit.extending import PathTarget, stored
from rarekit.problems._path import check_forward

_FIRST_WINDOW = 32  # steps; windows double, so it matters little
_LEAST_EXITS, _MOST_EXITS = 12, 400  # of a walker, in a window that ends the warm-up
_MEMORY = 0.2  # a correlation across a window; the warm-up is two windows, which leaves its square
_SIGNIFICANT = 4.0  # standard errors, as every number of a state is tested
_BATCH_STEPS = 2_000_000  # of all walkers, between two chances for a checkpoint
_STAGGER = 0.25  # of a window, that a walker on a clock may skip, so that cycles fall out of step
_WITH_CLOCK = 0.9  # a correlation, past which a number of the state is one more clock
_PATIENCE = 20_000  # steps of a walker for each exit, past which home is too wide


@stored("window")
@dataclass
class Window:
    """What each walker did in one stretch of time: its exits, its peak, and its two ends."""

    n_steps: int  # of each
    first: np.ndarray  # the score and the state's numbers, as it began
    times: np.ndarray  # in steps
    n_exits: np.ndarray
    peaks: np.ndarray
    last: np.ndarray = field(init=False)
    clock_times: np.ndarray | None = None  # that have passed, if there is a clock

    @property
    def durations(self) -> np.ndarray:
        """The time that each walker has spent: on the clock, or else in steps."""
        return self.times if self.clock_times is None else self.clock_times

    @property
    def fluxes(self) -> np.ndarray:
        """Each walker's flux, to first order about that of all, as a ratio of its own is biased."""
        if (durations := self.clock_times) is None:
            return self.n_exits / self.n_steps
        flux = self.n_exits.sum() / durations.sum()
        return flux + (self.n_exits - flux * durations) / durations.mean()

    def drop_clocks(self) -> None:
        """Leave out the features that run with the last, which is the clock's reading."""
        _, *others = np.concatenate([self.first, self.last]).T
        kept = [True, *(_correlation(own, others[-1]) < _WITH_CLOCK for own in others)]
        self.first, self.last = self.first[:, kept], self.last[:, kept]

    @property
    def slow_columns(self) -> np.ndarray:
        """Which features stay correlated across the window, or change their distribution."""
        n, slow = len(self.first), []
        for first, last in zip(self.first.T, self.last.T, strict=True):
            spreads = (np.abs(own - np.median(own)) for own in (first, last))
            has_memory = _correlation(first, last) > max(_MEMORY, _SIGNIFICANT / math.sqrt(n))
            slow.append(has_memory or _differ(first, last) or _differ(*spreads))
        return np.array(slow)

    def depends_on(self, column: int) -> bool:
        """Whether the excursions are correlated with a feature, or its distance from the median."""
        values = self.first[:, column] + self.last[:, column]
        causes = values, np.abs(values - np.median(values))
        limit = _SIGNIFICANT / math.sqrt(len(values))
        return any(_correlation(x, y) > limit for x in causes for y in (self.n_exits, self.peaks))


@stored("walkers", renamed={"is_harvest": "is_production"})
@dataclass(kw_only=True)
class Walkers:
    """Independent trajectories that equilibrate in the home state, and then measure its flux.

    The warm-up runs in windows that double, until one forgets its start. The next window is the
    production run, which counts the exits and keeps a sample of them. A walker that reaches the
    event starts again at home, which makes Hill's relation exact.
    """

    rng: np.random.Generator
    states: np.ndarray
    n_wanted: int  # exits
    window: Window | None = None
    earlier: Window | None = None
    n_warm_up: int = 0  # steps of each
    clock_warm_up: float = 0.0  # their mean time, if there is a clock
    memory: int = 0  # a window after which nothing that matters has remembered
    is_production: bool = False
    is_unsettled: bool = False
    done: bool = False
    exits: np.ndarray | None = None  # a random sample, in random order
    owners: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    keys: np.ndarray = field(default_factory=lambda: np.empty(0))

    def step(self, target: PathTarget) -> None:
        window = self.window = self.window or self._opened(_FIRST_WINDOW, target)
        rows = np.flatnonzero(window.times < window.n_steps)
        lengths = np.minimum(window.n_steps - window.times[rows], _BATCH_STEPS // len(rows) + 1)
        paths = target.advance(
            self.states[rows], lengths, self.rng, True, is_first=not self.n_warm_up
        )
        owners, is_exit = rows.repeat(np.diff(paths.offsets)), paths.heights == 1
        peaks, states = paths.maxima[paths.tops], paths.states[paths.tops]
        window.times[rows] += paths.times[paths.tops] - (lengths.max() - lengths)
        window.n_exits += np.bincount(owners[is_exit], minlength=len(self.states))
        window.peaks[rows] = np.maximum(window.peaks[rows], peaks)
        if window.clock_times is not None:
            before, after = map(target.dynamics.readings, (self.states[rows], states))
            check_forward(before, after)
            window.clock_times[rows] += after - before
        if self.is_production:
            self._keep(paths.states[is_exit], owners[is_exit])
        if (has_arrived := peaks > target.goal.level).any():
            states[has_arrived] = home_states(target, int(has_arrived.sum()), self.rng)
        self.states = self.states.astype(np.result_type(self.states, states))
        self.states[rows] = states
        if (window.times >= window.n_steps).all():
            self._close(window, target)

    @property
    def step_time(self) -> float:
        """About the clock's time for a step; 1 with no clock."""
        return self.clock_warm_up / self.n_warm_up if self.clock_warm_up else 1.0

    def _opened(self, n_steps: int, target: PathTarget) -> Window:
        n, features = len(self.states), self._features(target)
        window = Window(
            n_steps, features, np.zeros(n, np.int64), np.zeros(n), np.full(n, -math.inf)
        )
        if target.problem.clock:
            window.times = self.rng.integers(int(_STAGGER * n_steps), size=n)
            window.clock_times = np.zeros(n)
        return window

    def _features(self, target: PathTarget) -> np.ndarray:
        """Return the score, the state's numbers, and any clock's reading."""
        dynamics, states = target.dynamics, self.states
        readings = [dynamics.readings(states)] if target.problem.clock else []
        return np.column_stack([dynamics.scores(states), dynamics.as_rows(states), *readings])

    def _keep(self, exits: np.ndarray, owners: np.ndarray) -> None:
        keys = np.append(self.keys, self.rng.random(len(exits)))
        rows = np.argsort(keys)[: self.n_wanted]
        self.keys, self.owners = keys[rows], np.append(self.owners, owners)[rows]
        self.exits = (exits if self.exits is None else np.concatenate([self.exits, exits]))[rows]

    def _close(self, window: Window, target: PathTarget) -> None:
        if self.is_production:
            self.done = True
            return
        features, n_exits = self._features(target), float(window.n_exits.mean())
        width = features.shape[1] if features.shape == window.first.shape else 1
        window.first, window.last = window.first[:, :width], features[:, :width]
        self.n_warm_up += window.n_steps
        if window.clock_times is not None:
            self.clock_warm_up += _mean_duration(window.clock_times)
            window.drop_clocks()
        if window.n_steps > _PATIENCE * max(n_exits, 1):
            raise ValueError(
                f"Paths left the set where stop is true only {window.n_exits.sum():,} times in "
                f"{window.times.sum():,} steps, or did not come back. Let stop mark a core that "
                "they often leave and return to."
            )
        n_steps = 2 * window.n_steps
        if n_exits >= _LEAST_EXITS and self.earlier is not None:
            slow = np.flatnonzero(window.slow_columns).tolist()
            rates = (own.fluxes for own in (self.earlier, window))
            is_drifting = _means_differ(*rates) or not window.n_exits.all() or 0 in slow
            self.is_unsettled = is_drifting or any(map(window.depends_on, slow))
            if self.is_unsettled or not self.memory:
                self.memory = window.n_steps * (2 if self.is_unsettled else 1)
            # A slow number that affects nothing, such as a clock, is watched for as long as any.
            self.is_production = n_exits >= _MOST_EXITS or not (is_drifting or slow)
        self.earlier = window
        n_steps = min(self.memory, window.n_steps) if self.is_production else n_steps
        self.window = self._opened(n_steps, target)


def home_states(target: PathTarget, n: int, rng: np.random.Generator) -> np.ndarray:
    states, dynamics = target.draw(n, rng), target.dynamics
    if not (dynamics.stopped(states) & (dynamics.scores(states) <= target.goal.level)).all():
        raise ValueError(
            "TransitionRate needs a start at home, where stop is true, and outside the event"
        )
    return states


def _mean_duration(clock_times: np.ndarray) -> float:
    if not 0 < (mean := float(clock_times.mean())) < math.inf:
        raise ValueError(f"clock must advance by finite times, but steps from home took {mean:g}")
    return mean


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Return the size of the ranks' correlation."""
    x, y = (stats.rankdata(own) - (len(own) + 1) / 2 for own in (x, y))
    return abs(x @ y) / (math.sqrt((x @ x) * (y @ y)) or math.inf)


def _differ(x: np.ndarray, y: np.ndarray) -> bool:
    return _means_differ(*np.split(stats.rankdata(np.append(x, y)), 2))


def _means_differ(x: Any, y: Any) -> bool:
    return bool(abs(np.mean(x - y)) > _SIGNIFICANT * np.std(x - y) / math.sqrt(len(x)))
