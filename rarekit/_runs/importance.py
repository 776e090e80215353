"""Explore by splitting, fit a proposal, try it, and then spend the budget on weighted draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarekit._numerics.importance import (
    coordinates,
    fit_importance_proposal,
    log_prior,
    with_defence,
)
from rarekit._results.tail import Tail
from rarekit._results.weighted_tail import WeightedTail
from rarekit._runs.base import Outcome, Run
from rarekit._runs.crude import CrudeRun
from rarekit._runs.splitting import SplittingRun
from rarekit._runs.weighted_draws import WeightedDraws
from rarekit._sampling.particles import Particles, join
from rarekit._sampling.target import Target
from rarekit.problems._goal import just_below

_EXPLORING_SHARE = 0.55  # of the budget, that an explorer of our own choice is held to
_FEWEST_PARTICLES = 150
_LEAST_DRAWING_SHARE = 0.25  # of the budget, that the draws get even if exploring took more
_TRIAL_SHARE = 0.12  # of what is left
_TRIAL_DEFENCE, _FINAL_DEFENCE = 0.7, 0.2  # shares of the draws; few of those get evaluated
_MAX_TRIALS = 4
_GOOD_EFFICIENCY = 0.2  # effective draws per evaluation, at which no second trial is needed
_QUANTILE_MARGIN = 0.8  # the proposal covers a tail so much larger, in log scale, than is asked
_MAX_DISAGREEMENT = 4.0  # standard errors
_MAX_SAMPLES = 10_000


@dataclass(kw_only=True)
class ImportanceRun(Run):
    rng: np.random.Generator
    budget: int
    explorer: SplittingRun
    reserve: SplittingRun  # a fresh run like the explorer, to fall back on
    may_shrink: bool

    n_spent: int = 0
    explored_cost: int = 0
    cost_per_particle: float = 0.0  # of exploring
    pool: Particles | None = None  # the explorer's last whole population below the event
    scored: Particles | None = None  # its highest distinct points
    explored: Outcome | None = None
    fitted: Particles | None = None  # the sample behind the present proposal
    gradients: np.ndarray | None = None
    draws: WeightedDraws | None = None
    n_trials: int = 0
    is_final: bool = False  # whether `draws` is the stage that gives the estimate
    substitute: Run | None = None  # the run that spends the budget instead
    fault: str | None = None

    def step(self, target: Target) -> None:
        before = target._meter.n_evaluations
        if self.substitute is not None:
            self.substitute.step(target)
            self.done = self.substitute.done
        elif self.draws is not None:
            self.draws.draw_batch(target, self.rng)
        else:
            self.explorer.step(target)
        n_new = target._meter.n_evaluations - before
        self.n_spent += n_new
        if self.explored is None:
            self._after_exploring_step(n_new, target)
        elif self.draws is not None and self.draws.is_complete:
            self._after_stage(self.draws)

    def progress(self, target: Target) -> tuple[float, float]:
        return min(self.n_spent / self.budget, 1.0), self.explorer.progress(target)[1]

    def log_weight(self) -> float:
        if self.draws is not None:
            return self._tail.at(self.draws.floor).log_p - math.log(self.draws.n_wanted)
        return (self.substitute or self.explorer).log_weight()

    def outcome(self, target: Target) -> Outcome | None:
        if self.explored is None:
            outcome = self.explorer.outcome(target)
        elif self.substitute is not None and self.substitute.done:
            outcome = self.substitute.outcome(target)
        else:
            outcome = replace(self.explored, doubts=list(self.explored.doubts))
        if outcome is None:
            return None
        draws, fault, checks = self.draws, self.fault, {}
        if draws is not None and self.is_final and draws.n_drawn:
            disagreement = self._disagreement(draws)
            fault = draws.fault(self._samples(draws.floor).states, draws.n_evaluated)
            checks = {
                "effective_sample_size": draws.n_effective,
                "tail_shape": draws.tail_shape,
                "disagreement": disagreement,
            }
            gap = draws.log_p - self._tail.at(draws.floor).log_p
            apart = (
                f"{disagreement:.1f} standard errors {'above' if gap > 0 else 'below'} splitting"
            )
            if fault is None and disagreement > _MAX_DISAGREEMENT and gap < 0:
                fault = f"it is {apart}"
            if fault is not None and 2 < disagreement < math.inf:
                # Either may be the wrong one, so the interval has to hold both.
                outcome.tail = self._tail.widened((gap / 1.5) ** 2)
            if fault is None:
                outcome.tail = WeightedTail.of(
                    self._tail, draws.floor, draws.scores, draws.log_weights, draws.n_drawn
                )
                outcome.samples, outcome.doubts = draws.resampled(draws.floor, _MAX_SAMPLES), []
                if disagreement > _MAX_DISAGREEMENT:  # sound weights can't invent probability
                    outcome.doubts.append(
                        f"Importance sampling is {apart}, which has likely missed a failure mode; "
                        "there may be more. Check with more n_samples."
                    )
        outcome.extras = {"checks": checks, "fell_back": fault is not None}
        if fault is not None:
            outcome.doubts.append(
                f"Importance sampling fell back on splitting, because {fault}. The estimate is "
                "that of splitting; more n_samples may give a better proposal."
            )
        return outcome

    @property
    def _tail(self) -> Tail:
        assert self.explored is not None and isinstance(self.explored.tail, Tail)
        return self.explored.tail

    @property
    def _n_left(self) -> int:
        return self.budget - self.n_spent

    @property
    def _can_start_afresh(self) -> bool:
        return 0.85 * self._n_left > self.explored_cost

    def _samples(self, floor: float) -> Particles:
        """Return what the explorer found above `floor`."""
        assert self.pool is not None
        candidates = [self.pool, self.explorer.population][: 1 + (self.explorer.floor <= floor)]
        return max((p.take(np.flatnonzero(p.scores > floor)) for p in candidates), key=len)

    def _disagreement(self, draws: WeightedDraws) -> float:
        point = self._tail.at(draws.floor)
        error = math.sqrt(point.variance + 1 / max(draws.n_effective, 1))
        return abs(draws.log_p - point.log_p - point.variance / 2) / error

    def _after_exploring_step(self, n_new: int, target: Target) -> None:
        explorer = self.explorer
        self.cost_per_particle += n_new / explorer.n_particles
        if explorer.started and n_new and len(explorer.population) > explorer.n_particles / 2:
            is_below = explorer.curve.log_p >= target._goal.log_probability + _QUANTILE_MARGIN
            if is_below or self.pool is None:
                self._add_to_pool(explorer.population)
        if explorer.done:
            self.explored, self.explored_cost = explorer.outcome(target), self.n_spent
            self._begin_drawing(target)
        elif self.may_shrink and not n_new and 0 < (share := explorer.progress(target)[0]) < 0.9:
            room = _EXPLORING_SHARE * self.budget - self.n_spent
            affordable = int(room / (self.cost_per_particle * (1 / share - 1)))
            least = max(_FEWEST_PARTICLES, int(0.7 * explorer.n_particles))
            explorer.n_particles = min(max(affordable, least), explorer.n_particles)

    def _add_to_pool(self, population: Particles) -> None:
        """Keep the population, and if it is small, enough earlier points for a regression."""
        self.pool = population.take(np.arange(len(population)))
        both = self.pool if self.scored is None else join([self.scored, self.pool])
        distinct = np.unique(both.scores, return_index=True)[1]
        self.scored = both.take(
            distinct[-max(len(population) // 2, 3 * both.states.shape[1] + 50) :]
        )

    def _begin_drawing(self, target: Target) -> None:
        goal, tail = target._goal, self._tail
        self.budget = max(self.budget, self.n_spent + math.ceil(_LEAST_DRAWING_SHARE * self.budget))
        floor = goal.level
        if goal.probability is not None:
            passed = tail.log_p <= goal.log_probability + _QUANTILE_MARGIN
            floor = just_below(float(tail.levels[passed.argmax() if passed.any() else -1]))
        self.pool = self.pool or self.explorer.population
        if tail.at(floor).log_p == 0 and goal.probability is None:
            self.done = True
        elif tail.at(floor).log_p > math.log(0.2):  # plain draws do as well on so mild an event
            self.substitute = CrudeRun(rng=self.rng, n_samples=self._n_left)
        else:
            self._begin_stage(self._samples(floor), self.scored or self.pool, floor, is_final=False)

    def _begin_stage(
        self, samples: Particles, scored: Particles, floor: float, is_final: bool
    ) -> None:
        proposal, self.fitted = None, samples
        if len(samples) >= 10:
            proposal, self.gradients = fit_importance_proposal(
                samples.states,
                samples.halves,
                (scored.states, scored.scores),
                self.gradients,
                self.rng,
            )
        if proposal is None:
            self._fall_back("splitting found too few distinct samples to fit a proposal")
            return
        n_trial = min(max(round(_TRIAL_SHARE * self._n_left), 300), self._n_left // 4 + 1)
        proposal = with_defence(proposal, _FINAL_DEFENCE if is_final else _TRIAL_DEFENCE)
        likeliest = float(log_prior(proposal, coordinates(proposal, samples.states)).max())
        self.draws = WeightedDraws(
            proposal, floor, likeliest, self._n_left if is_final else n_trial
        )
        self.is_final = is_final

    def _after_stage(self, draws: WeightedDraws) -> None:
        if self.is_final:
            self.done = True
            return
        self.n_trials += 1
        found = self._samples(draws.floor)
        fault = draws.fault(found.states, self._n_left)
        is_last = self.n_trials == _MAX_TRIALS
        if fault is not None and is_last and self._can_start_afresh:
            self._fall_back(fault)
            return
        # Earlier samples stay in the fit, so that a mode which these draws missed lives on.
        n_fresh = min(max(2 * len(draws.scores), 500), 1500)
        assert self.fitted is not None
        earlier = [
            part.take(self.rng.integers(len(part), size=n_fresh // 8))
            for part in (found, self.fitted)
        ]
        samples = join([*earlier, draws.resampled(draws.floor, n_fresh, tempered=True)])
        is_good = fault is None and draws.n_effective > _GOOD_EFFICIENCY * draws.n_evaluated
        self._begin_stage(
            samples, join([*draws.kept, *draws.near_misses]), draws.floor, is_good or is_last
        )

    def _fall_back(self, fault: str) -> None:
        """Spend what is left on a fresh run, which owes nothing to this choice, if that is more."""
        self.fault, self.draws = fault, None
        if self._can_start_afresh:
            n_particles = int(0.85 * self._n_left / self.cost_per_particle)
            self.reserve.n_particles = max(n_particles, self.explorer.n_particles)
            self.substitute = self.reserve
        else:
            self.done = True
