"""Hill's relation: the rate is the flux out of home, times an exit's committor."""

import math
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from rarekit._coordinates import CommittorFit
from rarekit._rates.walkers import Walkers, Window
from rarekit.extending import (
    AnyTail,
    Outcome,
    Particles,
    PathTarget,
    Point,
    Rebuilt,
    Run,
    Tail,
    Target,
    stored,
)

_LEAST_WINDOWS = 4  # in the mean time; a window is about ten times what home takes to forget


class RateExtras(TypedDict):
    """What a rate adds to the outcome of its splitting."""

    n_warm_up: int  # steps of each walker
    log_flux: float  # of the exits from home for each step
    step_time: float  # what a step stands for there, on the problem's clock; else 1


@stored("rate-tail")
@dataclass(frozen=True)
class RateTail:
    """The rate for each step of passing a level: the flux, times the tail of one excursion."""

    excursions: AnyTail
    log_flux: float
    variance: float  # that the walkers add

    @property
    def levels(self) -> np.ndarray:
        return self.excursions.levels

    @property
    def reach(self) -> float:
        return self.excursions.reach

    def at(self, level: float) -> Point:
        return self.excursions.at(level).times(Point(self.log_flux, self.variance, self.variance))


@stored("rate-plan")
class RateSteps(Rebuilt):
    """The user's `LearnCoordinate`, if any, and splitting estimator.

    They may hold any regressor or kernel, so a checkpoint leaves them out.
    """

    __slots__ = "estimator", "learner"  # which are no plain attributes

    def __init__(self, learner: Any, estimator: Any) -> None:
        self.learner, self.estimator = learner, estimator


@stored("rate-run", renamed={"plan": "steps", "lesson": "committor_fit"})
@dataclass(kw_only=True)
class RateRun(Run):
    """One replicate of `rate = flux × P(an exit from home reaches the event before it returns)`.

    The walkers measure the flux and sample the exits. Then a committor is fitted, if one is asked
    for, and splitting from those exits gives the probability.
    """

    rng: np.random.Generator
    walkers: Walkers
    steps: RateSteps
    committor_fit: CommittorFit | None = None
    splitting: Run | None = None

    def step(self, target: Target) -> None:
        assert isinstance(target, PathTarget)
        if not self.walkers.done:
            self.walkers.step(target)
            return
        target = self._excursions(target)
        learner, fit = self.steps.learner, self.committor_fit
        if learner is not None and fit is None:
            max_steps = learner.max_evaluations or math.inf
            self.committor_fit = CommittorFit.begin(target, max_steps, self.rng)
        elif fit is not None and not fit.done:
            fit.step(target, learner.regressor)
        else:
            self.splitting = self.splitting or self.steps.estimator.new_run(target, self.rng)
            self.splitting.step(target)
            self.done = self.splitting.done

    def outcome(self, target: Target) -> Outcome[RateExtras] | None:
        assert isinstance(target, PathTarget)
        outcome = self.splitting.outcome(self._excursions(target)) if self.splitting else None
        if outcome is None:
            return self._unknown(target)
        walkers, window = self.walkers, self.walkers.window
        assert window is not None
        log_flux = math.log(walkers.step_time * window.n_exits.sum() / window.durations.sum())
        outcome.tail = RateTail(outcome.tail, log_flux, self._variance(outcome.founders, window))
        outcome.extras |= self._extras(log_flux)
        log_rate = outcome.tail.at(target.goal.level).log_value
        if walkers.is_unsettled:
            outcome.warnings.append(
                "The home state is not metastable: something in it still remembered the start "
                f"after {walkers.n_warm_up:,} steps, so there may be no one rate. Draw start from "
                "the stationary distribution, or let stop mark a core that mixes quickly."
            )
        elif log_rate > -math.log(_LEAST_WINDOWS * window.n_steps):
            outcome.warnings.append(
                "The home state is not metastable: paths reach the event in about "
                f"{math.exp(-log_rate):,.0f} steps, too soon to forget their start, so there is no "
                "steady rate. Simulate them directly."
            )
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        assert isinstance(target, PathTarget)
        return self.splitting.progress(self._excursions(target)) if self.splitting else (0.0, 0.0)

    def _excursions(self, target: PathTarget) -> PathTarget:
        assert self.walkers.exits is not None
        learnt = self.committor_fit and self.committor_fit.learnt
        return target.starting_from(self.walkers.exits).guided_by(learnt)

    def _variance(self, founders: Any, window: Window) -> float:
        """Return the flux's variance, and what a walker's exits share with it and each other."""
        n, owners = len(window.n_exits), self.walkers.owners
        flux = window.n_exits / window.n_exits.sum() - window.durations / window.durations.sum()
        if founders is None or not len(founders):
            return float(flux @ flux)
        sources = owners[np.arange(self.steps.estimator.n_particles) % len(owners)]
        gains = np.bincount(founders, minlength=len(sources)) / len(founders) - 1 / len(sources)
        by_walker = np.bincount(sources, gains, n)
        return float(flux @ flux + max(by_walker @ (by_walker + 2 * flux) - gains @ gains, 0))

    def _extras(self, log_flux: float) -> RateExtras:
        n_warm_up, step_time = self.walkers.n_warm_up, self.walkers.step_time
        return RateExtras(n_warm_up=n_warm_up, log_flux=log_flux, step_time=step_time)

    def _unknown(self, target: PathTarget) -> Outcome[RateExtras]:
        """The budget ended before splitting began: the rate is at most one a step."""
        one, beyond = np.zeros(1), Point(0.0, n_missed=1e-9)
        tail = Tail(one - math.inf, one, one, np.zeros((1, 3)), 1, -math.inf, -math.inf, beyond)
        none = Particles(target.no_paths(self.walkers.states), np.empty(0))
        outcome: Outcome = Outcome(tail, none, none).tabulate([], target)
        outcome.extras = self._extras(math.nan)
        return outcome
