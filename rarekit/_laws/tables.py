"""Tables that spare SciPy's cost on nearly all normals. NaN marks what they do not cover."""

import warnings

import numpy as np
from scipy import special

from rarekit._laws.law import MAX_ATOMS, Law

REACH, CELLS_PER_UNIT, DEGREE = 8.0, 48, 6  # smooth laws then pass, with a table that is quick
_TOLERANCE = 2e-11  # relative; about the noise in SciPy's own quantiles
_SAFE_REACH = 4  # deviations, within which SciPy's functions need no watching


def polynomial_table(law: Law) -> np.ndarray:
    """Return a polynomial in [-1, 1] for each cell; NaN where it misses the exact quantiles."""
    centres = (np.arange(2 * REACH * CELLS_PER_UNIT) + 0.5) / CELLS_PER_UNIT - REACH
    nodes = np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))
    checks = np.array([-1.0, 0.2, 1.0])
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        exact = law.from_normal(centres[:, None] + np.append(nodes, checks) / (2 * CELLS_PER_UNIT))
        middle = exact[:, DEGREE // 2, None]
        table = (exact[:, : DEGREE + 1] - middle) @ np.linalg.inv(np.vander(nodes)).T
        table[:, -1:] += middle
        fitted = table @ np.vander(checks, DEGREE + 1).T
        errors = np.abs(fitted - exact[:, DEGREE + 1 :]).max(axis=1)
        size = np.abs(exact).min(axis=1) + np.ptp(exact, axis=1)
        table[~(errors <= _TOLERANCE * size)] = np.nan
    if caught:  # leave the doubtful tails to the exact route, which warns if a run gets there
        table[np.abs(centres) > _SAFE_REACH] = np.nan
    return table


class AtomTable:
    """The values of a discrete law, and the normals at which each gives way to the next."""

    def __init__(self, law: Law) -> None:
        if hasattr(getattr(law.given, "dist", None), "xk"):
            masses = law.given.dist.pk
            values = law.given.dist.xk + (law.support[0] - law.given.dist.xk[0])
            below = above = 0.0
        else:
            low, high = np.clip(law.support, law.median - MAX_ATOMS, law.median + MAX_ATOMS)
            values = low + np.arange(round(high - low) + 1)
            with np.errstate(all="ignore"):
                masses = law.given.pmf(values)
            below = np.exp(law.log_tail(values[:1] - 1, False))[0]
            above = np.exp(law.log_tail(values[-1:], True))[0]
        lower = below + np.append(0.0, np.cumsum(masses))
        upper = above + np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        self._edges = np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))
        self._values = np.concatenate([[np.nan], values, [np.nan]])

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        return self._values[self._edges.searchsorted(normals)]
