"""The map from normal columns to several laws at once."""

import functools
import pickle
from collections.abc import Sequence

import numpy as np

from rarekit._laws.law import Law
from rarekit._laws.tables import AtomTable, polynomial_table

_BLOCK = 1 << 13  # numbers handled at once, so that columns stay in the cache


class Columns:
    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws

    def __getstate__(self) -> dict[str, Sequence[Law]]:
        return {"laws": self.laws}  # tables are rebuilt where they are needed

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        from rarekit._laws.table_loop import evaluate

        normals = np.ascontiguousarray(normals, dtype=float)
        (tables, table_of, atoms), out = self._tables, np.empty(normals.shape)
        rows = max(_BLOCK // len(self.laws), 64)
        n_missed = sum(
            evaluate(normals[i : i + rows], tables, table_of, out[i : i + rows])
            for i in range(0, len(normals), rows)
        )
        for column, table in atoms.items():
            out[:, column] = table(normals[:, column])
        if n_missed:
            missed = np.isnan(out)
            for column in np.flatnonzero(missed.any(axis=0)).tolist():
                where = missed[:, column]
                out[where, column] = self.laws[column].from_normal(normals[where, column])
        return out

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, dict[int, AtomTable]]:
        keys = [_identity(law) for law in self.laws]
        distinct = dict(zip(keys, self.laws, strict=True))
        makers = polynomial_table, AtomTable
        built = {key: makers[law.is_discrete](law) for key, law in distinct.items()}
        atoms = {j: found for j, k in enumerate(keys) if isinstance(found := built[k], AtomTable)}
        smooth = {key: table for key, table in built.items() if isinstance(table, np.ndarray)}
        # A discrete column gets any table; its values are overwritten.
        places = {key: place for place, key in enumerate(smooth)}
        tables = np.array(list(smooth.values())) if smooth else np.empty((1, 0, 0))
        return tables, np.array([places.get(key, 0) for key in keys]), atoms


def _identity(law: Law) -> object:
    """Equal for the same family of SciPy's with the same parameters, so that they share a table."""
    family = getattr(law.given, "dist", None)
    is_plain = type(family).__module__.startswith("scipy.stats._continuous_distns")
    if is_plain and law.family != "Distribution":
        return law.family, pickle.dumps((law.given.args, law.given.kwds))
    return id(law.given)
