"""Splitting on a simulator's traces within an allowance: to explore, and to seek missed modes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._importance.exploration import affordable_particles
from rarekit._splitting import SplittingRun, climb_of
from rarekit.extending import Goal, Outcome, Run, RunStopped, Target, stored

_ATOM_SHARE = 0.4  # of the allowance, after which a few draws past an atom will do
_EXPLAINED = 0.25  # of -log p: a trace whose log(q / p) is larger is on its way to a known mode
_NEGLIGIBLE = 4.0  # in log p: a mode that is so much rarer, under 2%, is not sought
_OVERDUE = 1.3  # times its allowance, at which a search gives up
_PATIENCE = 0.15  # of what it has left, on an atom; a crossing may take ten times that


def are_explained(states: np.ndarray, density: Any, log_p: float) -> np.ndarray:
    return density.log_ratios(states) > -_EXPLAINED * log_p


@stored("allotted-splitting")
@dataclass(kw_only=True)
class AllottedSplitting(Run):
    """Splitting, on a system too, that sheds particles if it must, to end within its allowance."""

    run: Run
    allowance: float  # infinite if its size is the user's choice
    cost: int = 0
    cost_per_particle: float = 0.0

    @property
    def climb(self) -> SplittingRun:
        return climb_of(self.run)

    def step(self, target: Target) -> None:
        before, climb = target.n_evaluations, self.climb
        climb.atom_allowance = _ATOM_SHARE * self.allowance
        self.run.step(target)
        n_new, self.done = target.n_evaluations - before, self.run.done
        self.cost += n_new
        self.cost_per_particle += n_new / climb.n_particles
        if not n_new and self.allowance < math.inf:
            share_done, room = self.run.progress(target)[0], self.allowance - self.cost
            climb.n_particles = affordable_particles(
                climb.n_particles, self.cost_per_particle, share_done, room
            )

    def outcome(self, target: Target) -> Outcome | None:
        return self.run.outcome(target)

    def log_weight(self) -> float:
        return self.run.log_weight()


@stored("missed-mode-search")
@dataclass
class MissedModeSearch:
    """Splitting among the traces that an importance density does not favour.

    The known modes can't draw its particles away, so it reaches the event only by another.
    """

    splitting: AllottedSplitting
    density: Any
    floor: float
    log_p: float  # of the known modes
    done: bool = False
    found: Outcome | None = None

    def step(self, target: Target) -> None:
        splitting, goal = self.splitting, target.goal
        target = target.asking(Goal(goal.event[0], goal.sign * self.floor, None))
        target = target.excluding(lambda states: are_explained(states, self.density, self.log_p))
        n_allowed = _OVERDUE * splitting.allowance
        splitting.climb.patience = math.ceil(_PATIENCE * (n_allowed - splitting.cost))
        try:
            splitting.step(target)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            self.done = True
        is_negligible = splitting.climb.curve.log_p < self.log_p - _NEGLIGIBLE
        self.done |= is_negligible or splitting.done or splitting.cost >= n_allowed
        if splitting.done and not is_negligible:
            self.found = splitting.outcome(target)
