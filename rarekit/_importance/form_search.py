"""FORM's search for design points: from the medians, and from the hits of a few scouts."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rarekit._checking import half_spaces
from rarekit._checking.half_spaces import FIRST_DEPTH, HalfSpaces, open_share, reach_for, units
from rarekit._checking.pool import Pool
from rarekit._importance.curvatures import paraboloid_at
from rarekit._importance.paraboloids import Paraboloids
from rarekit._scouting.boundary import length
from rarekit._scouting.finding import find_modes
from rarekit._scouting.survey import Probe, Spent, Survey
from rarekit._scouting.undefined import weigh_undefined
from rarekit.extending import Mode, Particles, Target

_START = 0.01  # deviations from the medians, where a symmetric score has no slope
_STEP = 1e-3  # of finite differences
_MISMATCH = 0.05  # of its length, by which a gradient may differ from those
_OVERSHOOT, _LONGEST_LEAP, _N_LEAPS = 1.1, 8.0, 6  # along a ray: past the guess; at most; tries
_N_SCOUTS = 8  # at a time
_MAX_IDLE = 3  # searches in a row that lead back to known modes


@dataclass
class _NotingProbe(Probe):
    """Keeps its runs. If the medians are in the event, it searches the safe side instead."""

    runs: list[Particles] = field(default_factory=list)
    side: float = 1.0

    def margins(self, states: np.ndarray, is_charged: bool = True) -> np.ndarray:
        margins = super().margins(states)
        self.runs.append(Particles(states, margins + self.survey.level))
        return self.sided(margins)

    def sided(self, margins: np.ndarray) -> np.ndarray:
        return margins if self.side > 0 else np.where(margins == 0, 1e-300, -margins)


@dataclass
class Search:
    target: Target
    allowance: float  # evaluations
    n_samples: int  # of the check, which says how small a mode matters
    scouts: bool
    runs: list[Particles]  # it adds its own
    rng: np.random.Generator

    def __post_init__(self) -> None:
        target, self.warnings = self.target, list[str]()
        self.is_spent, self.reach, self._started = (
            False,
            half_spaces.FIRST_REACH,
            target.n_evaluations,
        )
        start = _START * units(self.rng.standard_normal((1, target.problem.inputs.dim)))
        self._start = Particles(start, target.score(start))
        self.runs.append(self._start)
        self._has_gradient = target.problem.gradient is not None
        self._slopes = np.zeros(start.shape[1])
        self._probe = self._new_probe(float(np.clip(self._start.scores[0], -1e300, 1e300)))
        with self._noting_the_end():
            self._slopes = self._first_slopes()
        self._rays = units(self._slopes[None])[: int(self._slopes.any())]

    def first_level(self) -> float:
        """Return the goal's level; for a quantile, a guess at it."""
        if self.target.goal.probability is None:
            return self.target.goal.level
        index = -float(special.ndtri(self.target.goal.probability))
        others = units(self.rng.standard_normal((_N_SCOUTS * (index > 0), len(self._slopes))))
        with self._noting_the_end():
            return self._probe.survey.level + self._probe.margins(
                index * np.vstack([self._rays, others])
            ).max(initial=-1e300)
        return self._probe.survey.level

    def at(self, level: float) -> Paraboloids | None:
        """Return the approximation of the event above `level`; None if no run crosses it."""
        probe = self._probe = self._new_probe(level)
        self._found = Paraboloids.none(level, probe.side, len(self._slopes))
        with self._noting_the_end():
            for ray in probe.side * self._rays:
                self._follow(*self._along(ray))
            self._scout()
        if not len(self._found) and len((crossed := self._crossed())[0]):
            self.warnings.append(
                "The search for a design point failed, so the approximation rests on the "
                "likeliest run that crossed the threshold. Use ActiveLearning."
            )
            self._found += Paraboloids.flat(level, probe.side, crossed[0][0], crossed[1][0])
        self._rays = probe.side * self._found.normals
        return self._found if len(self._found) else None

    def modes(self, pool: Pool) -> list[Mode]:
        found, survey = self._found, self._probe.survey
        if found.side > 0 and len(survey.regions):
            return survey.modes(*pool.where(pool.inside), self.target)
        alpha, index = found.normals[found.offsets.argmin()], float(found.offsets.min())
        return [Mode(1.0, self.target.to_user(index * alpha[None])[0], index, alpha)]

    def log_failed(self, log_p: float) -> float:
        return weigh_undefined(self._probe.survey, self.target, log_p)

    def _new_probe(self, level: float) -> _NotingProbe:
        n_left = self.allowance - (self.target.n_evaluations - self._started)
        survey = Survey.of(self.target, level, n_left, self.rng)
        probe = _NotingProbe(
            survey, self.target, None, self.runs, -1.0 if self._start.scores[0] > level else 1.0
        )
        probe.gradient = self._gradient if self._has_gradient else None
        return probe

    @contextlib.contextmanager
    def _noting_the_end(self) -> Iterator[None]:
        try:
            yield
        except Spent:
            if not self.is_spent:
                self.warnings.append(
                    f"The search for design points was cut short at {self.allowance:,.0f} "
                    "evaluations, so the estimate may be too low. Use AutoEstimator."
                )
            self.is_spent = True

    def _gradient(self, states: np.ndarray) -> np.ndarray:
        self._probe.charge(len(states))
        return self._probe.side * self.target.gradient(states)

    def _first_slopes(self) -> np.ndarray:
        """Return the score's slopes at the start, after a test of the user's gradient there."""
        start, dim = self._start.states, len(self._slopes)
        if self._has_gradient:
            slopes = self._gradient(start)[0]
            tried = units(np.vstack([slopes, self.rng.standard_normal(dim)]) + 1e-300)
            ahead, behind = self._probe.margins(start + _STEP * np.vstack([tried, -tried])).reshape(
                2, -1
            )
            if np.abs((ahead - behind) / (2 * _STEP) - tried @ slopes).max() <= _MISMATCH * length(
                slopes
            ):
                return slopes
            self._has_gradient = False
            self.warnings.append(
                "The problem's gradient differs from the score's own slopes at the medians, so "
                "finite differences were used. It must be that of the score, in the user's units."
            )
        slopes = self._probe.margins(start + _STEP * np.eye(dim)) / _STEP
        return slopes if np.abs(slopes).max() < 1e100 else 0 * slopes

    def _along(self, ray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a hit on this ray and its margin, by secants that overshoot; or none."""
        probe = self._probe
        place, [margin] = 0.0, probe.sided(probe.margins_of(self._start.scores))
        slope = probe.side * float(self._slopes @ ray)
        for _ in range(_N_LEAPS):
            leap = min(-margin / slope, _LONGEST_LEAP) if slope > 0 else _LONGEST_LEAP / 2
            leap = _OVERSHOOT * (place + leap) + _START - place
            place, last, [margin] = place + leap, margin, probe.margins((place + leap) * ray[None])
            if margin > 0:
                return place * ray[None], np.array([margin])
            if (slope := (margin - last) / leap) <= 0:
                break
        return ray[None][:0], np.empty(0)

    def _follow(self, hits: np.ndarray, margins: np.ndarray) -> bool:
        """Search from hits; return whether that found a mode."""
        probe, n_known = self._probe, len(self._probe.survey.regions)
        try:
            if len(hits):
                find_modes(probe, hits, margins)
        finally:
            for anchor in probe.survey.regions.anchors[n_known:]:
                rise = -probe.sided(probe.margins_of(self._start.scores))[0]
                self._found += paraboloid_at(anchor, rise, probe, probe.side)
        return len(probe.survey.regions) > n_known

    def _crossed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the runs beyond the boundary, innermost first, and their margins."""
        runs = Particles.join(self.runs)
        margins = self._probe.sided(self._probe.margins_of(runs.scores))
        rows = np.flatnonzero(margins > 0)
        rows = rows[np.argsort(np.linalg.norm(runs.states[rows], axis=1))]
        return runs.states[rows], margins[rows]

    def _scout(self) -> None:
        """Sweep the half-spaces that would matter, and search from each hit that surprises."""
        probe, n_idle, blind_reach = self._probe, 0, half_spaces.FIRST_REACH
        while n_idle < _MAX_IDLE and blind_reach < half_spaces.FARTHEST:
            found, runs = self._found, Particles.join(self.runs)
            self.reach = reach_for(found.log_bound, self.n_samples) if len(found) else blind_reach
            if len(found) and (not self.scouts or probe.side < 0):
                return
            safe = runs.states[probe.sided(probe.margins_of(runs.scores)) <= 0]
            spaces = HalfSpaces(self.reach, found.cloud(), safe, self.rng)
            directions = spaces.open_directions(FIRST_DEPTH)
            if not len(found) and open_share(directions) < half_spaces.NEARLY_SWEPT:
                blind_reach *= half_spaces.WIDENING
                continue
            if open_share(directions) <= half_spaces.SWEPT or not len(
                states := spaces.scouts(directions, FIRST_DEPTH, _N_SCOUTS)
            ):
                return
            margins = probe.margins(states)
            hits = [row for row in np.argsort(np.linalg.norm(states, axis=1)) if margins[row] > 0]
            for row in hits:
                if not self._found.hold(states[[row]])[0]:
                    n_idle = 0 if self._follow(states[[row]], margins[[row]]) else n_idle + 1
            n_idle += len(hits) == len(states) and self._found is found
