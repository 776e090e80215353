"""FORM's search for design points: from the medians, and from hits that it does not explain."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from rarekit._correction.cutting_planes import CuttingPlanes, can_cut, has_peak
from rarekit._correction.mixture import sobol_normals
from rarekit._correction.pool import CandidatePool
from rarekit._form.curvatures import paraboloid_at
from rarekit._form.sorm import SormEvent
from rarekit._form.subspace import Subspace
from rarekit._modes.boundary import length, unit_rows
from rarekit._modes.finding import find_modes
from rarekit._modes.half_spaces import (
    FIRST_INDEX,
    LARGEST_INDEX,
    MANY_INPUTS,
    HalfSpaceSearch,
    relevant_index,
)
from rarekit._modes.record import AllowanceSpent, LimitState, SearchRecord
from rarekit._numerics import HUGE, TINY
from rarekit.extending import Mode, Particles, RunStopped, Target, stored

_START = 0.01  # standard deviations from the medians, where a symmetric score has no gradient
_STEP = 1e-3  # of finite differences
_MISMATCH = 0.05  # of its length, by which the user's gradient may differ from those
_OVERSHOOT, _N_SECANTS = 1.1, 6  # along a ray: a factor that gets past the boundary; and tries
_BATCH = 8  # far points at a time
_N_RING, _MAX_RING_DIM, _RING_RADIUS = 16, 3, 0.9  # a ring's points for each angle; and its limits
# An event may be small if few draws past its design point hit, and a point so far beyond does not.
_THIN, _BEYOND = 0.2, 1.5
_AT_THE_MEDIANS = 0.1  # an index below which a search that stalls on a corner can't be told from it
_MAX_IDLE = 3  # searches that lead back to known modes, after which hits are not followed
_WRONG_GRADIENT = (
    "The problem's gradient differs from the score's finite differences at the medians, {}. It "
    "must be that of the score, in the user's units."
)

_RENAMED = {"survey": "record", "found": "event", "runs": "evaluated"}
_RENAMED |= {"slopes": "first_gradient", "reach": "max_index"}


@stored("form-search", renamed=_RENAMED)
@dataclass
class FormProgress:
    """What FORM's search has found and spent; a checkpoint keeps it."""

    record: SearchRecord  # the design points at the present level
    event: SormEvent  # their paraboloids
    evaluated: list[Particles]  # at all levels; the first is the start, next to the medians
    first_gradient: np.ndarray  # of the score at the start
    has_gradient: bool  # whether the problem has one that can be used
    max_index: float = FIRST_INDEX  # up to which failure modes were sought
    n_idle: int = 0
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def begin(cls, target: Target, allowance: float, rng: np.random.Generator) -> Self:
        """Score the start; a score that fails there raises at once."""
        dim = target.problem.inputs.dim
        start = _START * _random_step(dim, rng)
        first = Particles(start, target.score(start).clip(-HUGE, HUGE))
        record = SearchRecord.of(target, level := float(first.scores[0]), allowance - 1, rng)
        has_gradient = target.problem.gradient is not None
        return cls(record, SormEvent.none(level, 1.0, dim), [first], np.zeros(dim), has_gradient)


