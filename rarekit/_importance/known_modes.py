"""The failure modes that importance sampling knows of, and its policy for finding them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarekit._importance.tilting.mixture import TiltDensity
from rarekit._importance.tilting.search import TiltSearch
from rarekit._isolation import single_thread
from rarekit._modes.boundary import MAX_DIFFERENCED
from rarekit._modes.finding import adopt_modes
from rarekit._modes.record import LimitState, SearchRecord
from rarekit._modes.search import ModeSearch
from rarekit._modes.spaces import space_of
from rarekit._modes.undefined import weigh_undefined
from rarekit._numerics import log_sum
from rarekit.extending import Particles, Target, stored

_WIDE_SHARE, _N_WIDE = 0.04, (300, 4000)  # of the budget, and its limits: 8 to 100 hits a mode
_SEARCH_COST = 4  # evaluations for each input, without which no design point is found
_SHORT_SHARES = np.array([0.03, 0.2])  # of the budget: limits for a search of two smooth modes
_FAIR_SHARE = math.log(1e-3)  # of the event; more modes than that can't be listed
_WIDE_BESIDE_ANNEALING = 0.3  # of the allowance, as annealing shows best what the list lacks
_MANY = 24  # modes; a Student mixture can't hold more
_HEAVY = math.log(3)  # over the mean weight: such a draw lies where no mode is aimed at
_GROWTH = 0.06  # of the modes; a pilot that adds so many is worth another


@stored("guide", renamed={"survey": "record", "is_swept": "has_drawn_wide"})
@dataclass
class KnownModes:
    """Failure modes as design points or cut sets, in the `record`, and as exponential `tilts`."""

    record: SearchRecord | None = None  # None for fair or sparse bits, or with no search
    n_wide: int = 0  # draws in a batch
    short_allowance: float = 0  # evaluations, for a search beside tilts
    has_drawn_wide: bool = False
    tilts: TiltDensity | None = None
    tilts_suffice: bool = False  # whether they explain the explorer's samples
    is_cut_short: bool = False  # whether the search for tilts ended before its last start

    @classmethod
    def begin(
        cls, target: Target, floor: float, budget: int, allowance: float, rng: np.random.Generator
    ) -> Self:
        can_search = allowance and space_of(target)
        record = SearchRecord.of(target, floor, allowance, rng) if can_search else None
        n_wide = min(int(np.clip(_WIDE_SHARE * budget, *_N_WIDE)), 2 * target.max_rows)
        n_short = np.clip(2 * _SEARCH_COST * target.problem.inputs.dim, *_SHORT_SHARES * budget)
        return cls(record, n_wide, float(n_short))

    @property
    def n_modes(self) -> int:
        return 0 if self.record is None else len(self.record.modes)

    @property
    def are_many(self) -> bool:
        return self.n_modes > _MANY

    @property
    def n_searched(self) -> int:
        return 0 if self.record is None else self.record.n_spent

    @property
    def log_largest(self) -> float:
        return -math.inf if self.record is None else self.record.modes.log_largest

    @property
    def can_aim(self) -> bool:
        """Whether there are tilts or half-spaces to draw at."""
        return self.tilts_suffice or bool(self.record and self.record.modes.has_boundary.any())

    @property
    def is_complete(self) -> bool:
        """Whether every mode has been listed, with a half-space."""
        record = self.record
        return bool(
            record and record.is_complete and record.modes and record.modes.has_boundary.all()
        )

    def has_half_space(self, log_p: float) -> bool:
        """Whether one holds a fair share of an event of this probability."""
        return self.log_largest > log_p + _FAIR_SHARE

    def search(self, target: Target, samples: Particles, log_p: float, anneals: bool) -> float:
        """Find the modes; return the log probability of the inputs on which the score fails."""
        if self.record is None:
            return -math.inf
        (search := ModeSearch(self.record, target)).explain(samples, log_p)
        if not self.has_drawn_wide or log_p > -math.inf:
            search.look_further(
                samples, log_p, self.n_wide, _WIDE_BESIDE_ANNEALING if anneals else 1
            )
        self.has_drawn_wide = True
        return weigh_undefined(
            self.record, target, np.logaddexp(self.record.modes.log_total, log_p)
        )

    def search_briefly(self, target: Target, samples: Particles, log_p: float) -> None:
        """Try for a design point, which costs far less than a tilt where the score is smooth."""
        record, dim = self.record, target.problem.inputs.dim
        if record is not None and target.is_normal and dim <= MAX_DIFFERENCED:
            brief = replace(record, allowance=min(self.short_allowance, record.allowance))
            if brief.allowance > _SEARCH_COST * dim:
                ModeSearch(brief, target).explain(samples, log_p)
            record.modes, record.n_spent, record.is_complete = brief.modes, brief.n_spent, True

    def take_tilts(self, search: TiltSearch, allowance: float, target: Target) -> None:
        """Add the tilts, and let the search spend `allowance` only if it still has work to do."""
        self.tilts, self.tilts_suffice = search.density, search.is_sufficient
        self.is_cut_short = self.tilts is not None and not search.is_complete
        if self.record is not None:
            is_futile = target.is_normal and self.log_largest == -math.inf
            # Tilts of bits explain any failure at raised odds, so they can't show a hidden cut set.
            n_short = self.short_allowance + (0 if target.is_normal else 2 * self.n_wide)
            n = min(allowance, n_short) if self.tilts_suffice else allowance
            self.record.allowance = self.record.n_spent + (0 if is_futile else n)

    def forget_design_points(self) -> np.ndarray:
        """Return the points that the search ended at, and drop their half-spaces."""
        assert self.record is not None
        points = self.record.modes.design_points
        self.record.modes = self.record.modes.take(np.arange(0))
        return points

    def adopt_tilts(self, target: Target, floor: float, rng: np.random.Generator) -> None:
        """Where no list of design points is complete, let the tilts' means stand for them."""
        if self.tilts and self.tilts_suffice and target.is_normal and not self.is_complete:
            searched, self.record = self.record, SearchRecord.of(target, floor, 0, rng)
            if searched is not None:  # the gradients that it met show where the surface curves
                self.record.subspace = searched.subspace
            with single_thread():
                adopt_modes(LimitState(self.record, target), self.tilts.means())

    def follow_heavy(self, target: Target, hits: Particles, log_weights: np.ndarray) -> bool:
        """Search from the draws of a pilot that weigh most; say if many modes lay there."""
        record = self.record
        if self.tilts_suffice or not (record and record.is_complete and len(hits)):
            return False
        log_mean = log_sum(log_weights) - math.log(len(hits))
        rows = np.argsort(-log_weights)[: np.count_nonzero(log_weights > log_mean + _HEAVY)]
        flat, heavy = record.modes.take(record.modes.is_flat), hits.take(rows)
        with single_thread():
            is_aimed_at = flat.contain(record.space.coordinates(heavy.states)).any(axis=1)
        heavy, search = heavy.take(np.flatnonzero(~is_aimed_at)), ModeSearch(record, target)
        n_gained = search.follow(heavy.states, search.limit_state.margins_of(heavy.scores))
        record.is_complete = True  # the draws have reached whatever is left
        return n_gained > max(_GROWTH * self.n_modes, 1)

    def list_more(self, target: Target, samples: Particles, allowance: float) -> float:
        """List the cut sets of these samples; return the log probability of the new ones."""
        assert self.record is not None
        self.record.allowance = self.record.n_spent + allowance
        return ModeSearch(self.record, target).list_all(samples).log_total
