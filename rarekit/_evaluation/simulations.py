"""A simulator as estimators see it: a problem with fixed normal inputs, or one with traces."""

import collections
from typing import Any

import numpy as np

from rarekit._distributions.inputs import StandardNormal
from rarekit._simulators.sites import is_seed, place_of
from rarekit._simulators.traces import Trace, blank_states
from rarekit._storage.tags import stored
from rarekit.problems._problem import Problem
from rarekit.problems._simulation import SimulationProblem
from rarekit.problems._system import System

# More draws are taken as traces even if they are fixed, since a site's draws can share one tilt.
MAX_FIXED = 100
REMEDY = (
    "Draw only from the generator that it is passed, from `random`, from `numpy.random` or from "
    "SciPy's default; seed any other generator from that one, as in default_rng(rng); and let no "
    "call leave anything for the next."
)


class DrawsVary(Exception):
    """A simulator whose draws had looked fixed has made others."""


class TraceInputs:
    """The draws of a simulator, whose states are traces. They are known only once it has run."""

    def __init__(self, traces: list[Trace]) -> None:
        self.dim = max(len(trace.normals) for trace in traces)  # a guide to sizes
        self.first_labels = traces[0].labels  # which do not depend on the number of trials
        self.labels = list(dict.fromkeys(label for trace in traces for label in trace.labels))

    def __repr__(self) -> str:
        return "the draws of a simulator"

    @property
    def has_seeds(self) -> bool:
        return any(map(is_seed, self.labels))

    @property
    def can_be_steered(self) -> bool:
        return not all(map(is_seed, self.labels))

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return blank_states(n, rng)


class Simulation(Problem):
    """A `SimulationProblem`, with what trial calls showed: its draws, and whether it has parts."""

    def __init__(
        self, given: SimulationProblem, simulator: Any, traces: list[Trace], has_parts: bool
    ) -> None:
        for name in "event", "threshold", "probability", "on_error", "name", "reference":
            setattr(self, name, getattr(given, name))
        any_part = System(1 if self.event.startswith("<") else None, (), ())
        self.score: Any = (given._system or any_part) if has_parts else None
        self.simulator, self.vectorized, self._repr = simulator, False, repr(given)
        self.inputs = self._inputs_of(traces)

    def __repr__(self) -> str:
        return self._repr

    def _inputs_of(self, traces: list[Trace]) -> Any:
        raise NotImplementedError


@stored("simulation with varying draws")
class TracedSimulation(Simulation):
    """A simulation whose states are traces."""

    def _inputs_of(self, traces: list[Trace]) -> TraceInputs:
        return TraceInputs(traces)


@stored("simulation with fixed draws")
class FixedSimulation(Simulation):
    """A simulation whose calls all make the same few draws, which are its normal inputs."""

    def _inputs_of(self, traces: list[Trace]) -> StandardNormal:
        self.places = [place_of(traces[0].labels[site]) for site in traces[0].sites]
        totals, seen = collections.Counter(self.places), collections.Counter[str]()
        names = []
        for place in self.places:
            names.append(f"{place}[{seen[place]}]" if totals[place] > 1 else place)
            seen[place] += 1
        return StandardNormal(len(names), names)
