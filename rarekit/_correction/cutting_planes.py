"""Enclosing a small, bounded event, which searches for a half-space pass by.

This is the centre-of-gravity method. If the event is convex, the tangent plane at a point outside
has all of it on one side. The next point is the inputs' mean within all those half-spaces.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial import distance

from rarekit._correction.control_variate import POOL_SIZE, ControlVariate
from rarekit._correction.narrow_density import NarrowDensity
from rarekit._correction.polytope import Polytope
from rarekit._correction.pool import CandidatePool
from rarekit._modes.boundary import length, unit_rows
from rarekit._modes.design_point import INNERMOST
from rarekit._modes.half_spaces import FIRST_INDEX, MANY_INPUTS
from rarekit._numerics import HUGE
from rarekit.extending import Mode, Particles, Target, stored

_STEP = 1e-3  # of finite differences, as a share of the polytope's least width
_SLACK = 0.05  # of its margin, that a cut spares for the error in its gradient
_TILT = 1e-4  # the angle by which rounding may turn a gradient
_N_TESTS = 6  # draws from the polytope, between two cuts
_N_JUDGED, _ENOUGH = 12, 0.75  # of the last so many, this share must hit
_SEGMENT = np.linspace(0.4, 1, 4)[:, None]  # from a hit to a miss, in search of the boundary
_LINE = np.linspace(-1, 0.8, 10)[:, None]  # through the medians to a hit; the score must rise
_ASIDE = 0.02  # the first cut is so far from the best miss, which may lie on a kink
_CUTS_PER_INPUT = 12  # and five inputs more; by then the probability left is usually below 1e-15
_INNER = 0.8  # of the furthest point's distance: the best one lies within it, around a peak
# Standard deviations, along the radius and at its narrowest; an event past both is not small.
_LONGEST_CHORDS = 2.0, 0.2
_LEAST_HITS, _LOG_OUTSIDE = 8, math.log(0.02)  # of a sound check; their share outside the polytope


def can_cut(target: Target) -> bool:
    return target.goal.threshold is not None and target.problem.inputs.dim <= MANY_INPUTS


def has_peak(evaluated: Particles) -> bool:
    """Whether the score is highest among the evaluated points, and not at the furthest."""
    norms, scores = np.linalg.norm(evaluated.states, axis=1), evaluated.scores
    return bool(norms[scores == scores.max()].max() < _INNER * norms.max())


@stored("cutting-planes")
@dataclass
class CuttingPlanes:
    """Tangent planes of the margin at points outside the event, and the polytope within them.

    While the margin proves concave, a cut lies where its plane reaches the threshold, as in HL-RF.
    Otherwise it passes through its point, which is valid however the score is scaled, and that
    point is first moved to the boundary. An intersection whose corner is at the medians, where it
    has no design point, is enclosed in the same way.
    """

    level: float
    points: np.ndarray
    margins: np.ndarray
    gradients: np.ndarray
    is_corner: bool  # whether the event is no small one, but has its corner at the medians

    density: NarrowDensity | None = None
    task: str = "begin"  # or what the last points were: differences, tests, segment or line
    n_asked: int = 0  # the number of those
    step: float = 0.0
    test_hits: list[bool] = field(default_factory=list)
    is_concave: bool = True
    is_convex: bool = True  # the event, for all that the evaluated points show
    rises_on_line: bool | None = None  # a further test of that, if the margin is not concave
    is_done: bool = False
    encloses: bool = False  # whether it ended with a small polytope that holds a hit

    @classmethod
    def none(cls, level: float, dim: int, is_corner: bool = False) -> Self:
        return cls(level, np.empty((0, dim)), np.empty(0), np.empty((0, dim)), is_corner)

    @property
    def polytope(self) -> Polytope:
        depths = (1 - _SLACK * (not self.is_corner)) * self.margins * self.is_concave
        offsets = depths - np.einsum("ij,ij->i", self.gradients, self.points)
        return Polytope(self.gradients, offsets, self.level)

    def next_points(
        self, evaluated: Particles, n_left: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Learn from the evaluated points, which end with the last ones asked; return the next."""
        states, margins = evaluated.states, evaluated.scores.clip(-HUGE, HUGE) - self.level
        rows, dim = np.arange(len(states) - self.n_asked, len(states)), states.shape[1]
        if self.task == "begin" and self.is_corner:
            self.task, asked = "tests", rng.standard_normal((2 * _N_JUDGED, dim))
        elif self.task == "begin":
            best = states[np.where(margins > 0, -np.inf, margins).argmax()]
            aside = unit_rows(rng.standard_normal(dim)) / 2 - unit_rows(best)
            asked = self._differences(best + _ASIDE * aside)
        elif self.task == "differences":
            asked = self._after_differences(rows, states, margins, rng)
        elif self.task == "tests":
            asked = self._after_tests(rows, states, margins, rng)
        elif self.task == "line":
            self.rises_on_line = bool((np.diff(margins[rows]) >= 0).all())
            asked = self._tests(rng)
        else:  # the nearest miss on the segment, whose last point is known to be one
            asked = self._differences(states[rows[np.argmax(margins[rows] <= 0)]])
        is_futile = self.is_corner and not self.is_concave
        is_spent = len(asked) > n_left or len(self.points) > _CUTS_PER_INPUT * (dim + 5)
        if is_futile or is_spent or not len(asked):
            self._end(states[margins > 0])
            return asked[:0]
        self.n_asked = len(asked)
        return asked

    def check(self, target: Target, rng: np.random.Generator) -> tuple[ControlVariate, list[Mode]]:
        """Return the polytope's check, and its one failure mode."""
        assert self.density is not None
        pool = CandidatePool.draw(self.polytope, self.level, self.density, 0, POOL_SIZE, rng)
        point = self.polytope.design_point()
        index = length(point) * (length(point) > 2 * INNERMOST)
        alpha = unit_rows(point if index else self.density.mean)
        mode = Mode(1.0, target.to_user(index * alpha[None])[0], index, alpha)
        return ControlVariate.of(pool, self.density, FIRST_INDEX), [mode]

    def warnings(self, check: ControlVariate) -> list[str]:
        is_hit = check.scores > self.level
        log_outside = check.log_mass(is_hit & check.is_wrong)
        is_shown = self.is_concave or (self.rises_on_line and self._has_passed)
        if not (is_shown and self.is_convex) or log_outside > check.log_mass(is_hit) + _LOG_OUTSIDE:
            cause = "it may be curved, or in several pieces, so the estimate may be too low"
        elif is_hit.sum() < _LEAST_HITS:
            cause = f"only {is_hit.sum()} draws of the check hit it, so the interval may not hold"
        else:
            return []
        return [
            f"The event is small and bounded, and {cause}. Use more evaluations, or "
            "SplittingImportanceSampling."
        ]

    def _after_differences(
        self, rows: np.ndarray, states: np.ndarray, margins: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Add the cut. Go on to the polytope's centre; or to tests, once the event has been hit."""
        point, margin = states[rows[0]], margins[rows[0]]
        gradient = (margins[rows[1:]] - margin) / self.step
        if margin <= 0:
            if not gradient.any() or np.abs(margins[rows]).max() >= HUGE / 2:
                return states[:0]
            self.points, self.margins = np.vstack([self.points, point]), np.r_[self.margins, margin]
            self.gradients = np.vstack([self.gradients, gradient])
            self._fit(states, margins, rng)
        if self.density is None:  # no cut is possible at a hit, so the first is at the medians
            return self._differences(0 * point) if margin > 0 and point.any() else states[:0]
        if margins.max() <= 0:
            return self._differences(self.density.mean)
        if self.is_concave or self.rises_on_line is not None:
            return self._tests(rng)
        self.task = "line"
        return _LINE * states[margins.argmax()]

    def _after_tests(
        self, rows: np.ndarray, states: np.ndarray, margins: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Cut toward the worst miss, until the polytope is mostly event."""
        self.test_hits = [*self.test_hits, *(margins[rows] > 0).tolist()][-_N_JUDGED:]
        if self.density is not None and self._has_passed:
            return states[:0]
        if margins[rows].min() > 0:
            return states[:0] if self.density is None else self._tests(rng)
        worst, best = states[rows[margins[rows].argmin()]], states[margins.argmax()]
        if self.is_concave:
            return self._differences(worst)
        self.task = "segment"
        return best + _SEGMENT * (worst - best)

    @property
    def _has_passed(self) -> bool:
        return sum(self.test_hits) >= (1 if self.is_corner else _ENOUGH) * _N_JUDGED

    def _fit(self, states: np.ndarray, margins: np.ndarray, rng: np.random.Generator) -> None:
        """Test the cuts against every evaluated point, and fit the density within them."""
        rises = states @ self.gradients.T - np.einsum("ij,ij->i", self.gradients, self.points)
        gains = margins[:, None] - self.margins
        slack = _SLACK * (np.abs(margins)[:, None] + np.abs(self.margins) + np.abs(rises))
        slack += (
            _TILT * distance.cdist(states, self.points) * np.linalg.norm(self.gradients, axis=1)
        )
        self.is_concave &= not (gains > rises + slack).any()
        self.is_convex = not ((gains > 0) & (rises < -slack)).any()
        self.density = self.polytope.density(rng)
        if self.density is None and self.is_concave:
            self.is_concave = False
            self.density = self.polytope.density(rng)

    def _differences(self, point: np.ndarray) -> np.ndarray:
        self.task = "differences"
        self.step = _STEP * (1.0 if self.density is None else self.density.widths.min())
        return point + self.step * np.eye(len(point) + 1, len(point), -1)

    def _tests(self, rng: np.random.Generator) -> np.ndarray:
        assert self.density is not None
        self.task = "tests"
        return self.polytope.draw(self.density, _N_TESTS, rng)

    def _end(self, hits: np.ndarray) -> None:
        self.is_done, density = True, self.density
        if density is None or not (self.polytope.scores(hits) > self.level).any():
            return
        directions = unit_rows(density.mean), density.axes[density.widths.argmin()]
        chords = [self.polytope.chord(density.mean, own) for own in directions]
        is_small = np.less(chords, _LONGEST_CHORDS).any()
        self.encloses = bool(self.is_concave and self._has_passed if self.is_corner else is_small)