class FormSearch(LimitState):
    """A limit state that keeps its evaluations, and the searches for design points on it.

    Every search starts from a hit, and `find_modes` takes that to a design point by HL-RF steps.
    If the medians are in the event, the two sides change places: a hit is then a safe point.
    """

    def __init__(self, progress: FormProgress, target: Target) -> None:
        super().__init__(progress.record, target, self._gradient if progress.has_gradient else None)
        self.progress, self._start, self._rng = progress, progress.evaluated[0], progress.record.rng
        self.cuts: CuttingPlanes | None = None
        self.may_cut = True

    @property
    def event(self) -> SormEvent:
        return self.progress.event

    def margins(self, states: np.ndarray, is_charged: bool = True) -> np.ndarray:
        """All are charged, as the check needs what the allowance leaves of a small budget."""
        margins = super().margins(states)
        self.progress.evaluated.append(Particles(states, margins + self.record.level))
        return self._sided(margins)

    def first_level(self) -> float:
        """Measure the gradient at the start. Return the goal's level, or a guess at a quantile."""
        goal, level = self.target.goal, self.record.level
        with self._within_allowance():
            gradient = self.progress.first_gradient = self._first_gradient()
            if goal.probability is not None:
                index = -float(special.ndtri(goal.probability))
                others = self._rng.standard_normal((_BATCH * (index > 0), len(gradient)))
                margins = self.margins(index * unit_rows(np.vstack([gradient, others])))
                level += float(max(margins[np.abs(margins) < HUGE / 2], default=0))
        return goal.level if goal.probability is None else level

    def from_medians(self, level: float) -> "FormSearch":
        """Return a search at `level`, begun along the gradient, or toward earlier design points."""
        progress, last, gradient = self.progress, self.event, self.progress.first_gradient
        n_left = self.record.n_left
        side = -1.0 if self._start.scores[0] > level else 1.0
        progress.record, progress.n_idle = SearchRecord.of(self.target, level, n_left, self._rng), 0
        progress.event = SormEvent.none(level, side, len(gradient))
        search = FormSearch(progress, self.target)
        rays = last.side * last.normals if len(last) else unit_rows(gradient[None])
        with self._within_allowance():
            for ray in rays[rays.any(axis=1)]:
                search._follow_ray(side * ray)
        return search

    def explore(self, n_samples: int, is_wanted: bool) -> None:
        """Seek the failure modes that matter to a check of this size; if not wanted, the first."""
        progress, is_finding = self.progress, False
        with self._within_allowance():
            while progress.n_idle < _MAX_IDLE:
                event, evaluated = self.event, Particles.join(progress.evaluated)
                if len(event):
                    progress.max_index = relevant_index(event.log_rough, n_samples)
                if self._needs_cuts(evaluated) and self._enclose():
                    return
                if len(event) and not (is_wanted and event.side > 0):
                    break
                safe = evaluated.states[self._margins_at(evaluated.scores) <= 0]
                far = HalfSpaceSearch(progress.max_index, event.mixture.planes, safe, self._rng)
                states = far.next_points(_BATCH, 0 if len(event) else LARGEST_INDEX, is_finding)
                progress.max_index = far.index
                if not len(states):
                    break
                are_hits = self.margins(states) > 0
                progress.n_idle += bool((are_hits & event.explains(states, loosely=True)).all())
                self.follow(states, progress.evaluated[-1].scores, loosely=True)
                is_finding = self.event is not event
            if is_wanted and len(self.event):
                self._try_ring()
        if not len(self.event):
            self._fall_back()

    def follow(self, states: np.ndarray, scores: np.ndarray, loosely: bool = False) -> None:
        """Search from each hit that no paraboloid explains, the nearest first, and add its own."""
        progress, margins = self.progress, self._margins_at(scores)
        with self._within_allowance():
            for row in np.argsort(np.linalg.norm(states, axis=1)).tolist():
                is_new = margins[row] > 0 and not self.event.explains(states[[row]], loosely)[0]
                if not is_new or progress.n_idle >= _MAX_IDLE:
                    continue
                n_known = len(self.record.modes)
                find_modes(self, states[[row]], margins[[row]])
                progress.n_idle += len(self.record.modes) == n_known
                for point in self.record.modes.design_points[n_known:]:
                    progress.event += paraboloid_at(point, self._plane_at(point), self)

    def reported_modes(self, pool: CandidatePool, subspace: Subspace | None) -> list[Mode]:
        """Return the modes, with their shares of a pool that may be drawn in a subspace."""
        event, modes = self.event, self.record.modes
        if event.side > 0 and len(modes):
            if subspace is not None:
                modes = replace(modes, normals=subspace.project(modes.normals))
            record = replace(self.record, modes=modes)
            return record.reported_modes(*pool.where(pool.inside), self.target)
        alpha, index = event.normals[event.indices.argmin()], float(event.indices.min())
        return [Mode(1.0, self.target.to_user(index * alpha[None])[0], index, alpha)]

    def _follow_ray(self, ray: np.ndarray) -> None:
        """Look for a hit on a ray from the medians, by secant steps that overshoot."""
        place, margin = 0.0, self._margins_at(self._start.scores)[0]
        slope = self.event.side * float(self.progress.first_gradient @ ray)
        for _ in range(_N_SECANTS):
            step = min(-margin / slope, 2 * FIRST_INDEX) if slope > 0 else FIRST_INDEX
            step = _OVERSHOOT * (place + step) + _START - place
            place, last, [margin] = place + step, margin, self.margins((place + step) * ray[None])
            if margin > 0 or (slope := (margin - last) / step) <= 0:
                break
        self.follow(self.progress.evaluated[-1].states, self.progress.evaluated[-1].scores)

    def _needs_cuts(self, evaluated: Particles) -> bool:
        """Whether the event has a corner at the medians, or the score peaks in a small one."""
        modes = self.record.modes
        if not self.may_cut or not can_cut(self.target):
            return False
        if self._has_corner:
            return True
        is_thin = (
            modes.hit_shares.max() < _THIN if len(modes) else self.progress.max_index > FIRST_INDEX
        )
        if not (self.event.side > 0 and is_thin and has_peak(evaluated)):
            return False
        if len(modes):  # a wedge is thin too, but goes on
            self.may_cut = bool(
                self.margins(modes.design_points + _BEYOND * modes.normals).max() <= 0
            )
        return self.may_cut

    @property
    def _has_corner(self) -> bool:
        return bool((self.record.modes.offsets < _AT_THE_MEDIANS).any())

    def _enclose(self) -> bool:
        """Return whether cutting planes enclose the event. If not, follow any hit of theirs."""
        level, dim = self.record.level, self.event.normals.shape[1]
        cuts = self.cuts = CuttingPlanes.none(level, dim, self._has_corner)
        evaluated, self.may_cut = Particles.join(self.progress.evaluated), False
        while len(states := cuts.next_points(evaluated, self.record.n_left, self._rng)):
            self.margins(states)
            evaluated = Particles.join([evaluated, self.progress.evaluated[-1]])
        if not cuts.encloses and not len(self.event):
            self.follow(evaluated.states, evaluated.scores)
        return cuts.encloses

    def _try_ring(self) -> None:
        """Try the sphere just inside the nearest design point, where a narrow mode may reach."""
        if (dim := self.event.normals.shape[1]) <= _MAX_RING_DIM:
            directions = unit_rows(sobol_normals(_N_RING * max(dim - 1, 1), dim, self._rng))
            self.margins(states := _RING_RADIUS * self.event.indices.min() * directions)
            self.follow(states, self.progress.evaluated[-1].scores)

    def _fall_back(self) -> None:
        """Put a plane at the nearest hit; or far out, if every point was in the event."""
        evaluated = Particles.join(self.progress.evaluated)
        norms = np.linalg.norm(evaluated.states, axis=1)
        if (is_hit := self._margins_at(evaluated.scores) > 0).any():
            point = evaluated.states[np.where(is_hit, norms, np.inf).argmin()]
            self.progress.event += self._plane_at(point)
            self._warn(
                "The search for a design point failed, so the approximation rests on the "
                "likeliest point that crossed the threshold. Use ActiveLearning."
            )
        elif self.event.side < 0:
            point = LARGEST_INDEX * unit_rows(evaluated.states[norms.argmax()])
            self.progress.event += self._plane_at(point)

    def _first_gradient(self) -> np.ndarray:
        """Return the user's gradient at the start if it passes a test, else finite differences."""
        start = self._start.states
        if self.gradient is not None:
            gradient = self.gradient(start)[0]
            tried = np.vstack(
                [unit_rows(np.nan_to_num(gradient)), _random_step(start.size, self._rng)]
            )
            ahead, behind = self.margins(start + _STEP * np.vstack([tried, -tried])).reshape(2, -1)
            differences = np.array([(ahead - behind) / 2, ahead, -behind])  # a kink spares one side
            gaps = np.abs(differences / _STEP - tried @ gradient).min(axis=0)
            if gaps.max() <= _MISMATCH * length(gradient):
                return gradient
            if start.size > max(MANY_INPUTS, self.record.n_left):
                reason = "and the inputs are too many for finite differences in all of them"
                raise RunStopped("not-reached", _WRONG_GRADIENT.format(reason))
            self.progress.has_gradient = False
            self._warn(_WRONG_GRADIENT.format("so those were used"))
        gradient = self.margins(start + _STEP * np.eye(start.size)) / _STEP
        return gradient if np.abs(gradient).max() < HUGE else 0 * gradient

    def _plane_at(self, point: np.ndarray) -> SormEvent:
        return self.event.plane_at(point, -self._margins_at(self._start.scores)[0])

    def _sided(self, margins: np.ndarray) -> np.ndarray:
        return margins if self.event.side > 0 else np.where(margins, -margins, TINY)

    def _margins_at(self, scores: np.ndarray) -> np.ndarray:
        return self._sided(self.margins_of(scores))

    def _gradient(self, states: np.ndarray) -> np.ndarray:
        self.charge(len(states))
        return self.event.side * self.target.gradient(states)

    @contextlib.contextmanager
    def _within_allowance(self) -> Iterator[None]:
        try:
            yield
        except AllowanceSpent:
            self.progress.n_idle = _MAX_IDLE
            self._warn(
                "The search for design points ran out of evaluations, so the estimate may be too "
                "low. Use AutoEstimator, or raise max_evaluations if it is set."
            )

    def _warn(self, warning: str) -> None:
        if warning not in self.progress.warnings:
            self.progress.warnings.append(warning)


def _random_step(dim: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random unit row; with many inputs, one whose part along any direction is near 1."""
    step = rng.standard_normal((1, dim))
    return unit_rows(step) if dim <= MANY_INPUTS else step
