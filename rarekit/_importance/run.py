"""One replicate of adaptive importance sampling.

1. Explore: a short splitting run gives samples of the event, and a rough estimate.
2. Find the failure modes: as design points or cut sets, or on a large model as exponential tilts.
3. Adapt: fit an importance density, draw a pilot sample, review it, and repeat until it is good.
4. For bits, measure the remainder: the part of the event that the listed cut sets leave.
5. Sample. The estimate is this last sample's, plus what a remainder adds; pilots do not count.

If no density passes the review, the run falls back on the method that explored.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from rarekit._annealing import annealing_within
from rarekit._crude import CrudeRun
from rarekit._distributions.exponential_families import family_of, has_many_marginals
from rarekit._fitting import MAX_SAMPLES
from rarekit._importance.adaptation import TrainingSample, fit_density
from rarekit._importance.budget import Allocation
from rarekit._importance.exploration import QUANTILE_MARGIN, Exploration
from rarekit._importance.known_modes import KnownModes
from rarekit._importance.migration import run_state
from rarekit._importance.remainder_search import LISTED_SHARE, RemainderSearch, listed_cut_sets
from rarekit._importance.sample import COLLAPSED, ImportanceSample
from rarekit._importance.tilting.search import TiltSearch
from rarekit._importance.verdict import Comparison
from rarekit._modes.boundary import MAX_DIFFERENCED
from rarekit._modes.undefined import raise_if_likely
from rarekit._splitting import SplittingRun
from rarekit.extending import Outcome, Particles, Run, Target, WeightedTail, stored

MILD = math.log(0.2)  # plain draws do as well on so likely an event
_LOST = 3.0  # in log p: the explorer is stopped once it is so far below a known mode
_OVERDUE = 1.15  # times its allowance, at which the explorer waits for the search for modes
_MAX_ROUNDS = 4  # of pilots, and of remainders; what is still poor will stay so
_GOOD_EFFICIENCY = 0.2  # effective draws for each evaluation, at which no second pilot is needed
_AMPLE = 300  # effective draws, that settle the shares and shapes of densities at known modes
_MOST_LEFT = 0.2  # of the event, that the explorer's samples may stand for beside weighted draws
_RELISTING_ROOM = 0.55  # of the budget, that listing a remainder's cut sets must leave
_SIDE_SHARE = 0.25  # of what can be spared, that measuring or listing a remainder takes at a time
_STRAY_FAILURES = math.log(4)  # from draws that are not aimed at them, a smaller excess is noise
_STALE_FLOOR = 1.0  # in log p: a quantile's floor that is so much too low is raised


class ImportanceExtras(TypedDict):
    """What a replicate hands to its estimator, beside the outcome."""

    checks: dict[str, float]
    fell_back: bool
    substitute: NotRequired[tuple[str, str]]  # the method of a whole fresh run, and its warning


def with_fallback(
    outcome: Outcome, checks: dict[str, float], fault: str | None, method: str, is_substituted: bool
) -> Outcome[ImportanceExtras]:
    """Give an outcome its extras, and a warning if a `fault` made it that of another `method`."""
    outcome.extras = ImportanceExtras(checks=checks, fell_back=fault is not None)
    if fault is not None:
        warning = (
            f"Importance sampling fell back on {method}, because {fault}. The estimate is that "
            f"of {method}; more n_samples may give a better importance density."
        )
        outcome.warnings = [*outcome.warnings, warning]
        if is_substituted:
            outcome.extras["substitute"] = method, warning
    return outcome


@stored("ImportanceRun")
@dataclass(kw_only=True, repr=False)
class ImportanceRun(Run):
    """A step either evaluates or plans, so that each plan knows what has been spent."""

    rng: np.random.Generator
    budget: Allocation
    exploration: Exploration
    reserve: SplittingRun  # a fresh run like the explorer, to fall back on
    seeks_modes: bool = False  # that the score does not point to: the switch `scout`

    phase: str = "explore"
    floor: float = math.inf  # the level above which the density must cover the tail
    known: KnownModes = field(default_factory=KnownModes)
    has_searched: bool = False
    gradients: np.ndarray | None = None  # rows that span the score's, as far as they are known
    n_pilots: int = 0
    is_adapted: bool = False  # whether the next sample is the final one
    n_remainders: int = 0
    substitute: Run | None = None  # which spends the rest, in place of a final sample
    fault: str | None = None  # why
    log_undefined: float = -math.inf  # of the inputs that fail, as the search measured it

    # Each of these is set by the step before the one that needs it.
    tilt_search: TiltSearch = field(init=False)
    training: TrainingSample = field(init=False)
    sample: ImportanceSample = field(init=False)
    remainder_search: RemainderSearch = field(init=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(run_state(state))

    def step(self, target: Target) -> None:
        steps = {
            "explore": self._explore,
            "find tilts": self._find_tilts,
            "find modes": self._find_modes,
            "plan": self._plan,
            "fit": self._fit,
            "pilot": self._sample_pilot,
            "review pilot": self._review_pilot,
            "measure remainder": self._measure_remainder,
            "review remainder": self._review_remainder,
            "sample": self._sample_final,
            "fall back": self._run_substitute,
        }
        before = target.n_evaluations
        self.phase = steps[self.phase](target) or self.phase
        self.budget.n_spent += target.n_evaluations - before

    def outcome(self, target: Target) -> Outcome[ImportanceExtras] | None:
        explored, fault, checks = self.exploration.outcome, self.fault, dict[str, float]()
        outcome = replace(explored) if explored else self.exploration.leader.outcome(target)
        if self.substitute and self.substitute.done:
            outcome = self.substitute.outcome(target)
        if outcome is None:
            return None
        outcome.is_failure_rough &= not (self.seeks_modes and explored)
        hits = outcome.samples, np.zeros(1)
        if self.phase == "sample" and self.sample.n_drawn:
            fault, checks = Comparison(self.sample, self.exploration, self.known).decide(outcome)
            hits = hits if fault else self.sample.weighted(MAX_SAMPLES)
        if self.done and self.known.record:
            outcome.modes = self.known.record.reported_modes(hits[0].states, hits[1], target)
        is_substituted = bool(self.substitute and self.substitute.done)
        return with_fallback(outcome, checks, fault, self.exploration.method, is_substituted)

    def progress(self, target: Target) -> tuple[float, float]:
        log_p = self.exploration.leader.progress(target)[1]
        return min(self.budget.n_spent / self.budget.total, 1.0), log_p

    def log_weight(self) -> float:
        if self.phase == "fall back" or (self.phase == "explore" and not self._explorer_waits):
            return (self.substitute or self.exploration.leader).log_weight()
        if self.seeks_modes or self.phase not in ("pilot", "sample"):
            return -math.inf  # these steps weigh their own failed evaluations
        return self.exploration.tail.at(self.floor).log_p - math.log(self.sample.n_wanted)

    # Each of these steps returns the next phase, or None to be called again.

    def _explore(self, target: Target) -> str | None:
        if not self._explorer_waits:
            will_search = self.seeks_modes and not self.has_searched
            is_hurried = will_search and target.goal.probability is None
            self.exploration.step(target, self.budget.n_exploring, is_hurried)
            return None
        self.floor = self.exploration.floor(target)
        if self._log_p == 0:
            return "plan"
        if not self.has_searched:
            self.known, self.has_searched = self._no_modes(target), True
        if self._needs_tilts(target):
            return self._begin_tilts(target, self._explored.states, self._log_p)
        return "find modes"

    def _find_tilts(self, target: Target) -> str | None:
        if not self.tilt_search.done:
            self.tilt_search.step(target, self.rng)
            return None
        self.known.take_tilts(self.tilt_search, self._n_searching(target), target)
        del self.tilt_search
        return "find modes"

    def _find_modes(self, target: Target) -> str:
        """If the explorer is blocked or overdue, the search may make it needless to go on."""
        exploration, known = self.exploration, self.known
        log_failed = known.search(target, self._explored, self._log_p, self._anneals)
        known.adopt_tilts(target, self.floor, self.rng)
        self.log_undefined = max(self.log_undefined, log_failed)
        self.log_failed = max(self.log_failed, log_failed)
        if exploration.outcome is not None:
            return "plan"
        if not ((exploration.is_blocked and known.n_modes) or self._explorer_waits):
            return "explore"
        exploration.end(target)
        if target.is_normal and target.problem.inputs.dim > MAX_DIFFERENCED:  # it has only failures
            return self._begin_tilts(target, known.forget_design_points(), -math.inf)
        return "plan"

    def _plan(self, target: Target) -> str:
        self.budget.secure_draws(has_searched=self.known.n_searched > 0)
        self.budget.repay_search(self.known.n_searched)
        if self._log_p > MILD:
            if self._log_p < 0 or target.goal.probability is not None:
                self.substitute = CrudeRun(rng=self.rng, n_samples=self.budget.n_left)
            return "fall back"
        scored = self.exploration.scored or self.exploration.explorer.population
        self.training = TrainingSample.of_chains(self._explored, scored, self._log_p)
        return "fit"

    def _fit(self, target: Target) -> str:
        known, training, is_final = self.known, self.training, self.is_adapted
        del self.training
        self.budget.repay_search(known.n_searched)
        options = {"is_final": is_final, "anneals": self._anneals}
        density, self.gradients = fit_density(
            known, training, self.gradients, target, self.rng, **options
        )
        if density is None:
            return self._fall_back("no importance density fits the samples that it found", target)
        n = self.budget.n_left if is_final else self.budget.n_pilot
        sample = ImportanceSample(density, self.floor, n, self.seeks_modes, known.is_complete)
        if self._anneals or known.tilts_suffice or (known.tilts and not known.is_complete):
            sample.explorer_share = min(2 * self._fresh_error, _MOST_LEFT)
        if not is_final:
            self.sample, self.n_pilots = sample, self.n_pilots + 1
            return "pilot"
        pilot, self.sample = self.sample, sample
        return self._seek_second_opinion(pilot, training.samples, target)

    def _sample_pilot(self, target: Target) -> str | None:
        self.sample.draw_batch(target, self.rng)
        return "review pilot" if self.sample.is_complete else None

    def _review_pilot(self, target: Target) -> str:
        """Give up; or learn from the pilot, and say whether the next fit is the last."""
        pilot, known, n_left = self.sample, self.known, self.budget.n_left
        comparison = Comparison(pilot, self.exploration, known)
        fault, is_large = comparison.fault(n_left), self.budget.is_large
        has_collapsed = is_large and self.n_pilots > 1 and pilot.n_effective < COLLAPSED
        is_last = self.n_pilots >= _MAX_ROUNDS or has_collapsed
        if self.exploration.can_repeat_with(n_left):
            if is_large and not self._anneals and len(self._explored) and comparison.lacks_modes():
                return self._fall_back("the failure modes are too many to list", target)
            if fault is not None and is_last and not comparison.is_sounder(n_left):
                return self._fall_back(fault, target)
        enough = _GOOD_EFFICIENCY * pilot.n_evaluated
        if known.can_aim:  # most of a pilot is then defensive, so fewer effective draws do
            enough = min(enough, COLLAPSED if known.tilts_suffice else _AMPLE)
        is_good = fault is None and pilot.n_effective > enough
        if not is_last and self._raise_floor(target):
            is_good = False
        elif known.are_many or not is_good:
            is_good &= not known.follow_heavy(target, *pilot.weighted(MAX_SAMPLES))
        self.is_adapted = is_good or is_last
        self.training = TrainingSample.of_pilot(pilot, self._explored, self.floor, target.max_rows)
        return "fit"

    def _measure_remainder(self, target: Target) -> str | None:
        self.remainder_search.step(target)
        return "review remainder" if self.remainder_search.done else None

    def _review_remainder(self, target: Target) -> str:
        """Sample, if the remainder adds little error. Else list it, measure it better, or stop."""
        search, final, budget = self.remainder_search, self.sample, self.budget
        final.remainder, final.n_wanted = search.remainder, max(budget.n_left, 1)
        self.n_remainders += 1
        del self.remainder_search
        if (remainder := search.remainder) is None:  # at raised odds, listed sets may hide others
            return "sample" if self.known.is_complete else self._consult_explorer(search.log_p)
        if (error := search.added_error(final)) is None:
            return "sample"
        n_spare, before = budget.n_left - _RELISTING_ROOM * budget.total, target.n_evaluations
        if self.n_remainders < _MAX_ROUNDS and n_spare > 0:
            log_listed = self.known.list_more(target, remainder.samples, _SIDE_SHARE * n_spare)
            if log_listed > remainder.log_p + LISTED_SHARE:
                samples, self.is_adapted = Particles.join([search.known, remainder.samples]), False
                self.training = TrainingSample.of_chains(samples, samples, search.log_p)
                return "fit"
        n_left = final.n_wanted = max(budget.n_left - (target.n_evaluations - before), 1)
        if self._anneals and error > self._fresh_error:
            return self._fall_back("its list of cut sets lacks much of the event", target, n_left)
        if (enlarged := search.enlarged(error, n_left, target, self.rng)) is None:
            return "sample"
        self.remainder_search = enlarged
        return "measure remainder"

    def _sample_final(self, target: Target) -> None:
        (final := self.sample).draw_batch(target, self.rng)
        self.done = final.is_complete
        if self.done and self.log_undefined > -math.inf:  # the explorer's count is far rougher
            self.log_failed = self.log_undefined
        if self.done and final.failures is not None:
            log_failed = float(final.log_failed_sum) - math.log(final.n_drawn)
            is_aimed = target.problem.on_error == "event"
            if is_aimed or log_failed > self.log_undefined + _STRAY_FAILURES:
                self.log_failed = max(self.log_failed, log_failed)
            raise_if_likely(final.failures[0], log_failed, final.log_p, target)

    def _run_substitute(self, target: Target) -> None:
        if self.substitute is not None:
            self.substitute.step(target)
        self.done = self.substitute is None or self.substitute.done

    # What those steps share.

    @property
    def _explored(self) -> Particles:
        return self.exploration.samples(self.floor)

    @property
    def _log_p(self) -> float:
        """By the explorer, if it has ended."""
        if self.exploration.outcome is None:
            return -math.inf
        return self.exploration.tail.at(self.floor).log_value

    @property
    def _anneals(self) -> bool:
        return self.exploration.annealing is not None

    @property
    def _fresh_error(self) -> float:
        """The relative error of a run like the explorer, with the whole budget."""
        variance = self.exploration.tail.at(self.floor).variance
        return math.sqrt(variance * self.exploration.cost / self.budget.total)

    @property
    def _explorer_waits(self) -> bool:
        """Whether it has ended, or must wait for what the search for failure modes finds."""
        exploration, explorer = self.exploration, self.exploration.explorer
        if exploration.outcome or self._anneals or not (self.seeks_modes and explorer.started):
            return exploration.outcome is not None
        if self.has_searched:
            return explorer.curve.log_p < self.known.log_largest - _LOST
        may_wait = explorer.curve.log_goal == -math.inf and not self.budget.is_large
        is_overdue = may_wait and exploration.cost > _OVERDUE * self.budget.n_exploring
        return exploration.is_blocked or is_overdue

    def _n_searching(self, target: Target) -> float:
        return self.budget.n_searching(target) * self.seeks_modes

    def _no_modes(self, target: Target) -> KnownModes:
        allowance = self._n_searching(target)
        return KnownModes.begin(target, self.floor, self.budget.total, allowance, self.rng)

    def _needs_tilts(self, target: Target) -> bool:
        samples, log_p, known = self._explored, self._log_p, self.known
        if not (self.budget.is_large and len(samples) and log_p <= MILD):
            return False
        if not target.is_normal and known.record and samples.scores.min() == samples.scores.max():
            return False  # on pass or fail, cut sets serve better
        known.search_briefly(target, samples, log_p)
        return not known.has_half_space(log_p) or has_many_marginals(target.problem.inputs)

    def _begin_tilts(self, target: Target, seeds: np.ndarray, log_p: float) -> str:
        allowance, n_left = self.budget.n_tilting, self.budget.n_left
        family = family_of(target.problem.inputs, seeds, allowance)
        self.tilt_search = TiltSearch(
            family, self.floor, log_p, allowance, n_left, self.seeks_modes, seeds
        )
        return "find tilts"

    def _raise_floor(self, target: Target) -> bool:
        """For a quantile: a mode that the explorer missed puts it further out. Search there."""
        pilot, wanted = self.sample, target.goal.log_probability + QUANTILE_MARGIN
        if not (self.seeks_modes and -math.inf < wanted < pilot.log_p - _STALE_FLOOR):
            return False
        tail = WeightedTail.of(None, self.floor, pilot.scores, pilot.log_weights, pilot.n_drawn)
        if (floor := float(tail.knots[tail.log_p >= wanted][-1])) <= self.floor:
            return False
        self.floor = floor
        self.known = replace(self._no_modes(target), tilts=self.known.tilts)
        self.known.search(
            target, pilot.weighted(MAX_SAMPLES)[0].above(floor), wanted, self._anneals
        )
        return True

    def _seek_second_opinion(
        self, pilot: ImportanceSample, known: Particles, target: Target
    ) -> str:
        """Anneal what the listed cut sets leave; if that is most of the event, use the explorer."""
        final, n_left = self.sample, self.budget.n_left
        n = min(self.exploration.n_annealing, int(_SIDE_SHARE * n_left))
        listed = listed_cut_sets(final, pilot.log_p)
        if listed is not None and n and target.goal.probability is None:
            error = math.sqrt(pilot.relative_variance * pilot.n_evaluated / n_left)
            annealing = annealing_within(n, target, self.rng)
            self.remainder_search = RemainderSearch(listed, known, annealing, n, pilot.log_p, error)
            return "measure remainder"
        return self._consult_explorer(pilot.log_p)

    def _consult_explorer(self, log_p: float) -> str:
        if self.sample.explorer_share is not None and len(self._explored):
            self.sample.remainder = self.exploration.remainder(self.floor, log_p)
        return "sample"

    def _fall_back(self, fault: str, target: Target, n_left: int | None = None) -> str:
        """Spend what is left on a fresh run, which owes nothing to this choice, if that is more."""
        n_left, self.fault = n_left or self.budget.n_left, fault
        if self.exploration.can_repeat_with(n_left):
            self.substitute = self.exploration.afresh(self.reserve, n_left, target)
        return "fall back"
