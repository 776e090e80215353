"""The phases of an importance-sampling run, after its exploration."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rarekit._importance.draws import WeightedDraws
from rarekit._importance.exploration import Exploration
from rarekit._importance.remainder import Remainder
from rarekit._scouting.cut_sets import CutSets
from rarekit.extending import Particles, Run, RunStopped, Target, stored


@stored("sampling")
@dataclass
class Sampling:
    """Trial stages that refine a proposal, then the one that counts."""

    draws: WeightedDraws
    fitted: Particles  # the sample behind the present proposal
    gradients: np.ndarray | None
    n_trials: int
    is_final: bool

    def step(self, target: Target, rng: np.random.Generator) -> None:
        self.draws.draw_batch(target, rng)

    @property
    def done(self) -> bool:
        return self.draws.is_complete


@stored("remainder-search")
@dataclass
class RemainderSearch:
    """Before the final stage on bits: noise annealing of the event outside the listed cut sets.

    However small that remainder is, it is measured to a share of itself. Samples of the whole event
    would show only a remainder that is far larger than the error of the weighted draws.
    """

    final: Sampling
    listed: CutSets
    annealing: Run
    log_p: float  # of the event, by the last trial
    error: float  # relative, that the trial foretells for the final stage

    remainder: Remainder | None = None
    done: bool = False

    def step(self, target: Target, rng: np.random.Generator) -> None:
        rest = target.excluding(self.listed.contain)
        try:
            self.annealing.step(rest)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            self.done = True  # no draw fell outside the list
        if self.annealing.done and (outcome := self.annealing.outcome(rest)):
            self.remainder = Remainder.of_annealing(outcome, self.final.draws.floor, self.listed)
            self.done = True


@stored("substitution")
@dataclass
class Substitution:
    """In place of weighted draws: another run spends the budget, if any is worth it."""

    run: Run | None
    fault: str | None = None

    def step(self, target: Target, rng: np.random.Generator) -> None:
        if self.run is not None:
            self.run.step(target)

    @property
    def done(self) -> bool:
        return self.run is None or self.run.done


def from_version_1(old: dict[str, Any], kind: Any) -> dict[str, Any]:
    """Return the state of a run of this `kind`; that format has all phases' fields side by side."""
    old["outcome"] = old["explored"]
    old["cost"] = old["explored_cost"] if old["explored"] else old["n_spent"]
    old["n_spent"] -= old["cost"]
    old |= {
        "exploration": Exploration(*(old.get(f.name, f.default) for f in fields(Exploration))),
        "phase": None,
    }
    if old["substitute"] or old["fault"]:
        old["phase"] = Substitution(old["substitute"], old["fault"])
    elif old["draws"]:
        old["phase"] = Sampling(*(old[field.name] for field in fields(Sampling)))
    return {field.name: old.get(field.name, field.default) for field in fields(kind)}
