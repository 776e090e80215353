"""Hill's relation: the rate is that of exits from home, times the chance that one gets there."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarekit._coordinates import Lesson
from rarekit._rates.walkers import Walkers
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


@stored("rate-tail")
@dataclass(frozen=True)
class RateTail:
    """The chance for each step that an excursion begins and passes a level."""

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
        point = self.excursions.at(level)
        variance, ideal = point.variance + self.variance, point.ideal + self.variance
        return replace(
            point, log_p=point.log_p + self.log_flux, variance=variance, ideal=ideal, n_direct=0
        )


@stored("rate-plan")
class Plan(Rebuilt):
    """The user's steps. They may hold any regressor or kernel, so a checkpoint leaves them out."""

    __slots__ = "estimator", "learner"  # which are no plain attributes

    def __init__(self, learner: Any, estimator: Any) -> None:
        self.learner, self.estimator = learner, estimator


@stored("rate-run")
@dataclass(kw_only=True)
class RateRun(Run):
    """Walkers, then a lesson if one is asked for, then splitting from the walkers' exits."""

    rng: np.random.Generator
    walkers: Walkers
    plan: Plan
    lesson: Lesson | None = None
    splitting: Run | None = None

    def step(self, target: Target) -> None:
        assert isinstance(target, PathTarget)
        if not self.walkers.done:
            self.walkers.step(target)
            return
        target = self._excursions(target)
        if self.plan.learner is not None and self.lesson is None:
            self.lesson = Lesson.begin(
                target, self.plan.learner.max_evaluations or math.inf, self.rng
            )
        elif self.lesson is not None and not self.lesson.done:
            self.lesson.step(target, self.plan.learner.regressor)
        else:
            self.splitting = self.splitting or self.plan.estimator.new_run(target, self.rng)
            self.splitting.step(target)
            self.done = self.splitting.done

    def outcome(self, target: Target) -> Outcome | None:
        assert isinstance(target, PathTarget)
        outcome = self.splitting.outcome(self._excursions(target)) if self.splitting else None
        if outcome is None:
            return self._unknown(target)
        walkers, window = self.walkers, self.walkers.window
        assert window is not None
        log_flux = math.log(window.n_exits.sum() / window.times.sum())
        outcome.tail = RateTail(
            outcome.tail, log_flux, self._variance(outcome.founders, window.n_exits)
        )
        outcome.extras |= {"n_warm_up": walkers.n_warm_up, "log_flux": log_flux}
        log_rate = outcome.tail.at(target.goal.level).log_value
        if walkers.is_unsettled:
            outcome.warnings.append(
                "The home state is not metastable: something in it still remembered the start "
                f"after {walkers.n_warm_up:,} steps, so there may be no one rate. Draw start from "
                "the steady law, or let stop mark a core that mixes quickly."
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
        return target.starting_from(self.walkers.exits).guided_by(
            self.lesson and self.lesson.learnt
        )

    def _variance(self, founders: Any, n_exits: np.ndarray) -> float:
        """Return the flux's variance, and what a walker's exits share with it and each other."""
        n, owners = len(n_exits), self.walkers.owners
        flux = n_exits / n_exits.sum() - 1 / n
        if founders is None or not len(founders):
            return float(flux @ flux)
        sources = owners[np.arange(self.plan.estimator.n_particles) % len(owners)]
        gains = np.bincount(founders, minlength=len(sources)) / len(founders) - 1 / len(sources)
        by_walker = np.bincount(sources, gains, n)
        return float(flux @ flux + max(by_walker @ (by_walker + 2 * flux) - gains @ gains, 0))

    def _unknown(self, target: PathTarget) -> Outcome:
        """The budget ended before splitting began: the rate is at most one a step."""
        one, beyond = np.zeros(1), Point(0.0, n_missed=1e-9)
        tail = Tail(one - math.inf, one, one, np.zeros((1, 3)), 1, -math.inf, -math.inf, beyond)
        none = Particles(target.no_paths(self.walkers.states), np.empty(0))
        outcome = Outcome(tail, none, none).tabulate([], target)
        outcome.extras = {"n_warm_up": self.walkers.n_warm_up, "log_flux": math.nan}
        return outcome
