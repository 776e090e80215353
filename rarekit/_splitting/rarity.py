"""One scale for a system's parts, whatever their units: how rare each value is.

A small splitting run on each part gives its depth, minus the log probability of passing a value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit._splitting.generations import AdaptiveRun
from rarekit.extending import RunStopped, Target, just_below, prepared_kernel, stored

_PILOT_SHARE, _PILOT_SIZES = 0.06, (80, 300)  # of the particles, for all parts; for each part
_SURVIVAL = 0.2  # with one move a state, as a depth need only be known to about 1
_PATIENCE = 3000  # draws on an atom; a part that is flat for longer can't guide a climb
_MINOR_SHARE = 0.25  # of the particles, kept by parts that do not matter at this threshold
_QUANTILE_MARGIN = 3.0  # in depth before a quantile, from where the system's own units serve
_N_KNOTS = 24  # of a part's table, besides its levels
_DEEPEST = 2000.0  # stands for a threshold that a part never reaches

Climbed = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the scores and the parts


@stored("depths")
@dataclass
class Depths:
    """A rising function from values to depths, linear between knots."""

    values: np.ndarray
    depths: np.ndarray

    @classmethod
    def of(cls, pilot: AdaptiveRun, target: Target) -> Self:
        outcome = pilot.outcome(target)
        assert outcome is not None
        levels = np.unique(outcome.tail.levels)
        levels = levels[(np.abs(levels) < 1e150) & (levels <= outcome.tail.reach)]
        levels = levels[
            np.unique(np.linspace(0, len(levels) - 1, min(len(levels), _N_KNOTS), dtype=int))
        ]
        depths = np.array([-outcome.tail.at(just_below(level)).log_p for level in levels.tolist()])
        if len(levels) < 2 or depths[-1] == depths[0]:
            return cls(np.zeros(1), np.zeros(1))
        depths += np.linspace(0, 1e-6, len(depths))  # so that it never ties
        reach = (levels[-1] - levels[-2]) * _DEEPEST / max(depths[-1] - depths[-2], 0.1)
        return cls(np.append(levels, levels[-1] + reach), np.append(depths, depths[-1] + _DEEPEST))

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        return np.interp(values, self.values, self.depths)

    def at(self, level: float) -> float:
        return float(self(level)) if len(self.values) > 1 else _DEEPEST


@stored("rarity")
@dataclass
class Rarity:
    """The score that a system is climbed by: its own above `anchor`, and a depth below.

    If any part suffices, the parts are equally rare at each level, but for a handicap on those that
    fail later. If several are needed, the depth of that many stands beside the system's own.
    """

    anchor: float
    tables: list[Depths]
    handicaps: np.ndarray
    n_needed: int = 1
    inner: "Rarity | None" = None

    @classmethod
    def learn(
        cls, target: Target, n_parts: int, n_needed: int, n_particles: int, rng: np.random.Generator
    ) -> "Rarity":
        size = int(np.clip(_PILOT_SHARE * n_particles / n_parts, *_PILOT_SIZES))
        parts: list = [lambda _, values, k=k: values[:, k] for k in range(n_parts)]
        rarity = cls._of(target, parts, n_needed, size, rng)
        if n_needed == 1:
            return rarity
        outer = cls._of(target, [rarity, lambda scores, _: scores], 1, size, rng, rarity.anchor)
        outer.inner = rarity
        return outer

    def __call__(self, scores: np.ndarray, parts: np.ndarray) -> np.ndarray:
        columns = parts.T if self.inner is None else (self.inner(scores, parts), scores)
        rows = zip(self.tables, columns, self.handicaps.tolist(), strict=True)
        depths = np.array([table(column) - handicap for table, column, handicap in rows])
        depth = (
            depths.max(axis=0) if self.n_needed == 1 else np.sort(depths, axis=0)[-self.n_needed]
        )
        below = self.anchor + np.minimum(depth, 0) * max(abs(self.anchor), 1)
        return np.where(scores > self.anchor, scores, below)

    @classmethod
    def _of(
        cls,
        target: Target,
        functions: list[Climbed],
        n_needed: int,
        size: int,
        rng: np.random.Generator,
        anchor: float | None = None,
    ) -> "Rarity":
        margin = math.log(len(functions) / _MINOR_SHARE)
        views = [target.rescored(lambda _, *values, f=f: f(*values)) for f in functions]
        tables = _climb_together(views, n_needed, margin, size, rng)
        if anchor is None:
            anchor = _anchor(tables, n_needed, target)
        depths = np.array([table.at(anchor) for table in tables])
        handicaps = depths.clip(max=np.sort(depths)[:n_needed].sum() + margin)
        return cls(anchor, tables, handicaps, n_needed)


def _climb_together(
    views: list[Target], n_needed: int, margin: float, size: int, rng: np.random.Generator
) -> list[Depths]:
    """Always advance the shallowest pilot, until all have ended or are too deep to matter."""
    kernel = "pcn" if views[0].is_normal else "auto"
    settings: dict = {"rng": rng, "n_particles": size, "n_steps": 1, "patience": _PATIENCE}
    settings |= {"survival": _SURVIVAL, "recycle": True}
    pilots = [AdaptiveRun(kernel=prepared_kernel(kernel, view), **settings) for view in views]
    depths = dict.fromkeys(range(len(views)), 0.0)
    ends: list[float] = []
    while depths:
        k = min(depths, key=depths.__getitem__)
        if len(ends) >= n_needed and depths[k] > sum(sorted(ends)[:n_needed]) + margin:
            break
        try:
            pilots[k].step(views[k])
            depths[k] = -pilots[k].curve.log_p
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            del depths[k]
        if pilots[k].done:
            ends.append(depths.pop(k))
    return [Depths.of(pilot, view) for pilot, view in zip(pilots, views, strict=True)]


def _anchor(tables: list[Depths], n_needed: int, target: Target) -> float:
    """Return the event's level; for a quantile, one somewhat short of it."""
    if target.goal.probability is None:
        return target.goal.level
    levels = np.unique(np.concatenate([table.values for table in tables]))
    depths = np.sort([[table.at(level) for table in tables] for level in levels], axis=1)
    wanted = -target.goal.log_probability - _QUANTILE_MARGIN
    return float(np.interp(wanted, depths[:, :n_needed].sum(axis=1), levels))
