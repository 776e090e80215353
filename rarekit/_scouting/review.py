"""Scouting after a run that followed the score: its modes, and whether it missed one."""

import math
from dataclasses import dataclass

import numpy as np

from rarekit._base.run import Outcome
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._exceptions import show
from rarekit._numerics import single_thread
from rarekit._results.estimate import format_log
from rarekit._results.point import Point
from rarekit._results.result import Result
from rarekit._scouting.scout import Scout
from rarekit._scouting.spaces import space_of
from rarekit._scouting.survey import Survey
from rarekit._scouting.undefined import weigh_undefined

# Shares of the run's evaluations, with limits:
_WIDE_SHARE, _N_WIDE = 0.015, (400, 2000)  # each mode gets 10 to 50 hits on average
_MEASURING_SHARE, _N_MEASURING = 0.005, (150, 1000)
_SEARCHING_SHARE = 0.06
_LEAST_SEARCHING = 25  # evaluations for each input and so many more: two searches by pass or fail
_LEAST_PER_REGION = 10
_MAX_SAMPLES = 4000  # of the run's, that give its shares
# Of the interval that the corrected estimate must leave, for a warning: with one mode, where little
# but chance can go wrong, and with more.
_CONFIDENCES = 0.9999, 0.996
_SURE = 3.7  # standard errors of the independent draws, allowed beside that
_LEAST_BIAS = 0.5  # standard errors; a smaller missing mode hardly lowers the coverage
_STARVED = 0.2  # of its due samples; chance alone rarely leaves a mode with fewer


def scout_after(
    outcomes: list[Outcome], result: Result, target: Target, rng: np.random.Generator
) -> None:
    """Give the first outcome its `modes`, and a warning if the replicates missed one."""
    level = result.goal_level
    if space_of(target) is None or level == math.inf or (point := result.at(level)).log_value == 0:
        return
    samples = Particles.join([outcome.samples for outcome in outcomes]).above(level)
    samples, n_spent = samples.thinned(_MAX_SAMPLES), target.n_evaluations
    n_wide = int(np.clip(_WIDE_SHARE * n_spent, *_N_WIDE))
    least = _LEAST_SEARCHING * (samples.states.shape[1] + _LEAST_SEARCHING)
    allowance = (4 if len(samples) else 8) * n_wide + max(_SEARCHING_SHARE * n_spent, least)
    scout = Scout(Survey.of(target, level, allowance, rng), target)
    scout.explain(samples, point.log_value)
    scout.sweep(point.log_value, n_wide)
    census = _Census(scout, samples, point, int(np.clip(_MEASURING_SHARE * n_spent, *_N_MEASURING)))
    log_failed = weigh_undefined(scout.survey, target, census.log_corrected)
    first = outcomes[0]
    first.modes = scout.survey.regions.as_modes(census.shares, scout.space, target.to_user)
    if warning := census.warning():
        # After a run that fell short, it adds to the reason.
        n_kept = int(first.status != "ok")
        first.warnings[:n_kept] = [" ".join([*first.warnings[:n_kept], warning])]
    first.log_failed = float(np.logaddexp(first.log_failed, log_failed + math.log(len(outcomes))))


