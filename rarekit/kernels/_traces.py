"""The kernel for simulators: Metropolis-Hastings moves on the trace of a call's draws."""

import collections
import importlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._numerics import TINY
from rarekit._simulators.sites import is_seed
from rarekit._simulators.traces import Edit, Trace, as_states, edited, length_of, new_seeds
from rarekit._storage.tags import stored
from rarekit.kernels._base import TUNING_SAMPLE, Kernel
from rarekit.validation import check_flag

# The moves other than those of one site, which go by its label; each with its first size.
_ALL, _SOME, _WINDOW, _ONWARD, _JUMP = "all", "some", "window", "onward", "jump"
_FIRST_SIZES = {_ALL: 0.6, _SOME: 0.3, _WINDOW: 0.3, _ONWARD: 1.0, _JUMP: 1.0}
_MAX_SITES = 12  # that get a move of their own: those that most particles have
_LEAST_SIZE = 1e-4
_SPREAD = 0.5  # of a move's log size about the tuned one, as particles differ
_EVEN_SHARE = 0.3  # of the moves, that ignores their gains; a move may free what no score shows
_MEMORY = 0.5  # of a move's record, that is kept from one level to the next
_JUMP_GAIN = 1.0  # of an accepted jump, which changes much that the score does not show
_LEAST_TAUGHT = 8  # distinct traces, to fit a density to
_COPIES = 2  # distinct traces that count as one independent one, as chains move little


@stored("trace-move")
@dataclass
class _TunedMove:
    """The size of one kind of move, and its record."""

    size: float
    n_proposed: float = 1.0
    gain: float = 0.1  # summed squared changes of the score's rank, as a share of the population
    n_tuning: int = 0
    n_accepted: int = 0


