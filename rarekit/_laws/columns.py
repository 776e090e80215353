"""The map from normal columns to several laws at once."""

import functools
from collections.abc import Sequence

import numpy as np

from rarekit._laws.law import Law

_BLOCK = 1 << 13  # numbers handled at once, so that columns stay in the cache


class Columns:
    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws

    def __getstate__(self) -> dict[str, Sequence[Law]]:
        return {"laws": self.laws}  # tables are rebuilt where they are needed

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        from rarekit._laws.table_loop import evaluate

        normals = np.ascontiguousarray(normals, dtype=float)
        out = np.empty(normals.shape)
        rows = max(_BLOCK // len(self.laws), 64)
        n_missed = sum(
            evaluate(normals[i : i + rows], *self._tables, out[i : i + rows])
            for i in range(0, len(normals), rows)
        )
        for column, law in self.discrete:
            out[:, column] = law.loc + law.shape.table(normals[:, column])
        if n_missed or self.discrete:
            missed = np.isnan(out)
            for column in np.flatnonzero(missed.any(axis=0)).tolist():
                where = missed[:, column]
                out[where, column] = self.laws[column].from_normal(normals[where, column])
        return out

    @functools.cached_property
    def discrete(self) -> list[tuple[int, Law]]:
        return [(column, law) for column, law in enumerate(self.laws) if law.is_discrete]

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the smooth shapes' tables, each column's place in them, its shift and scale."""
        shapes = dict.fromkeys(law.shape for law in self.laws if not law.is_discrete)
        places = {shape: place for place, shape in enumerate(shapes)}
        tables = np.array([shape.table for shape in shapes]) if shapes else np.empty((1, 0, 0))
        # A discrete column gets any table; its values are overwritten.
        table_of = np.array([places.get(law.shape, 0) for law in self.laws])
        return tables, table_of, np.array([(law.loc, law.scale) for law in self.laws])
