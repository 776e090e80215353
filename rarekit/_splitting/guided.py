"""Splitting of paths along a coordinate, while the score defines the event."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarekit._splitting.population import STALL_WINDOW, SplittingRun
from rarekit._splitting.strata import Strata, StrataTail
from rarekit.extending import (
    Outcome,
    PathTarget,
    Run,
    RunStopped,
    Target,
    format_log,
    just_below,
    stored,
)
from rarekit.problems._goal import EVENT_HEIGHT, LOWEST_SCORE


@stored("guided-run")
@dataclass(kw_only=True)
class GuidedRun(Run):
    """A path in the event has the greatest height, so the climb's estimate is that of the event."""

    climb: SplittingRun
    strata: Strata = field(default_factory=Strata)
    best_score: float = -math.inf
    best_log_p: float = 0.0  # of the climb, when that score was first seen

    @property
    def leader(self) -> SplittingRun:
        return self.climb.leader

    def step(self, target: Target) -> None:
        assert isinstance(target, PathTarget)
        self.climb.step(target.climbing())
        self.done, run = self.climb.done, self.leader
        if not run.started:
            self.best_score = -math.inf
            return
        self.strata.follow(run, target)
        if (best := float(self.strata.layers[-1].scores[0])) > self.best_score:
            self.best_score, self.best_log_p = best, run.curve.log_p
        elif target.goal.threshold is not None and self.best_log_p - run.curve.log_p > STALL_WINDOW:
            raise RunStopped(
                "not-reached",
                "The event was not reached: the coordinate rose to a probability of "
                f"{format_log(run.curve.log_p)}, but the score stayed short of "
                f"{float(target.goal.to_user(self.best_score)):.6g}. The event may be "
                "impossible, or the coordinate may lead away from it; higher must mean nearer.",
            )

    def outcome(self, target: Target) -> Outcome | None:
        assert isinstance(target, PathTarget)
        goal, climbing, run = target.goal, target.climbing(), self.leader
        if (outcome := self.climb.outcome(climbing)) is None:
            return None
        self.strata.follow(run, target)

        def rescored(tail: Any) -> StrataTail:
            own = None if goal.threshold is None else (goal.level, tail.at(climbing.goal.level))
            return self.strata.tail(run.n_direct, goal.log_probability, own)

        outcome.tail = rescored(outcome.tail)
        if outcome.extras.get("poisson_tail"):
            outcome.extras["poisson_tail"] = rescored(outcome.extras["poisson_tail"])
        if goal.threshold is None:
            level = just_below(outcome.alone(target).goal_level)
            outcome.samples, outcome.families = self.strata.samples(level, run.n_particles)
        else:
            paths = outcome.samples.states
            outcome.samples = replace(outcome.samples, scores=target.score(paths))
        for levels in outcome.levels, outcome.diagnostics["level"]:
            levels[np.abs(levels) >= EVENT_HEIGHT] *= math.inf
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        if len(layers := self.strata.layers) < 2:
            return 0.0, 0.0
        log_p, first = layers[-1].log_p, float(layers[0].scores.max(initial=LOWEST_SCORE))
        if target.goal.threshold is None:
            return min(log_p / target.goal.log_probability, 1.0), log_p
        gap = target.goal.level / 2 - first / 2
        return min((self.best_score / 2 - first / 2) / gap, 1.0) if gap > 0 else 1.0, log_p
