"""How importance sampling divides its evaluations."""

import math
from dataclasses import dataclass

from rarekit.extending import Target, stored

_SEARCHING, _TILTING = 0.55, 0.45  # of what is left; past about half, more draws gain more
# Of the whole:
_EXPLORING, _EXPLORING_LARGE = 0.4, 0.12  # tilts need only a few of the explorer's samples
_LEAST_SAMPLING = 0.25  # that the draws get, even if exploring and searching took more
_LEAST_SEARCHING, _USUAL_SEARCHING = 0.1, 0.3  # past the second, draws are added to match
_MAX_SEARCHING, _SEARCHING_PER_INPUT = 3.5, 350  # limits, in budgets and for each input
_PILOT, _LONG_PILOT = 0.07, 0.02  # a pilot's: usually, and of a large budget
_PILOT_SIZES = 300, 3500  # evaluations that can judge a density, and that can fit any of them


@stored("importance-allocation")
@dataclass
class Allocation:
    """The evaluations of one replicate. A long search for failure modes extends the `total`."""

    planned: int
    total: int
    ceiling: float  # that a search may extend the total to
    is_large: bool = False  # whether the model is, so that tilts are sought
    n_spent: int = 0

    @property
    def n_left(self) -> int:
        return self.total - self.n_spent

    @property
    def n_exploring(self) -> float:
        return (_EXPLORING_LARGE if self.is_large else _EXPLORING) * self.total

    @property
    def n_tilting(self) -> float:
        return _TILTING * self.n_left

    @property
    def n_pilot(self) -> int:
        least, enough = _PILOT_SIZES
        n = min(max(_PILOT * self.planned, least), max(_LONG_PILOT * self.planned, enough))
        return min(round(n), int(_LEAST_SAMPLING * self.n_left) + 1)

    def n_searching(self, target: Target) -> float:
        spare = min(_SEARCHING * self.n_left, self.n_left - _LEAST_SAMPLING * self.total)
        gradients = _SEARCHING_PER_INPUT * target.problem.inputs.dim * target.is_normal
        n = max(spare, min(gradients, _MAX_SEARCHING * self.total), _LEAST_SEARCHING * self.total)
        return max(min(n, (self.ceiling - self.n_spent) / 2), 1)

    def secure_draws(self, has_searched: bool) -> None:
        """Leave the draws their least share, even if exploring and searching took more."""
        self._leave(_LEAST_SAMPLING * self.total, is_capped=has_searched)

    def repay_search(self, n_searched: int) -> None:
        """Leave as many draws as the search for failure modes took beyond the usual."""
        n_usual = 0 if self.is_large else _USUAL_SEARCHING * self.planned
        self._leave(n_searched - n_usual, is_capped=True)

    def _leave(self, n_draws: float, is_capped: bool) -> None:
        n_draws = min(n_draws, self.ceiling - self.n_spent) if is_capped else n_draws
        self.total = max(self.total, self.n_spent + max(math.ceil(n_draws), 1))
