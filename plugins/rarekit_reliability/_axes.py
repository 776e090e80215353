"""Limit states in random axes."""

from scipy import stats

import rarekit as rk
from rarekit_reliability._family import Definition, LimitState

_SEED = 3  # any would do; it is fixed so that a name always means the same problem


def turned(dim: int, margin: LimitState) -> Definition:
    """Return standard normals and `margin` in random axes, so that no input is special."""
    turn = stats.ortho_group.rvs(dim, random_state=_SEED)
    return rk.StandardNormal(dim), lambda x: margin(x @ turn)
