"""One replicate of FORM: design points, SORM's paraboloids, and their check."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarekit._correction.control_variate import ControlVariate, unchecked
from rarekit._correction.estimator import CheckedExtras, CheckedRun
from rarekit._correction.pool import CandidatePool
from rarekit._fitting import CONFIDENCE_LEVEL, N_SHOWN
from rarekit._form.search import FormProgress, FormSearch
from rarekit._form.sorm import SormEvent
from rarekit._form.subspace import Subspace
from rarekit._isolation import single_thread
from rarekit._modes.half_spaces import MANY_INPUTS, needs_wider_search
from rarekit._modes.undefined import raise_if_likely, weigh_undefined
from rarekit.extending import (
    N_RECHECKED,
    Outcome,
    Particles,
    RunStopped,
    Target,
    format_log,
    stored,
)

_SEARCHING = 150  # evaluations for each input and ten more: a dozen smooth modes, or a few others
_MOST_KEPT = 20_000_000  # numbers in the points of a search with a gradient, which take 160 MB
_LEAST_CHECK_SHARE = 0.25  # of a tight budget
_FAR_OFF = math.log(2)  # between the first order and the estimate's interval
_RARE = math.log(0.01)  # an event that holds the medians is so rare only if they are atypical
_MAX_PASSES, _NEAR_ENOUGH = 5, 0.2  # for a quantile: of the search, and its aim in log p
_TOLERATED = 0.15  # of the event, misclassified; paraboloids know nothing of further places
_EFFORT = 2.5  # draws on paraboloids, for each on a surrogate, as they are cheaper
_FIRST_DRAWS = 100  # of a check, whose unexpected hits are followed before the rest is drawn

_RENAMED = {"scouts": "seeks_modes", "n_scouted": "searched_for", "findings": "searched"}


@stored("form-run", renamed=_RENAMED)
@dataclass(kw_only=True)
class FormRun(CheckedRun):
    """Find the design points, fit a paraboloid at each, and check those by importance sampling.

    If a hit of the check leads to a new design point, the check begins again. A small, bounded
    event gets cutting planes in the paraboloids' place.
    """

    ceiling: float  # evaluations
    seeks_modes: bool  # whether further failure modes are sought

    searched_for: int = 0  # the size of the check that modes were sought far enough for
    searched: FormProgress | None = None
    log_orders: tuple[float, float] = (-math.inf, -math.inf)  # FORM's and SORM's probabilities
    subspace: Subspace | None = None  # with many inputs, the check's states are its coordinates

    def step(self, target: Target) -> None:
        before = target.n_evaluations
        try:
            if self.searched is None or self.check is None:
                self._find_design_points(target)
            elif needs_wider_search(self.searched_for, self.n_samples) and not self.enclosure:
                self._search_further(FormSearch(self.searched, target))
            else:
                self._sample(self.check, FormSearch(self.searched, target))
        finally:
            self.n_spent += target.n_evaluations - before

    def outcome(self, target: Target) -> Outcome[CheckedExtras[Self]] | None:
        if self.searched is None:
            return None
        evaluated, check = Particles.join(self.searched.evaluated), self.check
        if check is None or not check.n_draws:
            level = target.goal.level if check is None else check.level
            outcome = unchecked(evaluated, level, self.log_orders[1], self.n_spent, target)
        else:
            outcome = self._checked_outcome(check, evaluated, target)
            outcome.warnings = self._approximation_warnings(self.searched.event, check, outcome)
        outcome.modes, outcome.extras = self.modes, CheckedExtras(run=self)
        outcome.warnings = self.searched.warnings + outcome.warnings
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        if self.check is None:
            return 0.0, 0.0
        return (1 + self.check.n_draws / self.n_samples) / 2, self.log_orders[1]

    def extended(self, fresh: Self) -> Self:
        return replace(self, n_samples=fresh.n_samples, ceiling=fresh.ceiling, done=False)

    def _find_design_points(self, target: Target) -> None:
        """For a quantile, repeat that at SORM's quantile until the level settles."""
        self.searched = FormProgress.begin(target, self._allowance(0, target), self.rng)
        search, log_goal = FormSearch(self.searched, target), target.goal.log_probability
        level, self.searched_for = search.first_level(), self.n_samples
        for _ in range(_MAX_PASSES):
            search = search.from_medians(level)
            search.explore(self.n_samples, self.seeks_modes)
            self.cuts = search.cuts
            if self.enclosure:
                self.check, self.modes = self.enclosure.check(target, self.rng)
                return
            if not len(search.event):
                self.log_failed, self.modes = weigh_undefined(search.record, target, -math.inf), []
                raise RunStopped(
                    "not-reached",
                    "The search for a design point failed: no evaluation crossed the threshold. "
                    "Check the event's direction, or use AutoEstimator.",
                )
            pool = self._begin_check(search)
            if log_goal == -math.inf or abs(pool.log_p - log_goal) < _NEAR_ENOUGH:
                break
            level = pool.quantile(log_goal)
        self.log_failed = weigh_undefined(search.record, target, pool.log_p)

    def _search_further(self, search: FormSearch) -> None:
        """Look for the smaller failure modes that matter to a larger check."""
        event, record, self.searched_for = search.event, search.record, self.n_samples
        record.allowance = record.n_spent + self._allowance(self.n_spent, search.target)
        search.may_cut = False
        search.explore(self.n_samples, self.seeks_modes)
        if search.event is not event:
            self._begin_check(search)

    def _begin_check(self, search: FormSearch) -> CandidatePool:
        """Integrate FORM's and SORM's events, and return the draws on the second."""
        event, max_index = search.event, search.progress.max_index
        with single_thread():
            if event.normals.shape[1] > MANY_INPUTS:
                self.subspace = event.subspace(self.rng)
            pool = self._as_checked(event).pool(max_index, self.rng)
            self.check = ControlVariate.of(pool, pool.mixture, max_index)
            self.modes = search.reported_modes(pool, self.subspace)
            if self.subspace is not None:
                event = replace(event, normals=self.subspace.project(event.normals))  # as planes
            self.log_orders = event.log_first_order(self.rng), pool.log_p
        return pool

    def _sample(self, check: ControlVariate, search: FormSearch) -> None:
        """Evaluate one batch of the check."""
        event, is_first = search.event, not check.n_draws
        n_left = int(min(self.n_samples - check.n_draws, self.ceiling - self.n_spent))
        if n_left <= 0 and not is_first:
            self.done = True
            return
        with single_thread():
            n = max(min(n_left, _FIRST_DRAWS), 1) if is_first else n_left
            model = self.enclosure.polytope if self.enclosure else self._as_checked(event)
            points, _ = check.draw(model, n, self.rng, _EFFORT)
        scores, failed = search.target.probe(states := self._states_at(points))
        check.record(scores, failed)
        log_first, log_second = self.log_orders[0], check.approximate.at(check.level).log_value
        self.log_orders = log_first, log_first if event.are_planes else log_second
        if self.enclosure:  # its tangent planes are the first order, and the best there is
            self.log_orders = log_second, log_second
        if failed.any():
            self.log_failed = max(self.log_failed, check.log_mass(check.failed))
            raise_if_likely(states[failed][0], self.log_failed, log_second, search.target)
        if is_first and not (search.progress.warnings or self.enclosure):
            self._follow_hits(search, states, scores)

    def _follow_hits(self, search: FormSearch, states: np.ndarray, scores: np.ndarray) -> None:
        """Search from the hits that SORM did not expect, if the budget leaves room for that."""
        event, record = search.event, search.record
        n_left = self._allowance(self.n_spent + len(states), search.target)
        if n_left >= min(_FIRST_DRAWS, self.n_samples):
            record.allowance = min(record.allowance, record.n_spent + n_left)
            search.follow(states, scores)
        if search.event is not event:
            self._begin_check(search)

    def _allowance(self, n_spent: int, target: Target) -> float:
        """Return the evaluations that searches may still take."""
        room = self.ceiling - min(self.n_samples, _LEAST_CHECK_SHARE * self.ceiling)
        dim, has_gradient = target.problem.inputs.dim, target.problem.gradient is not None
        n_kept = _MOST_KEPT // dim if has_gradient else math.inf
        return min(_SEARCHING * (dim + 10), n_kept, room - n_spent)

    def _states_at(self, points: np.ndarray) -> np.ndarray:
        return points if self.subspace is None else self.subspace.lift(points)

    def _as_checked(self, event: SormEvent) -> SormEvent:
        return event if self.subspace is None else event.within(self.subspace)

    def _checked_outcome(
        self, check: ControlVariate, evaluated: Particles, target: Target
    ) -> Outcome:
        draws = Particles(check.states[: check.n_draws], check.scores)
        best = draws.take(np.flatnonzero(~check.failed)).highest(N_RECHECKED)
        if self.subspace is not None:  # all of them could fill the memory
            draws = Particles.join([draws.thinned(N_SHOWN), draws.highest(1)])
        for chosen in draws, best:
            chosen.states = self._states_at(chosen.states)
        outcome = check.outcome(Particles.join([evaluated, draws]), self.n_spent, target)
        if self.subspace is not None and (check.scores > check.level).any():
            outcome.samples = outcome.samples.thinned(N_SHOWN)  # the check's, not the search's
            outcome.samples.states = self._states_at(outcome.samples.states)
        outcome.best, outcome.typical = best, self._states_at(check.typical)
        return outcome

    def _approximation_warnings(
        self, event: SormEvent, check: ControlVariate, outcome: Outcome
    ) -> list[str]:
        if self.enclosure:
            return self.enclosure.warnings(check)
        if poor := check.warnings("second-order approximation", _TOLERATED, "Use ActiveLearning."):
            return poor
        point, log_first = outcome.tail.at(check.level), self.log_orders[0]
        if self.seeks_modes and event.side < 0 and point.log_value < _RARE:
            return [
                "The first-order approximation is poor: the medians lie in the event, although it "
                "is rare. No other failure mode could be sought from there, so the estimate may be "
                "too low. Check it with AdaptiveSplitting."
            ]
        low, high = point.log_interval(CONFIDENCE_LEVEL)
        if low - _FAR_OFF < log_first < high + _FAR_OFF:
            return []
        return [
            f"The first-order approximation is poor: it gives {format_log(log_first)}, and the "
            f"check {format_log(point.log_value)}. Use the estimate, which is the check's, and do "
            "not read a probability from a design point's index."
        ]
