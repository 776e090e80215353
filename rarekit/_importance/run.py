"""Explore by splitting, fit a proposal, try it, and then spend the budget on weighted draws."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rarekit._crude import CrudeRun
from rarekit._importance.draws import WeightedDraws
from rarekit._importance.exploration import Exploration
from rarekit._importance.proposal import fit_importance_proposal
from rarekit._splitting import SplittingRun
from rarekit.extending import Outcome, Particles, Run, Target, stored

_EXPLORING_SHARE = 0.55  # of the budget, that an explorer of our own choice is held to
_LEAST_DRAWING_SHARE = 0.25  # of the budget, that the draws get even if exploring took more
_MILD = math.log(0.2)  # plain draws do as well on so likely an event
_TRIAL_SHARE, _LEAST_TRIAL = 0.12, 300  # of what is left, and enough draws to judge a proposal
_TRIAL_DEFENCE, _FINAL_DEFENCE = 0.7, 0.2  # shares of the draws; few of those get evaluated
_MAX_TRIALS = 4  # a proposal that is still poor will stay so
_GOOD_EFFICIENCY = 0.2  # effective draws per evaluation, at which no second trial is needed
_REFIT_SIZES = 500, 1500  # draws for a refit: enough for a mixture, and quick
_INHERITANCE = 8  # fresh draws for each earlier sample in a refit, by which a missed mode lives on
_SAFE_SHARE = 0.85  # of what is left, that a fresh run plans for, as its cost varies


@stored("sampling")
@dataclass
class Sampling:
    """The second phase: trial stages that refine a proposal, then the one that counts."""

    draws: WeightedDraws
    fitted: Particles  # the sample behind the present proposal
    gradients: np.ndarray | None
    n_trials: int
    is_final: bool


@stored("substitution")
@dataclass
class Substitution:
    """In place of that phase: another run spends the budget, if any is worth it."""

    run: Run | None
    fault: str | None = None


@stored("ImportanceRun")
@dataclass(kw_only=True)
class ImportanceRun(Run):
    rng: np.random.Generator
    budget: int
    exploration: Exploration
    reserve: SplittingRun  # a fresh run like the explorer, to fall back on

    phase: Sampling | Substitution | None = None  # after exploring
    n_spent: int = 0  # in that phase

    def step(self, target: Target) -> None:
        phase, before = self.phase, target.n_evaluations
        if phase is None:
            self.exploration.step(target, _EXPLORING_SHARE * self.budget)
            if self.exploration.outcome is not None:
                self._begin_sampling(target)
        elif isinstance(phase, Sampling):
            phase.draws.draw_batch(target, self.rng)
            self.n_spent += target.n_evaluations - before
            self.done = phase.draws.is_complete and phase.is_final
            if phase.draws.is_complete and not phase.is_final:
                self._refine(phase)
        elif phase.run is not None:
            phase.run.step(target)
            self.n_spent += target.n_evaluations - before
            self.done = phase.run.done

    def progress(self, target: Target) -> tuple[float, float]:
        log_p = self.exploration.explorer.progress(target)[1]
        return min(1 - self._n_left / self.budget, 1.0), log_p

    def log_weight(self) -> float:
        if isinstance(self.phase, Sampling):
            draws = self.phase.draws
            return self.exploration.tail.at(draws.floor).log_p - math.log(draws.n_wanted)
        return ((self.phase and self.phase.run) or self.exploration.explorer).log_weight()

    def outcome(self, target: Target) -> Outcome | None:
        phase, explored, fault = self.phase, self.exploration.outcome, None
        outcome = replace(explored) if explored else self.exploration.explorer.outcome(target)
        if isinstance(phase, Substitution):
            fault = phase.fault
            outcome = phase.run.outcome(target) if phase.run and phase.run.done else outcome
        if outcome is None:
            return None
        checks: dict[str, float] = {}
        if isinstance(phase, Sampling) and phase.is_final and phase.draws.n_drawn:
            samples = self.exploration.samples(phase.draws.floor)
            checks, fault = phase.draws.amend(outcome, self.exploration.tail, samples)
        outcome.extras = {"checks": checks, "fell_back": fault is not None}
        if fault is not None:
            outcome.warnings = [
                *outcome.warnings,
                f"Importance sampling fell back on splitting, because {fault}. The estimate is "
                "that of splitting; more n_samples may give a better proposal.",
            ]
        return outcome

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "exploration" in state else _from_version_1(state))

    @property
    def _n_left(self) -> int:
        return self.budget - self.exploration.cost - self.n_spent

    @property
    def _can_start_afresh(self) -> bool:
        return _SAFE_SHARE * self._n_left > self.exploration.cost

    def _begin_sampling(self, target: Target) -> None:
        exploration, floor = self.exploration, self.exploration.floor(target)
        least = exploration.cost + math.ceil(_LEAST_DRAWING_SHARE * self.budget)
        self.budget, log_p = max(self.budget, least), exploration.tail.at(floor).log_p
        if log_p == 0 and target.goal.probability is None:
            self.done = True
        elif log_p > _MILD:
            self.phase = Substitution(CrudeRun(rng=self.rng, n_samples=self._n_left))
        else:
            scored = exploration.scored or exploration.explorer.population
            self._begin_stage(exploration.samples(floor), scored, floor, is_final=False)

    def _begin_stage(
        self, samples: Particles, scored: Particles, floor: float, is_final: bool
    ) -> None:
        last = self.phase if isinstance(self.phase, Sampling) else None
        known = None if last is None else last.gradients
        proposal, gradients = fit_importance_proposal(samples, scored, known, self.rng)
        if proposal is None:
            self._fall_back("splitting found too few distinct samples to fit a proposal")
            return
        n_trial = min(max(round(_TRIAL_SHARE * self._n_left), _LEAST_TRIAL), self._n_left // 4 + 1)
        defence, n = (_FINAL_DEFENCE, self._n_left) if is_final else (_TRIAL_DEFENCE, n_trial)
        draws = WeightedDraws.of(proposal, defence, floor, samples, n)
        self.phase = Sampling(draws, samples, gradients, last.n_trials + 1 if last else 0, is_final)

    def _refine(self, trial: Sampling) -> None:
        """Fit again to a trial's draws, for another trial or for the final stage."""
        draws, is_last = trial.draws, trial.n_trials + 1 == _MAX_TRIALS
        found = self.exploration.samples(draws.floor)
        fault = draws.fault(found.states, self._n_left)
        if fault is not None and is_last and self._can_start_afresh:
            self._fall_back(fault)
            return
        n_fresh = int(np.clip(2 * len(draws.scores), *_REFIT_SIZES))
        earlier = [
            part.take(self.rng.integers(len(part), size=n_fresh // _INHERITANCE))
            for part in (found, trial.fitted)
        ]
        samples = Particles.join([*earlier, draws.resampled(n_fresh, for_fit=True)])
        is_good = fault is None and draws.n_effective > _GOOD_EFFICIENCY * draws.n_evaluated
        scored = Particles.join([*draws.kept, *draws.near_misses])
        self._begin_stage(samples, scored, draws.floor, is_good or is_last)

    def _fall_back(self, fault: str) -> None:
        """Spend what is left on a fresh run, which owes nothing to this choice, if that is more."""
        self.done = not self._can_start_afresh
        n_particles = int(_SAFE_SHARE * self._n_left / self.exploration.cost_per_particle)
        self.reserve.n_particles = max(n_particles, self.exploration.explorer.n_particles)
        self.phase = Substitution(None if self.done else self.reserve, fault)


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """That format has the fields of all phases side by side."""
    old["outcome"] = old["explored"]
    old["cost"] = old["explored_cost"] if old["explored"] else old["n_spent"]
    old["n_spent"] -= old["cost"]
    old |= {"exploration": Exploration(*(old[f.name] for f in fields(Exploration))), "phase": None}
    if old["substitute"] or old["fault"]:
        old["phase"] = Substitution(old["substitute"], old["fault"])
    elif old["draws"]:
        old["phase"] = Sampling(*(old[field.name] for field in fields(Sampling)))
    return {field.name: old[field.name] for field in fields(ImportanceRun)}
