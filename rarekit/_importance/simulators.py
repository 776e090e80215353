"""One replicate of importance sampling on a simulator's traces.

1. Explore: a short splitting run gives samples of the event, which start Markov chains there.
2. Pilots: each fits a hidden Markov density to what is known, draws from it, and moves the chains.
3. Search for other failure modes: by probes after the first pilot, and after the last by splitting
   that avoids what the density favours. If that finds a large one, the pilots begin again.
4. Sample from the last density. Bridge sampling joins the draws and new chains: the pilots' have
   taught the density, and so would overrate how much of the event it covers.

If the pilots promise less than splitting would, the run falls back on that.
"""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from rarekit._crude import CrudeRun
from rarekit._fitting import MAX_SAMPLES
from rarekit._importance.allotted import AllottedSplitting, MissedModeSearch, are_explained
from rarekit._importance.bridge import Bridge, WeightedTraces
from rarekit._importance.event_chains import EventChains
from rarekit._importance.exploration import SAFE_SHARE
from rarekit._importance.probes import probed
from rarekit._importance.run import MILD, ImportanceExtras, with_fallback
from rarekit._numerics import effective_size, resampled_rows
from rarekit._splitting import SplittingRun, climb_of
from rarekit.extending import Goal, Kernel, Outcome, Run, Target, just_below, stored

# Shares of the budget. They leave about 30% for the final draws, which need a sound density more
# than they need numbers: its weights can be hundreds of times heavier after a poor fit.
EXPLORING_SHARE, _PROBING_SHARE, _SEARCHING_SHARE = 0.25, 0.015, 0.12
_PILOT_SHARES = 0.02, 0.025, 0.03, 0.04  # growing, as each has a better density
_N_PILOTS = len(_PILOT_SHARES)
_TEACHING_SHARE, _CHECKING_SHARE = 0.1, 0.12  # that move the pilots' chains, and the final ones
_MOST_CHECKING = 0.35  # of what is left, if that is less than was planned
_LEAST_LEFT = 0.2  # that more pilots must leave
_PILOT_SWEEPS, _FINAL_SWEEPS = 8, 48  # few long chains enter the heavy weights; short ones don't
_MAX_CHAINS = 2000  # their error is then far below that of the draws
_N_WIDENINGS = 3  # refits toward the heavy weights; they halve the variance
_SEARCHING_PARTICLES = 50, 1000  # with fewer a search would find nothing, and more are not needed
_STRAY_SHARE = 0.1  # of a fit's weight, for modes of unknown or smaller share; draws then tell
_STRAY_WORTH = 2.0  # the most for one trace, which then just pays for a chain of its own
_OVERRATED = 3.0  # how far a short splitting run may understate its variance
_QUANTILE_MARGIN = 4.0  # the explorer aims at a tail so many times larger, as it errs
_CHAIN_WORTH = 0.25  # of an independent sample, for each distinct trace that chains visit
_MAX_BATCH = 2000  # calls; a checkpoint can be written between batches
_NO_HITS = "its draws miss the event"


