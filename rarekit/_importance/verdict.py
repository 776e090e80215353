"""Whether the final importance sample or the explorer gives the estimate, and with what warning."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarekit._fitting import MAX_SAMPLES
from rarekit._importance.densities.bernoulli import BernoulliDensity
from rarekit._importance.densities.student import StudentDensity
from rarekit._importance.exploration import Exploration
from rarekit._importance.known_modes import KnownModes
from rarekit._importance.remainder import Supplement
from rarekit._importance.sample import COLLAPSED, ImportanceSample
from rarekit._isolation import single_thread
from rarekit._numerics import TINY
from rarekit.extending import Outcome, WeightedTail

_MAX_DISAGREEMENT = 4.0  # standard errors, which sound estimates reach about once in 10,000
_SURE = math.erf(_MAX_DISAGREEMENT / math.sqrt(2))  # the same, as a confidence level
_LUCK = math.log(100)  # by Markov's inequality, weights are so much too high in under 1% of samples
_CLEAR_LEAD = 4.0  # in variance, at which weights that failed a check are still the sounder
_CONFLICT, _CONFLICT_REACH = 2, 1.5  # so far apart, an interval widens to hold both estimates
_N_HELD_OUT = 20  # of the last modes found, which stand for those that were not
_MINOR = math.log(1e-5)  # of the event; even thousands of such modes hardly matter
_MOSTLY = 0.25  # the list lacks modes if more than this share of those is uncovered
_DUE, _UNSEEN = 20, 0.2  # samples that a mode should have; the share of those that may have none


@dataclass
class Comparison:
    """An importance sample beside the explorer's estimate. Each can miss what the other finds."""

    sample: ImportanceSample
    exploration: Exploration
    known: KnownModes

    def __post_init__(self) -> None:
        self._explored = self.exploration.samples(self.sample.floor)
        self._point = self.exploration.tail.at(self.sample.floor)

    def fault(self, n_evaluations: int) -> str | None:
        return self.sample.fault(self._explored.states, n_evaluations)

    def decide(self, outcome: Outcome) -> tuple[str | None, dict[str, float]]:
        """Put the sample's estimate in the explorer's `outcome`, unless a fault makes it worse.

        Return that fault, and the diagnostics.
        """
        sample, point, supplement = self.sample, self._point, self.sample.supplement()
        log_p = float(np.logaddexp.reduce(supplement.log_probabilities, initial=sample.log_p))
        gap, error = log_p - point.log_value, math.sqrt(point.variance + sample.relative_variance)
        disagreement = abs(gap - point.variance / 2) / error
        checks = {"effective_sample_size": sample.n_effective, "tail_shape": sample.tail_shape}
        checks["disagreement"] = disagreement
        fault, conflict = self.fault(sample.n_evaluated), None
        if (is_apart := disagreement > _MAX_DISAGREEMENT) and not self._explains(gap, outcome):
            side = "above" if gap > 0 else "below"
            conflict = f"is {disagreement:.1f} standard errors {side} {self.exploration.method}"
            fault = fault or (f"it {conflict}" if gap < 0 else None)
        if fault and not (len(sample.scores) and self.is_sounder(sample.n_evaluated)):
            if _CONFLICT < disagreement < math.inf:  # either may be the wrong one
                outcome.tail = self.exploration.tail.widened((gap / _CONFLICT_REACH) ** 2)
            return fault, checks
        is_joined = self.known.record is None or (not is_apart and self._explorer_saw_the_modes())
        outcome.tail = replace(self._tail(supplement), is_joined=is_joined)
        outcome.samples, outcome.families = sample.resampled(MAX_SAMPLES), None
        warning = self._warning(fault, conflict, supplement)
        outcome.warnings = [warning] if warning else []
        return None, checks

    def is_sounder(self, n_evaluations: int) -> bool:
        """Whether the sample deserves more trust than the explorer, even if it fails a check."""
        sample, point, record = self.sample, self._point, self.known.record
        log_highest = point.log_interval(_SURE)[1]
        if record is not None and len(record.modes):  # the explorer may lose one of them
            are_several = record.is_complete and record.modes.is_flat.sum() > 1
            is_lost = point.n_missed or self.known.log_largest > log_highest
            if is_lost or (are_several and self.exploration.annealing is None):
                return True
        if sample.explorer_share is None:
            return False
        missed = sample.uncovered_share(self._explored.states, n_evaluations)
        log_seen = log_highest + math.log(min(1 - missed + sample.explorer_share, 1) + TINY)
        if sample.log_p - _LUCK * (sample.n_effective < COLLAPSED) > log_seen:
            return True  # weights can't invent that much, so the explorer lacks a mode
        missed *= math.exp(min(point.log_p - sample.log_p, 0))
        return missed <= sample.explorer_share and sample.n_effective * point.variance > _CLEAR_LEAD

    def lacks_modes(self) -> bool:
        """Whether the search ended while finding modes that no density reaches without the list."""
        sample, record = self.sample, self.known.record
        if record is None or not record.was_still_finding:
            return False
        last = record.modes.take(np.arange(len(record.modes))[-_N_HELD_OUT:])
        last = last.take(last.log_probabilities > sample.log_p + _MINOR)
        within = last.draw_within(np.arange(len(last)), record.space, np.random.default_rng(0))
        return all(
            sample.uncovered_share(points, sample.n_evaluated, sample.density.only(kind)) > _MOSTLY
            for points, kind in [(last.design_points, BernoulliDensity), (within, StudentDensity)]
        )

    def _explains(self, gap: float, explored: Outcome) -> bool:
        """Whether a disagreement is the explorer's error, by what is known of the failure modes."""
        known = self.known
        if not (known.n_modes or known.tilts):
            return False
        are_all_known = known.is_complete or known.tilts_suffice
        outranks_explorer = are_all_known and not self.exploration.annealing
        return gap > 0 or bool(explored.warnings) or outranks_explorer

    def _warning(self, fault: str | None, conflict: str | None, added: Supplement) -> str | None:
        sample, known, remainder = self.sample, self.known, self.sample.remainder
        log_error = sample.log_p + math.log(sample.relative_variance) / 2
        is_doubtful = remainder is not None and remainder.is_doubtful(log_error, known.is_complete)
        if fault is not None:
            cause = (
                f"The weighted draws failed a check, as {fault}, but {self.exploration.method} is "
                "less sound still"
            )
        elif is_doubtful and known.tilts:  # they were fitted to those very samples
            cause = "Annealing left too few families of samples to show every failure mode"
        elif is_doubtful and not added.is_reached:
            cause = "The listed cut sets lack a part of the event that annealing could not measure"
        elif not remainder and self.lacks_modes():
            cause = f"The search for failure modes was still finding more, after {known.n_modes:,}"
        elif known.is_cut_short and not (known.is_complete and known.has_half_space(sample.log_p)):
            cause = "The search for failure modes ran out of evaluations"
        elif conflict is not None:
            finding = "found the event, and splitting did not" if self._point.n_missed else conflict
            cause = f"Importance sampling {finding}, which has likely missed a failure mode"
        else:
            return None
        return f"{cause}. The estimate may be too low; use more n_samples."

    def _explorer_saw_the_modes(self) -> bool:
        """Whether its samples reach those that hold most of the event, so its tail is right."""
        record, states = self.known.record, self._explored.states
        if record is None or not len(modes := record.modes) or not len(states):
            return True
        with single_thread():
            owners = modes.owners(record.space.coordinates(states), record.space, strictly=False)
        masses = np.exp(modes.log_masses - modes.log_masses.max()) * modes.hit_shares
        is_due = masses * len(states) > _DUE * masses.sum()
        is_unseen = is_due & (np.bincount(owners, minlength=len(modes)) == 0)
        return bool(masses[is_unseen].sum() <= _UNSEEN * masses.sum())

    def _tail(self, added: Supplement) -> WeightedTail:
        """Return the tail of the sample, with each family of the remainder as one more draw."""
        sample, explored, n = self.sample, self.exploration.tail, self.sample.n_drawn
        scores = np.append(sample.scores, added.scores)
        log_weights = np.append(sample.log_weights, added.log_probabilities + math.log(n))
        tail = WeightedTail.of(explored, sample.floor, scores, log_weights, n)
        counted = np.exp(2 * (added.log_probabilities - tail.log_p[0])).sum()
        variance = math.exp(2 * min(added.log_error - tail.log_p[0], 0))
        # That variance is read from few families, so the interval widens by Student's distribution.
        noise = (
            2 * variance**2 / max(sample.remainder.n_effective - 1, 1) if sample.remainder else 0
        )
        variances = tail.variance + max(variance - counted, 0)
        return replace(tail, variance=variances, noise=tail.noise + noise)
