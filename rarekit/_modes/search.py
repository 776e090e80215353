"""The search for failure modes with cheap evaluations.

Failures come from a splitting run, and from draws with inflated variances or raised odds. Each one
that no known mode explains is followed to its design point, or to a minimal cut set.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._isolation import single_thread
from rarekit._modes.failure_modes import FailureModes
from rarekit._modes.finding import find_modes
from rarekit._modes.path_sets import follow_path_sets
from rarekit._modes.record import AllowanceSpent, LimitState, SearchRecord
from rarekit._modes.spaces import BitSpace

_N_SAMPLES = 300  # of the event's samples that are explained; they show every mode above 1%
_N_INNERMOST = 30  # more, from which searches are shortest
_MAX_AT_ONCE = 16  # searches; more would find the same modes twice
_MAX_MODES = 2000  # every later draw is compared with each
_MAX_IDLE = 6  # searches in a row without progress, after which failures are taken for known modes'
_MODES_PER_IDLE = 8  # each so many known modes allow one more, as they are found again more often
_N_JUDGED = 8  # searches, after which their yield shows whether the modes are too many
# A search is progress if its mode is more than these shares:
_NEGLIGIBLE = math.log(3e-3)  # of the largest mode
_COUNTLESS = math.log(1e-4)  # of the event, as smaller modes could not all be listed
_WORTHWHILE = math.log(0.01)  # of the event, among modes that are too many to list
_EXCHANGE_COST = 100  # evaluations; a cut set is tried if its share of the allowance pays that
_ROUGHNESS = 2.0  # by which the log probability from a short exploration may be too high

_LEAST_SCALE = 1.15  # below it the event is so mild that plain draws see every mode
_NARROWER, _MAX_NARROWINGS = 0.85, 2  # steps of the scale, when a known mode swamps the searches
_IN_REACH = 3.0  # half the squared distance between design points, within which draws cross over
_STRAGGLERS = 0.01  # of the modes; after a batch that adds fewer, what is left hardly counts


@dataclass
class _Tally:
    """How the searches from one set of failures are going."""

    n_left: int  # failures that are not explained
    cost: int = 0
    n_searches: int = 0
    n_gained: int = 0  # modes that matter
    n_idle: int = 0  # searches since the last of those
    n_minor: int = 0  # modes that those searches found

    def note(self, n_searches: int, n_new: int, n_worthy: int) -> None:
        self.n_searches, self.n_gained = self.n_searches + n_searches, self.n_gained + n_worthy
        self.n_idle = 0 if n_worthy else self.n_idle + n_searches
        self.n_minor = 0 if n_worthy else self.n_minor + n_new


class ModeSearch:
    """Adds failure modes to a record. An evaluation may stop it anywhere; the record stays sound.

    `log_p` is an estimate of the event's log probability, or -inf if there is none.
    """

    def __init__(self, record: SearchRecord, target: Target) -> None:
        self.record, self.space, self.limit_state = record, record.space, LimitState(record, target)

    def explain(self, samples: Particles, log_p: float) -> None:
        """Find the modes of samples of the event; stop once half of the allowance is spent."""
        record, ranked = self.record, self.space.ranked(samples.states)
        rest = ranked[_N_INNERMOST :: len(ranked) // _N_SAMPLES + 1]
        hits = samples.take(np.concatenate([ranked[:_N_INNERMOST], rest]))
        margins = self.limit_state.margins_of(hits.scores)
        for tally in self._follow(hits.states, margins, record.modes, log_p):
            if not tally.n_left:
                break
            explained = max(len(hits) - tally.n_left - tally.n_searches, 1) / len(hits)
            is_costly = tally.cost > 2 * explained * record.allowance
            record.are_countless |= is_costly and tally.n_searches >= _N_JUDGED
            record.are_countless |= tally.n_idle >= _MAX_IDLE and 2 * tally.n_minor > tally.n_idle
            if record.are_countless or tally.cost > record.allowance / 2:
                record.is_complete = False
                break
        self._exchange(log_p, 0)

    def look_further(self, samples: Particles, log_p: float, n_wide: int, share: float = 1) -> None:
        """Find the modes that `samples` do not show; wide draws get this share of what is left."""
        record, n_known, allowance = self.record, len(self.record.modes), self.record.allowance
        record.allowance -= (1 - share) * (allowance - record.n_spent)
        self._draw_wide(log_p, n_wide)
        record.allowance = allowance
        follow_path_sets(self.limit_state, samples)
        self._exchange(log_p, n_known)

    def follow(self, hits: np.ndarray, margins: np.ndarray) -> int:
        """Search from failures, even near a flat mode; return how many new modes matter."""
        curved = self.record.modes.take(~self.record.modes.is_flat)
        return [*self._follow(hits, margins, curved)][-1].n_gained

    def list_all(self, samples: Particles) -> FailureModes:
        """Return the modes of every sample that none explains, as far as the allowance lasts."""
        hits, n_known = samples.take(self.space.ranked(samples.states)), len(self.record.modes)
        with contextlib.suppress(AllowanceSpent), single_thread():
            while len(hits := hits.take(self._unexplained(hits.states, self.record.modes))):
                some = hits.take(np.arange(min(_MAX_AT_ONCE, len(hits))))
                find_modes(self.limit_state, some.states, self.limit_state.margins_of(some.scores))
                hits = hits.take(np.arange(len(some), min(len(hits), _N_SAMPLES)))
        self._exchange(-math.inf, n_known)
        return self.record.modes.take(np.arange(n_known, len(self.record.modes)))

    def _exchange(self, log_p: float, n_skipped: int) -> None:
        """For bits: try every exchange of one member, in the likeliest cut sets after the skipped.

        Wide draws seldom find the few smallest cut sets among many large ones. But the small ones
        tend to differ in one redundant part, so one of them leads to the others.
        """
        record, space, tried = self.record, self.space, set(range(n_skipped))
        with contextlib.suppress(AllowanceSpent), single_thread():
            while isinstance(space, BitSpace) and len(tried) < len(record.modes) < _MAX_MODES:
                logs = record.modes.log_probabilities
                log_known = max(record.modes.log_total, log_p - _ROUGHNESS)
                k = next(k for k in np.argsort(-logs).tolist() if k not in tried)
                if logs[k] <= log_known + math.log(_EXCHANGE_COST / record.allowance):
                    return
                tried.add(k)
                states = space.exchanges(record.modes.design_points[k], record.rng)
                states = states[self._unexplained(states, record.modes)]
                margins = self.limit_state.margins(states)
                find_modes(self.limit_state, states[margins > 0], margins[margins > 0])

    def _draw_wide(self, log_p: float, n_quiet: int) -> None:
        """Draw ever wider, up to the event's own scale, until `n_quiet` draws show nothing new."""
        record, space = self.record, self.space
        scale = space.first_scale if log_p == -math.inf else space.first_known_scale
        ceiling, n_narrowings, n_found = space.largest_scale, 0, 1
        while n_narrowings <= _MAX_NARROWINGS:
            wanted = min(space.scale_for(self._log_known(log_p)), ceiling)
            scale, is_last, was_curved = min(scale, wanted), scale >= wanted, record.is_curved
            if scale < _LEAST_SCALE:
                return
            try:
                n = n_quiet if is_last and not n_narrowings else n_quiet // 3
                n_found, is_swamped = self._draw_batch(n, scale, log_p)
            except AllowanceSpent:
                record.was_still_finding = n_found > 0 or not is_last
                record.is_complete &= not record.was_still_finding
                return
            if not is_last:
                scale *= space.widening
            elif not (n_found or is_swamped):
                return
            elif not n_found and was_curved:
                ceiling, n_narrowings = _NARROWER * scale, n_narrowings + 1

    def _draw_batch(self, n: int, scale: float, log_p: float) -> tuple[int, bool]:
        """Return the number of new modes far from all others, and whether failures are left."""
        record, space, n_known = self.record, self.space, len(self.record.modes)
        with single_thread():
            states = space.draw_wide(n, scale, record.rng)
            states = record.modes.avoid(states, space, record.nearness, record.rng)
        margins = self.limit_state.margins(states)
        rows = np.flatnonzero(margins > 0)
        rows = rows[space.ranked(states[rows])]
        tally = [*self._follow(states[rows], margins[rows], record.modes, log_p)][-1]
        modes, n_found, is_swamped = record.modes, tally.n_gained, False
        if not isinstance(space, BitSpace):
            earlier, later = modes.normals[:n_known], modes.normals[n_known:]
            gaps = modes.offsets[n_known:] ** 2 * (1 - (later @ earlier.T).max(axis=1, initial=0))
            n_found = min(n_found, int(np.count_nonzero(gaps > _IN_REACH)))
            is_swamped = tally.n_left > 0 and not record.are_countless
        return n_found * (n_found > _STRAGGLERS * len(modes)), is_swamped

    def _follow(
        self, hits: np.ndarray, margins: np.ndarray, known: FailureModes, log_p: float = -math.inf
    ) -> Iterator[_Tally]:
        """Search from a few failures at a time, until all are explained or searching is idle."""
        record, tally, started = self.record, _Tally(len(hits)), self.record.n_spent
        try:
            while True:
                with single_thread():
                    rows = self._unexplained(hits, known)
                hits, margins, n_modes = hits[rows], margins[rows], len(record.modes)
                tally.n_left, tally.cost = len(hits), record.n_spent - started
                yield tally
                patience = _MAX_IDLE + (0 if record.are_countless else n_modes // _MODES_PER_IDLE)
                if not len(hits) or tally.n_idle >= patience:
                    return
                if n_modes >= _MAX_MODES:
                    raise AllowanceSpent
                n = min(max(n_modes // 4, self.space.least_at_once), _MAX_AT_ONCE, len(hits))
                least = self._least_worth(log_p)
                with single_thread():
                    known = find_modes(self.limit_state, hits[:n], margins[:n])
                is_worthy = known.log_masses > least
                is_worthy &= known.is_flat | (not record.are_countless)
                tally.note(n, len(known), int(is_worthy.sum()))
                if not len(known) and not record.is_curved:  # a failure led back to a known mode
                    record.is_curved, known = True, record.modes
                hits, margins = hits[n:], margins[n:]
        except AllowanceSpent:
            record.is_complete &= 2 * tally.n_idle >= _MAX_IDLE
            yield tally

    def _log_known(self, log_p: float) -> float:
        """Return the best guess at the event's log probability."""
        modes = self.record.modes
        log_known = max(log_p, modes.log_largest)
        return log_known if log_known > -math.inf else modes.log_probabilities.max(initial=log_p)

    def _least_worth(self, log_p: float) -> float:
        """Return the log probability that a new mode must pass, for its search to be progress."""
        if self.record.are_countless:
            return log_p + _WORTHWHILE
        modes = self.record.modes
        largest = modes.log_probabilities.max(initial=-math.inf)
        return max(max(modes.log_largest, min(largest, log_p)) + _NEGLIGIBLE, log_p + _COUNTLESS)

    def _unexplained(self, hits: np.ndarray, modes: FailureModes) -> np.ndarray:
        """Return the rows of the failures that belong to none of these modes.

        A flat mode explains those near its half-space. A curved one explains a failure if the
        midpoint between that and its core fails too.
        """
        if not len(hits) or not len(modes):
            return np.arange(len(hits))
        flat, curved = modes.take(modes.is_flat), modes.take(~modes.is_flat)
        is_near = flat.contain(self.space.coordinates(hits), self.record.nearness).any(axis=1)
        rows = np.flatnonzero(~is_near)
        if not len(curved) or not len(rows):
            return rows
        if isinstance(self.space, BitSpace):
            return rows[~curved.contain(self.space.coordinates(hits[rows])).any(axis=1)]
        nearest = (hits[rows] @ curved.normals.T).argmax(axis=1)
        return rows[self.limit_state.margins((hits[rows] + curved.cores[nearest]) / 2) <= 0]
