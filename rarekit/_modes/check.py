"""The importance-sampling check of a splitting estimate, failure mode by failure mode."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarekit._evaluation.particles import Particles
from rarekit._exceptions import show
from rarekit._fitting import CONFIDENCE_LEVEL
from rarekit._isolation import single_thread
from rarekit._modes.failure_modes import FailureModes
from rarekit._modes.record import LimitState
from rarekit._modes.spaces import BitSpace
from rarekit._numerics import TINY
from rarekit._results.estimate import format_log
from rarekit._results.point import Point

_LEAST_PER_MODE = 10  # draws, for a rough share
_STARVED = 0.2  # of its due samples; chance alone rarely leaves a mode with fewer
# Standard errors of splitting. One starved mode lowers the coverage to 92% from the first; among
# many modes a few starve by chance, and others make up for them.
_ONE_MISSED, _MANY_MISSED = 0.5, 1.5
_SURE = 0.9998  # a confidence level that chance alone hardly leaves
_SKEW_ALARM = 0.011  # the chance that some mode is so far off its share, in a sound estimate
_FEW_FAMILIES = 5.0  # times the variance of independent draws; sound estimates have 2 to 3
_LEAST_SHARE = 0.02  # that a mode's error is scaled by, as a rarer one has only a few particles


@dataclass
class ModeCheck:
    """Two estimates of `P(event and H)`, for the half-space `H` of each failure mode.

    `seen` is splitting's: its estimate `point`, times the share of its `samples` in `H`. `measured`
    is `P(H)` times the share of independent draws in `H` that fail. They agree however the mode is
    curved, unless splitting has missed it. A point in `k` half-spaces counts `1 / k` in each.
    Probabilities are in units of `exp(log_unit)`.
    """

    limit_state: LimitState
    samples: Particles
    point: Point
    n_draws: int

    def __post_init__(self) -> None:
        record = self.record = self.limit_state.record
        modes, space = record.modes, record.space
        log_known = max(self.point.log_value, modes.log_probabilities.max(initial=-math.inf))
        self.log_unit = log_known if log_known > -math.inf else 0.0
        self.p_splitting = math.exp(self.point.log_value - self.log_unit)
        self.error = self.p_splitting * math.sqrt(self.point.variance)
        # The last is the part of `measured` that scores infinity.
        self.seen, self.measured, self.variances, self.infinite = np.zeros((4, len(modes)))
        # In a half-space far likelier than the event, draws would see nothing or too much.
        is_measurable = modes.log_masses < self.log_unit + math.log(self.n_draws / _LEAST_PER_MODE)
        rows = np.flatnonzero(modes.has_boundary & is_measurable)
        self.modes = modes.take(rows)
        with single_thread():
            if len(rows):
                self._measure(self.modes, rows)
            inside = self.modes.contain(space.coordinates(self.samples.states))
        self._weight, counts = self.p_splitting / max(len(inside), 1), inside.sum(axis=1)
        self.seen[rows] = self._weight * (1 / np.maximum(counts, 1)) @ inside
        self.is_outside = counts == 0  # for each sample

    @property
    def corrected(self) -> float:
        """Splitting's estimate, with the measured figure in place of its own in each half-space."""
        return max(self.p_splitting + self.measured.sum() - self.seen.sum(), 0.0)

    @property
    def log_corrected(self) -> float:
        return self.log_unit + math.log(self.corrected) if self.corrected else -math.inf

    def shares(self) -> np.ndarray:
        """Return each mode's share of the event, with the samples that lie beside it."""
        record, masses = self.record, self.measured
        if len(masses):
            with single_thread():
                outside = record.space.coordinates(self.samples.states[self.is_outside])
                owners = record.modes.owners(outside, record.space, not record.is_complete)
            masses = masses + self._weight * np.bincount(owners + 1, minlength=len(masses) + 1)[1:]
        return masses / max(self.corrected, TINY)

    def warning(self) -> str | None:
        """Return a warning if splitting missed or misjudged a mode."""
        if not self.measured.any() or (self.point.n_direct and self.p_splitting):
            return None  # plain draws are sound
        gaps = self.measured - self.seen
        is_starved = self.seen < _STARVED * (self.measured - 2 * np.sqrt(self.variances))
        sign = math.copysign(1, gaps.sum())
        if self.p_splitting and sign < 0 and self._lists_own_samples:
            if gaps[is_starved].max(initial=0) <= _MANY_MISSED * self.error:
                return None
            sign = 1
        elif self.p_splitting and not (self._is_short(gaps[is_starved]) or self._is_off(gaps)):
            return None
        worst, modes = int((gaps * sign).argmax()), self.record.modes
        where = show(self.limit_state.target.to_user(modes.design_points[[worst]])[0], precision=6)
        part = f" (the part {modes.names[worst]!r})" if modes.names[worst] else ""
        fault = "missed" if is_starved[worst] or not self.seen[worst] else "misjudged"
        own = format_log(self.log_unit + math.log(max(self.measured[worst], TINY)))
        return (
            f"The run {fault} a failure mode, around the input {where}{part}, whose "
            f"probability is near {own}. The whole may be near {format_log(self.log_corrected)}. "
            "Use SplittingImportanceSampling, or give the limit states as parts of rarekit.series."
        )

    @property
    def _lists_own_samples(self) -> bool:
        """Among countless cut sets, those found are the samples' own, which inflates `seen`."""
        return isinstance(self.record.space, BitSpace) and not self.record.is_complete

    def _is_short(self, starved: np.ndarray) -> bool:
        """Whether modes with too few samples would bias splitting, whatever its interval holds."""
        net = self.corrected - self.p_splitting - 2 * math.sqrt(self.variances.sum())
        one, many = min(starved.max(initial=0), net), min(starved.sum(), net)
        return one > _ONE_MISSED * self.error or many > _MANY_MISSED * self.error

    def _is_off(self, gaps: np.ndarray) -> bool:
        """Whether splitting's interval misses by far, or misses and the modes show why."""
        shares = np.maximum((self.measured + self.seen) / (2 * self.p_splitting), _LEAST_SHARE)
        skew = (np.abs(gaps) / np.sqrt(self.error**2 * shares + self.variances + TINY)).max()
        is_skewed = skew > -special.ndtri(_SKEW_ALARM / len(gaps))
        is_inbred = self.point.variance > _FEW_FAMILIES * self.point.ideal
        if len(gaps) > 1 and (is_skewed or is_inbred):
            return self._leaves_interval(CONFIDENCE_LEVEL, 1.0)
        return self._leaves_interval(_SURE, special.ndtri((1 + _SURE) / 2))

    def _leaves_interval(self, confidence_level: float, n_errors: float) -> bool:
        """Whether the corrected estimate does, given so many of its own standard errors."""
        gap = self.corrected - self.p_splitting
        low, high = self.point.log_interval(confidence_level)
        limit = min((high if gap > 0 else low) - self.log_unit, -math.log(TINY))
        room = math.exp(limit) - self.p_splitting
        return abs(gap) > math.hypot(room, n_errors * math.sqrt(self.variances.sum()))

    def _measure(self, modes: FailureModes, rows: np.ndarray) -> None:
        space, masses = self.record.space, np.exp(modes.log_masses - self.log_unit)
        counts = np.ceil(self.n_draws * masses / (masses.sum() + TINY)).astype(int)
        counts = counts.clip(min=_LEAST_PER_MODE if len(rows) < self.n_draws else 1)
        picks = np.arange(len(rows)).repeat(counts)
        states = modes.draw_within(picks, space, self.record.rng)
        margins = self.limit_state.margins(states, is_charged=False)
        values = (margins > 0) / modes.contain(space.coordinates(states)).sum(axis=1).clip(1)
        means = np.bincount(picks, values) / counts
        is_infinite = self.limit_state.are_infinite(margins)
        self.infinite[rows] = masses * np.bincount(picks, values * is_infinite) / counts
        variances = np.bincount(picks, values**2) / counts - means**2 + 1 / counts
        self.measured[rows], self.variances[rows] = masses * means, masses**2 * variances / counts