@stored("trace-importance-run")
@dataclass(kw_only=True, repr=False)
class TraceImportanceRun(Run):
    """A step either evaluates or plans, so that each plan knows what has been spent."""

    rng: np.random.Generator
    n_samples: int
    explorer: AllottedSplitting
    reserve: Run  # a fresh run like the explorer, to fall back on
    searcher: SplittingRun | None  # a fresh one to copy for each search, unless `scout` is off
    kernel: Kernel  # of the chains

    phase: str = "explore"
    n_spent: int = 0
    explored: Outcome | None = None
    floor: float = math.inf  # the level above which the density must cover the tail
    log_p: float = 0.0  # of that tail, as far as is known
    fitted: Any = None  # the last density of maximum likelihood
    pilots: list[WeightedTraces] = field(default_factory=list)
    strays: np.ndarray | None = None  # traces in the event that a density has not explained
    final: WeightedTraces | None = None
    substitute: Run | None = None  # which spends the rest, in place of a final sample
    fault: str | None = None  # why

    # Each of these is set by the step before the one that needs it.
    starts: np.ndarray = field(init=False)  # the traces that the first pilot learns from
    chains: EventChains = field(init=False)
    final_chains: EventChains = field(init=False)
    search: MissedModeSearch = field(init=False)

    def step(self, target: Target) -> None:
        steps = {
            "explore": self._explore,
            "fit": self._fit,
            "draw": self._draw,
            "move": self._move_chains,
            "probe": self._probe,
            "review pilots": self._review_pilots,
            "search": self._search,
            "review search": self._review_search,
            "fall back": self._run_substitute,
        }
        before = target.n_evaluations
        self.phase = steps[self.phase](target) or self.phase
        self.n_spent += target.n_evaluations - before

    def outcome(self, target: Target) -> Outcome[ImportanceExtras] | None:
        outcome = self.explored or self.explorer.outcome(_widened(target))
        is_substituted = False
        if self.substitute and self.substitute.done:
            outcome, is_substituted = self.substitute.outcome(target), True
        if outcome is None:
            return None
        outcome, checks = replace(outcome), dict[str, float]()
        if bridge := self.final and self._bridge([self.final]):
            checks = bridge.report_in(outcome, self.floor, len(self.chains.particles))
        return with_fallback(outcome, checks, self.fault, "splitting", is_substituted)

    def progress(self, target: Target) -> tuple[float, float]:
        return min(self.n_spent / self.n_samples, 1.0), self.explorer.run.progress(target)[1]

    def log_weight(self) -> float:
        if self.substitute or not self.explored:
            return (self.substitute or self.explorer).log_weight()
        return self.log_p - math.log(self.n_samples)

    # Each of these steps returns the next phase, or None to be called again.

    def _explore(self, target: Target) -> str | None:
        self.explorer.step(wider := _widened(target))
        if not self.explorer.done:
            return None
        explored = self.explored = self.explorer.outcome(wider)
        assert explored is not None
        level = explored.alone(wider).goal_level
        self.floor = level if target.goal.probability is None else just_below(level)
        if level == math.inf or not len(explored.samples):
            return "fall back"
        self.log_p = explored.tail.at(self.floor).log_value
        if self.log_p > MILD:
            self.substitute = CrudeRun(rng=self.rng, n_samples=self._n_left)
            return "fall back"
        self.starts, n = explored.samples.states, self._n_shared
        sizes = _TEACHING_SHARE / _N_PILOTS / _PILOT_SWEEPS, _CHECKING_SHARE / _FINAL_SWEEPS
        n_most = min(_MAX_CHAINS, target.max_rows // _FINAL_SWEEPS + 1)
        self.chains, self.final_chains = (
            EventChains.of(explored, min(math.ceil(size * n), n_most), self.rng) for size in sizes
        )
        return "fit"

    def _fit(self, target: Target) -> str:
        """Plan the next pilot, or the final sample."""
        from rarekit._mixtures.regime_fit import fit_regimes, widened_fits

        states, weights = self._training_sample()
        self.fitted = fit_regimes(states, weights, float(weights.sum()), self.fitted)
        is_final = len(self.pilots) == _N_PILOTS
        n_fits = _N_WIDENINGS if is_final else 1
        density = self.fitted.mixing(widened_fits(states, weights, self.fitted, self.log_p, n_fits))
        if is_final:
            n_chains = math.ceil(_MOST_CHECKING * self._n_left / _FINAL_SWEEPS)
            self.chains, self.pilots = self.final_chains.thinned(n_chains), []
            n_draws = max(self._n_left - _FINAL_SWEEPS * len(self.chains.particles), 1)
            self.final = WeightedTraces(density, n_draws)
        else:
            n_draws = math.ceil(_PILOT_SHARES[len(self.pilots)] * self._n_shared)
            self.pilots.append(WeightedTraces(density, n_draws))
        self.kernel.adapt(self.chains.particles, self.rng)
        return "draw"

    def _draw(self, target: Target) -> str | None:
        """Make the draws that are due before the next sweep, and offer them to the chains."""
        sample, n_sweeps = self._sample
        n_due = sample.n_wanted * (len(self.chains.visited) % n_sweeps + 1) // n_sweeps
        if n := min(n_due - sample.n_drawn, _MAX_BATCH, target.max_rows):
            hits = target.drawing_from(sample.density).sample(n, self.rng).above(self.floor)
            log_weights = -sample.density.log_ratios(hits.states)
            n_kept = min(MAX_SAMPLES, target.max_rows // _N_PILOTS + 1)
            sample.add(n, hits, log_weights, n_kept)
            self.chains.offer(hits, log_weights, sample.density, self.rng)
        return "move" if sample.n_drawn == n_due else None

    def _move_chains(self, target: Target) -> str:
        self.chains.sweep(self.kernel, self.floor, target, self.rng)
        if len(self.chains.visited) % self._sample[1]:
            return "draw"
        if self.final is not None:
            self.done, self.fault = True, None if len(self.final.hits) else _NO_HITS
        if self.searcher is not None and self.strays is None:
            return "probe"
        return "review pilots" if len(self.pilots) == _N_PILOTS else "fit"

    def _probe(self, target: Target) -> str:
        n = min(math.ceil(_PROBING_SHARE * self._n_shared), _MAX_BATCH, target.max_rows)
        hits = probed(target, n, self.log_p, self.rng).above(self.floor).states
        self.strays = hits[~are_explained(hits, self.pilots[-1].density, self.log_p)]
        return "fit"

    def _review_pilots(self, target: Target) -> str:
        assert self.explored is not None
        if not (bridge := self._bridge(self.pilots[-2:])):
            return self._fall_back(_NO_HITS, target)
        of_splitting = self.explored.tail.at(self.floor).variance * self.explorer.cost
        if bridge.variance * bridge.n_drawn > _OVERRATED * of_splitting:
            return self._fall_back("splitting promises a smaller error", target)
        self.log_p = bridge.log_p
        allowance = min(_SEARCHING_SHARE * self.n_samples, self._n_left / 3)  # the rest must sample
        n_afforded = int(allowance / self.explorer.cost_per_particle)
        n_particles = min(n_afforded, _SEARCHING_PARTICLES[1], target.max_particles)
        if self.searcher is None or n_particles < _SEARCHING_PARTICLES[0]:
            return "fit"
        climb = copy.deepcopy(self.searcher)
        climb.rng, climb.n_particles = self.rng, n_particles
        splitting = AllottedSplitting(run=climb, allowance=allowance)
        self.search = MissedModeSearch(splitting, self.pilots[-1].density, self.floor, self.log_p)
        return "search"

    def _search(self, target: Target) -> str | None:
        self.search.step(target)
        return "review search" if self.search.done else None

    def _review_search(self, target: Target) -> str:
        """Go on to sample; or begin the pilots again, from the old modes and the new one."""
        found, bridge = self.search.found, self._bridge(self.pilots, is_for_fit=True)
        del self.search
        if found is None or bridge is None:
            return "fit"
        new, log_new = found.samples.states, found.tail.at(self.floor).log_value
        if (share := special.expit(log_new - self.log_p)) < _STRAY_SHARE:
            assert self.strays is not None
            self.strays = np.append(self.strays, new)
            return "fit"
        if self._n_left < (_LEAST_LEFT + _TEACHING_SHARE + sum(_PILOT_SHARES)) * self.n_samples:
            return self._fall_back("the failure modes are too many to list", target)
        known, weights, _ = bridge.weighted_sample()
        self.starts = np.append(known.states[resampled_rows(weights, 2 * len(new))], new)
        for chains in self.chains, self.final_chains:
            chains.restart(found, share, self.rng)
        self.pilots, self.log_p = [], float(np.logaddexp(self.log_p, log_new))
        return "fit"

    def _run_substitute(self, target: Target) -> None:
        if self.substitute is not None:
            self.substitute.step(target)
        self.done = self.substitute is None or self.substitute.done

    # What those steps share.

    @property
    def _n_left(self) -> int:
        return max(self.n_samples - self.n_spent, 1)

    @property
    def _n_shared(self) -> int:
        """The budget that the shares are of: less, if an earlier phase has overrun."""
        return min(self.n_samples, 2 * self._n_left)

    @property
    def _sample(self) -> tuple[WeightedTraces, int]:
        """The sample that is being drawn, and the number of its sweeps."""
        return (self.final, _FINAL_SWEEPS) if self.final else (self.pilots[-1], _PILOT_SWEEPS)

    def _bridge(self, samples: list[WeightedTraces], is_for_fit: bool = False) -> Bridge | None:
        if not any(len(sample.hits) for sample in samples):
            return None
        return Bridge(samples, *self.chains.sample(), is_for_fit)

    def _training_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Pool the chains and the draws. Each source's weights add up to its effective size."""
        states = np.append(self.starts, self.chains.sample()[0].states)
        weights = np.full(len(states), _CHAIN_WORTH * len(set(states)) / len(states))
        if bridge := self._bridge(self.pilots, is_for_fit=True):
            traces, shares, families = bridge.weighted_sample()
            worth = effective_size(np.bincount(families, shares))
            states, weights = np.append(states, traces.states), np.append(weights, worth * shares)
        if self.strays is not None and (n := len(self.strays)):
            each = min(_STRAY_SHARE * weights.sum() / n, _STRAY_WORTH)
            states, weights = np.append(states, self.strays), np.append(weights, np.full(n, each))
        return states, weights

    def _fall_back(self, fault: str, target: Target) -> str:
        """Spend what is left on a fresh run, which owes nothing to this choice, if that is more."""
        self.fault, self.pilots, n_left = fault, [], self._n_left
        if SAFE_SHARE * n_left > self.explorer.cost or target.goal.probability is not None:
            n = int(SAFE_SHARE * n_left / self.explorer.cost_per_particle)
            climb_of(self.reserve).n_particles = int(np.clip(n, 2, target.max_particles))
            allowance = (1 + SAFE_SHARE) / 2 * n_left
            self.substitute = AllottedSplitting(run=self.reserve, allowance=allowance)
        return "fall back"


def _widened(target: Target) -> Any:
    """For a quantile, ask for a less extreme one, above which the draws then measure the tail."""
    if (goal := target.goal).probability is None:
        return target
    probability = min(_QUANTILE_MARGIN * goal.probability, (1 + goal.probability) / 2)
    return target.asking(Goal(goal.event[0] + "=", None, probability))