@dataclass
class _Census:
    """The event's probability within each region, by the run and by independent draws.

    Both estimate the same number, however the mode is curved. Where regions overlap, they share.
    """

    scout: Scout
    samples: Particles
    point: Point
    n_draws: int

    def __post_init__(self) -> None:
        regions, space = self.scout.survey.regions, self.scout.space
        log_known = max(self.point.log_value, regions.log_probabilities.max(initial=-math.inf))
        self.log_unit = log_known if log_known > -math.inf else 0.0
        self.p_run = math.exp(self.point.log_value - self.log_unit)
        self.measured, self.variances, self.seen, self.shares = np.zeros((4, len(regions)))
        if not len(regions):
            return
        with single_thread():
            coordinates = space.coordinates(self.samples.states)
            rows = np.flatnonzero(regions.has_boundary & self._is_measurable(regions.log_masses))
            inside = regions.take(rows).contain(coordinates)
            if len(rows):
                self._measure(rows)
            weight, counts = self.p_run / max(len(coordinates), 1), inside.sum(axis=1)
            self.seen[rows] = weight * (1 / np.maximum(counts, 1)) @ inside
            self.shares = self.measured.copy()
            if (counts == 0).any():
                owners = regions.owners(coordinates[counts == 0], space, not self._is_whole)
                self.shares += weight * np.bincount(owners + 1, minlength=len(regions) + 1)[1:]
            self.shares /= max(self.corrected, 1e-300)

    @property
    def corrected(self) -> float:
        return max(self.p_run + self.measured.sum() - self.seen.sum(), 0.0)

    @property
    def log_corrected(self) -> float:
        return self.log_unit + math.log(self.corrected) if self.corrected else -math.inf

    def warning(self) -> str | None:
        if not self.measured.any():
            return None
        gaps, errors = self.measured - self.seen, np.sqrt(self.variances)
        limits = np.array(self.point.log_interval(_CONFIDENCES[len(gaps) > 1])) - self.log_unit
        low, high = np.exp(limits.clip(max=700))
        error, least = math.sqrt(self.variances.sum()), _LEAST_BIAS * self._run_error
        is_starved = self.seen < _STARVED * (self.measured - 2 * errors)
        is_missed = min(gaps[is_starved].sum(), gaps.sum() - 2 * error) > least
        room = high - self.p_run if gaps.sum() > 0 else self.p_run - low
        is_apart = abs(gaps.sum()) > math.hypot(room, _SURE * error)
        if self.p_run and not is_missed and not is_apart:
            return None
        worst = int((gaps * math.copysign(1, gaps.sum())).argmax())
        regions = self.scout.survey.regions
        where = show(self.scout.probe.target.to_user(regions.anchors[[worst]])[0])
        part = f" (the part {regions.names[worst]!r})" if regions.names[worst] else ""
        fault = "missed" if is_starved[worst] or not self.seen[worst] else "misjudged"
        own = format_log(self.log_unit + math.log(max(self.measured[worst], 1e-300)))
        return (
            f"The run {fault} a way into the event, around the input {where}{part}, whose "
            f"probability is near {own}. The whole may be near {format_log(self.log_corrected)}. "
            "Use SplittingImportanceSampling, or give the limit states as parts of rarekit.series."
        )

    @property
    def _is_whole(self) -> bool:
        return self.scout.survey.is_complete

    @property
    def _run_error(self) -> float:
        return self.p_run * math.sqrt(self.point.variance)

    def _is_measurable(self, log_masses: np.ndarray) -> np.ndarray:
        """In a half-space far likelier than the event, draws would see nothing or too much."""
        return log_masses < self.log_unit + math.log(self.n_draws / _LEAST_PER_REGION)

    def _measure(self, rows: np.ndarray) -> None:
        regions, space = self.scout.survey.regions.take(rows), self.scout.space
        masses = np.exp(regions.log_masses - self.log_unit)
        counts = np.ceil(self.n_draws * masses / (masses.sum() + 1e-300)).astype(int)
        counts = counts.clip(min=_LEAST_PER_REGION if len(rows) < self.n_draws else 1)
        picks = np.arange(len(rows)).repeat(counts)
        states = space.draw_within(
            regions.normals[picks], regions.log_masses[picks], self.scout.survey.rng
        )
        is_hit = self.scout.probe.margins(states, is_charged=False) > 0
        values = is_hit / np.maximum(regions.contain(space.coordinates(states)).sum(axis=1), 1)
        means = np.bincount(picks, values) / counts
        spreads = np.bincount(picks, values**2) / counts - means**2 + 1 / counts
        self.measured[rows], self.variances[rows] = masses * means, masses**2 * spreads / counts