@stored("trace-metropolis")
@dataclass(eq=False, repr=False)
class TraceMetropolis(Kernel):
    """Metropolis-Hastings moves on the draws of a simulator. The default where their number varies.

    Each site, or place in the code that draws, keeps its own stream of standard normals, so that
    one more arrival does not shift the service times. A move is one of these:

    - a preconditioned Crank-Nicolson step on all the streams, or on one site's;
    - new values for a random share of the draws;
    - new draws in place of a window of the call, or of all of it from some point on;
    - an independent call, from a hidden Markov density that was fitted to the other half of the
      particles.

    Sizes are tuned, and moves are chosen by how far they have changed the score.

    Parameters
    ----------
    jumps : bool, default=True
        Whether to fit the density and propose from it.

    See Also
    --------
    SimulationProblem : The problems that it applies to.
    FittedMixture : The same idea, for a fixed number of normals.
    """

    jumps: bool = True

    def prepare(self, target: Target) -> None:
        check_flag("jumps", self.jumps)
        if not target.has_traces:
            raise ValueError(
                "kernel=TraceMetropolis needs a simulator whose draws are many or vary in number, "
                f"which {target.problem!r} is not; use kernel='auto'"
            )
        importlib.import_module("rarekit._mixtures.regimes")  # a checkpoint may hold its density
        self._moves = {kind: _TunedMove(size) for kind, size in _FIRST_SIZES.items()}
        self._densities: list[Any] = [None, None]  # for moving each half
        self._scores, self._typical_length = np.zeros(1), float(target.problem.inputs.dim)

    def adapt(self, particles: Particles, rng: np.random.Generator) -> None:
        self._scores = np.sort(particles.scores)
        self._typical_length = float(np.median([*map(length_of, particles.states)]))
        seen = collections.Counter(
            label
            for state in particles.thinned(TUNING_SAMPLE).states
            for label in Trace.of(state).labels
        )
        for move in self._moves.values():
            move.n_proposed, move.gain = _MEMORY * move.n_proposed, _MEMORY * move.gain
        for label, _ in seen.most_common(_MAX_SITES):
            if len(self._moves) < len(_FIRST_SIZES) + _MAX_SITES:
                self._moves.setdefault(label, _TunedMove(1.0))
        for half in range(2 * self.jumps):
            self._fit(half, particles.states[particles.halves != half])

    def move(
        self, particles: Particles, levels: np.ndarray, target: Target, rng: np.random.Generator
    ) -> None:
        kinds = list(self._moves)
        chosen = rng.choice(len(kinds), len(particles), p=self._shares())
        before, accepted = particles.scores.copy(), np.zeros(len(particles), bool)
        is_jump = chosen == kinds.index(_JUMP)
        rows, proposals, by_length = self._edits(particles.states, kinds, chosen, rng)
        scores = target.score(proposals)
        old, new = (np.log([*map(length_of, own)]) for own in (particles.states[rows], proposals))
        found = [(rows, proposals, scores, (old - new) * by_length)]
        for half, density in enumerate(self._densities):
            if density and len(rows := np.flatnonzero(is_jump & (particles.halves == half))):
                drawn = target.drawing_from(density).sample(len(rows), rng)
                ratios = map(density.log_ratios, (particles.states[rows], drawn.states))
                found.append((rows, drawn.states, drawn.scores, np.subtract(*ratios)))
        rows, proposals, scores, log_ratios = map(np.concatenate, zip(*found, strict=True))
        kept = (scores > levels[rows]) & (rng.standard_exponential(len(rows)) > -log_ratios)
        particles.update(rows[kept], proposals[kept], scores[kept])
        accepted[rows[kept]] = True
        gains = (self._ranks(particles.scores) - self._ranks(before)) ** 2
        gains[is_jump & accepted] = _JUMP_GAIN
        for k, kind in enumerate(kinds):
            own = rows[chosen[rows] == k]
            self._learn(self._moves[kind], int(accepted[own].sum()), len(own), gains[own].sum())
        self.record(int(kept.sum()), len(rows))

    def _fit(self, half: int, states: np.ndarray) -> None:
        from rarekit._mixtures.regime_fit import fit_regimes

        counts = collections.Counter(states)
        if len(counts) >= _LEAST_TAUGHT:
            distinct, weights = as_states(list(counts)), np.array(list(counts.values()), float)
            n, earlier = len(counts) / _COPIES, self._densities[half]
            self._densities[half] = fit_regimes(distinct, weights, n, earlier, n_additions=1)

    def _shares(self) -> np.ndarray:
        is_usable = np.array([kind != _JUMP or any(self._densities) for kind in self._moves])
        gains = np.array([move.gain / move.n_proposed for move in self._moves.values()])
        merits = (gains + TINY**0.25) ** 2 * is_usable
        return _EVEN_SHARE * is_usable / is_usable.sum() + (1 - _EVEN_SHARE) * merits / merits.sum()

    def _ranks(self, scores: np.ndarray) -> np.ndarray:
        ranks = self._scores.searchsorted(scores) + self._scores.searchsorted(scores, "right")
        return ranks / (2 * len(self._scores))

    def _learn(self, move: _TunedMove, n_accepted: int, n_proposed: int, gain: float) -> None:
        move.n_proposed, move.gain = move.n_proposed + n_proposed, move.gain + float(gain)
        move.n_tuning, move.n_accepted = move.n_tuning + n_proposed, move.n_accepted + n_accepted
        if move.n_tuning >= TUNING_SAMPLE / len(_FIRST_SIZES):
            excess = move.n_accepted / move.n_tuning - self.target_acceptance
            move.size = min(max(move.size * math.exp(excess), _LEAST_SIZE), 1.0)
            move.n_tuning = move.n_accepted = 0

    def _edits(
        self, states: np.ndarray, kinds: list[str], chosen: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows that a local move changes, their proposals, and which are cut at a draw.

        The draw is chosen evenly from the trace, so the ratio of the lengths enters the acceptance.
        """
        rows, proposals, by_length = [], [], []
        factors = np.exp(_SPREAD * rng.standard_normal(len(states))).tolist()
        for row, seed in enumerate(new_seeds(len(states), rng)):
            kind, state = kinds[chosen[row]], states[row]
            size = min(self._moves[kind].size * factors[row], 1.0)
            if is_cut := kind in (_WINDOW, _ONWARD):
                proposal: Any = edited(state, self._window(kind, size, length_of(state), seed, rng))
            elif kind == _JUMP or (normals := _perturbed(kind, size, Trace.of(state), rng)) is None:
                continue
            else:
                proposal = edited(state, Edit(seed), normals)
            rows.append(row)
            proposals.append(proposal)
            by_length.append(is_cut)
        return np.array(rows, int), as_states(proposals), np.array(by_length, bool)

    def _window(self, kind: str, size: float, n: int, seed: int, rng: np.random.Generator) -> Edit:
        """The old and the new window have one length, or else independent ones."""
        start = int(n * rng.random())
        if kind == _ONWARD:
            return Edit(seed, start, n)
        old, new = (
            1 + (size * self._typical_length * rng.standard_exponential(2)).astype(int)
        ).tolist()
        return Edit(seed, start, old, old if rng.random() < 0.5 else new)


def _perturbed(kind: str, size: float, trace: Trace, rng: np.random.Generator) -> np.ndarray | None:
    """Return the trace's normals after a move, or None if it changes none of them."""
    n = len(trace.normals)
    if kind == _SOME:
        steps = 1.0 * (rng.random(n) < size)
    else:
        is_moved = [not is_seed(own) if kind == _ALL else own == kind for own in trace.labels]
        steps = (size * np.array(is_moved)).take(trace.sites)
    if not steps.any():
        return None
    return np.sqrt(1 - steps**2) * trace.normals + steps * rng.standard_normal(n)
