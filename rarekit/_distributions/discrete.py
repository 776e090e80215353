"""Discrete distributions: their listed atoms, and a search of SciPy's tails beyond those."""

from typing import Any

import numpy as np
from scipy import special

from rarekit._distributions.shape import ATOM_SLACK, Shape

_MAX_ATOMS = 1 << 16  # that are listed on each side of the median
_FIRST_ATOMS = 64  # on each side; more are listed while they have any mass
_MASS_ERROR = 1e-6  # in the total, past which the masses are no distribution
_SUM_NOISE = 1e-11  # in a tail that SciPy takes as 1 less a sum
_ON_ATOM = 1e-4  # of the least gap between atoms: a value so near one is that one, rounded
_CLIFF = 0.01  # in log P: a tail that is so much less than its own first mass has been capped


class DiscreteShape(Shape):
    """A discrete distribution, whose quantiles come from cumulative sums of its listed masses.

    Past the listed atoms, they come from a bisection of SciPy's tail.
    """

    def __init__(self, given: Any) -> None:
        super().__init__(given)
        self._is_summed = self.is_frozen and not self._has_own("_cdf", "_sf")
        if hasattr(family := getattr(given, "dist", None), "xk"):
            values, masses, rests = family.xk.astype(float), family.pk, [0.0, 0.0]  # type: ignore[union-attr]
        else:
            values, masses = self._list_atoms()
            rests = [self._rest(values, masses, upper) for upper in (False, True)]
        if not abs((total := masses.sum() + sum(rests)) - 1) < _MASS_ERROR:
            raise ValueError(f"has masses that add up to {total:.6g}, and not to 1")
        self._values, self._masses = values, masses
        self._below = rests[0] + np.append(0.0, np.cumsum(masses))
        self._above = rests[1] + np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    def tabulated(self, normals: np.ndarray) -> np.ndarray:
        return self.table(normals)

    def jumps(self, reach: float) -> np.ndarray:
        edges = np.unique(self.table.edges[np.isfinite(self.table.edges)])
        first, last = edges.searchsorted([-reach, reach])
        return edges[max(first - 1, 0) : last + 1]

    def _list_atoms(self) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(self.median):
            raise ValueError("must be one distribution with valid scalar parameters")
        n = _FIRST_ATOMS
        while True:
            low, high = np.clip(self.support, self.median - n, self.median + n)
            masses = self._ask("pmf", values := low + np.arange(round(high - low) + 1))
            masses = np.nan_to_num(masses, posinf=0)
            is_open = (masses[[0, -1]] > 0) & (values[[0, -1]] != self.support)
            if n >= _MAX_ATOMS or not (is_open.any() or abs(masses.sum() - 1) > _SUM_NOISE):
                return values, masses
            n *= 4

    def _rest(self, values: np.ndarray, masses: np.ndarray, upper: bool) -> float:
        """Return the mass past the listed atoms."""
        end = -1 if upper else 0
        if values[end] == self.support[upper]:
            return 0.0
        rest = float(np.exp(self.log_tail(values[[end]] - (not upper), upper))[0])
        if rest > _SUM_NOISE:
            return rest
        # The masses are the better guide: they fall at most as slowly as a power.
        rest_bound = float(masses[end]) * len(masses)
        return rest if 0 < rest <= rest_bound else rest_bound

    def _tabulate(self) -> "AtomTable":
        lower, upper = self._below, self._above
        return AtomTable(
            self._values, np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))
        )

    def _log_tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slack = _ON_ATOM * np.diff(self._values).min(initial=np.abs(self._values).max() or 1)
        places = self._values.searchsorted(values - slack).clip(max=len(self._values) - 1)
        is_listed = np.abs(self._values[places] - values) < slack
        halves = np.where(self._masses[places] > 0, self._masses[places] / 2, np.nan)
        below, above = (
            np.log(self._below[places] + halves),
            np.log(self._above[places + 1] + halves),
        )
        others = np.where(self._ask("pmf", values[~is_listed]) > 0, values[~is_listed], np.nan)
        below[~is_listed], above[~is_listed] = super()._log_tails(others)
        return below, above

    def _from_tail(self, log_q: np.ndarray, upper: bool) -> tuple[np.ndarray, Any]:
        """For what lies past the listed atoms. A sum of more masses could fill the memory."""
        if self._is_summed and upper:
            return np.full(len(log_q), self._values[-1]), True
        values = self.median + np.ceil(self._search(log_q, upper) - self.median - ATOM_SLACK)
        is_capped = (
            self._ask("logpmf", values + (1 if upper else -1))
            > np.maximum(log_q, self.log_tail(values - (not upper), upper)) + _CLIFF
        )
        return values, is_capped


class AtomTable:
    """A discrete quantile function: the atoms, and the normals at which it steps between them."""

    def __init__(self, values: np.ndarray, edges: np.ndarray) -> None:
        self._values, self.edges = np.concatenate([[np.nan], values, [np.nan]]), edges

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        return self._values[self.edges.searchsorted(normals)]
