"""A repair of how SciPy's distributions are pickled and copied."""

import copyreg
from typing import Any

from scipy import stats


def keep_normals_whole() -> None:
    """Make `stats.Normal` keep its parameters in every pickle and copy, wherever it is held.

    Pickle builds an object by its class's `__new__` with no argument, for which SciPy returns a
    standard normal. The oldest protocol builds it by `object.__new__` instead.
    """
    copyreg.pickle(stats.Normal, _by_oldest_protocol)


def _by_oldest_protocol(distribution: Any) -> Any:
    return distribution.__reduce_ex__(0)
