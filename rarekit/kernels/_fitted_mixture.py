"""Jumps drawn from a mixture fitted to the level set, mixed with local moves."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._mixtures.directions import confirm_directions, learn_directions
from rarekit._mixtures.proposal import fit_proposal
from rarekit._numerics import draw_key
from rarekit._storage.tags import stored
from rarekit.kernels._pcn import PCN

# The least share of local moves falls as the jumps' acceptance per evaluation rises.
_JUMP_ACCEPTANCES = (0.08, 0.35)
_LOCAL_SHARES = (0.9, 0.1)
_FEWEST_PARTICLES = 40  # in a half; a fit to fewer does more harm than good
_MEMORY = 300  # how many past jumps the running acceptance remembers
_FIRST_ACCEPTANCE, _FIRST_RATE = 0.5, 0.3  # hopeful, so that jumps get tried
_JUMPS_PER_DRAW = 2  # accepted ones, after which few copies are still where they began
_LOCAL_WORTH = 0.05  # of a local move, as a share of an accepted jump


@stored("fitted-mixture")
@dataclass(eq=False, repr=False)
class FittedMixture(PCN):
    """The default for inputs that map to normals: it learns the shape of each level set.

    A mixture of Student laws is fitted, in the few directions that matter, to each half of the
    particles, and proposes independent jumps to the other half. A jump that the density ratio
    rejects costs no evaluation. Where jumps do badly, `PCN` moves take over.

    Parameters
    ----------
    step : float in (0, 1], default=0.6
        The step of the local moves.
    adaptive : bool, default=True
        Whether to tune that step during the run.
    """

    def prepare(self, target: Target) -> None:
        super().prepare(target)
        self._proposals: list = [None, None]  # for the particles of each half
        self._directions: list = [None, None]
        self._jump_acceptance = _FIRST_ACCEPTANCE  # per evaluation
        self._jump_rate = _FIRST_RATE  # accepted jumps per move

    def adapt(self, particles: Particles, rng: np.random.Generator) -> None:
        sides = [particles.take(np.flatnonzero(particles.halves == half)) for half in (0, 1)]
        for half, (moved, others) in enumerate([sides, sides[::-1]]):
            # The last level's directions, which were not chosen to suit these very particles.
            known = self._directions[half]
            self._directions[half] = learn_directions(others.states, others.scores, known, rng)
            suggested = self._directions[half] if known is None else known
            self._proposals[half] = None
            if suggested is not None and min(len(moved), len(others)) >= _FEWEST_PARTICLES:
                basis = confirm_directions(moved.states, suggested)
                self._proposals[half] = fit_proposal(others.states, others.scores, basis, rng)

    def default_n_steps(self) -> int:
        jump_rate = self._jump_rate if all(self._proposals) else 0.0
        n_steps = math.ceil(_JUMPS_PER_DRAW / (jump_rate + _LOCAL_WORTH))
        return min(n_steps, super().default_n_steps())

    def move(
        self, particles: Particles, levels: np.ndarray, target: Target, rng: np.random.Generator
    ) -> None:
        from rarekit.kernels import _jump_loops as jump_loops

        if not all(self._proposals):
            super().move(particles, levels, target, rng)
            return
        states = particles.states
        least_local = float(np.interp(self._jump_acceptance, _JUMP_ACCEPTANCES, _LOCAL_SHARES))
        out, rows, ends = np.empty_like(states), np.empty(len(states), np.int64), [0]
        for half, proposal in enumerate(self._proposals):
            start, members = ends[-1], np.flatnonzero(particles.halves == half)
            settings = tuple(proposal), least_local, self.step
            n_jumps, n_local = jump_loops.propose(
                draw_key(rng), states, members, *settings, out[start:], rows[start:]
            )
            ends += [start + n_jumps, start + n_jumps + n_local]
        scores = target.score(out[: ends[-1]])
        accepted = [
            jump_loops.accept(states, particles.scores, levels, rows[a:b], out[a:b], scores[a:b])
            for a, b in itertools.pairwise(ends)
        ]
        n_jumped, n_jumps = accepted[0] + accepted[2], ends[1] + ends[3] - ends[2]
        n_local = ends[-1] - n_jumps
        self.record(accepted[1] + accepted[3], n_local)
        self._n_accepted += n_jumped
        self._n_proposed += len(states) - n_local
        self._jump_acceptance = _blend(self._jump_acceptance, n_jumped, n_jumps)
        self._jump_rate = _blend(self._jump_rate, n_jumped, len(states))


def _blend(rate: float, n_successes: int, n_trials: int) -> float:
    return (_MEMORY * rate + n_successes) / (_MEMORY + n_trials)
