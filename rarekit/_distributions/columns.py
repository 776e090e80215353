"""The map from normal columns to the inputs: marginals, constants and conditional inputs."""

import functools
import math
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from rarekit._distributions.conditional import Conditional
from rarekit._distributions.inputs import Scores, default_names
from rarekit._distributions.marginal import PRINTED, Marginal, is_distribution

_BLOCK = 1 << 13  # numbers handled at once, so that columns stay in the cache
_LEAST_ROWS = 64  # of such a block, which spread the cost of a call over many inputs
FIT_HINT = (
    "To use data, fit a distribution first, as in "
    "stats.lognorm(*stats.fit(stats.lognorm, data, bounds).params); see scipy.stats.fit"
)


class Columns:
    """The marginal transformations x_i = F_i⁻¹(Φ(z_i)), for all the inputs of a copula.

    An input is a marginal distribution, a constant, or conditional on earlier inputs. `random`
    lists the inputs that take a normal, in the order of those normals.
    """

    def __init__(self, marginals: Any) -> None:
        if not isinstance(marginals, Mapping | list | tuple) or not marginals:
            raise TypeError(
                f"marginals must be a list or dict of distributions, got {marginals!r:.200}"
            )
        is_named = isinstance(marginals, Mapping)
        self.given = list(marginals.values() if isinstance(marginals, Mapping) else marginals)
        self.names = list(map(str, marginals)) if is_named else default_names(len(self.given))
        self.marginals: dict[int, Marginal] = {}  # these three by column
        self.constants: dict[int, float] = {}
        self.conditionals: dict[int, Conditional] = {}
        medians: list[float] = []
        for column, given in enumerate(self.given):
            self._add(column, given, medians)
        drawn = [k for k, marginal in self.conditionals.items() if marginal.is_random]
        self.random = sorted([*self.marginals, *drawn])
        self._sources = {column: source for source, column in enumerate(self.random)}
        if not self.random:
            raise ValueError(f"inputs holds only numbers, and nothing random. {FIT_HINT}")

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "_tables"}  # which are built again

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        from rarekit._distributions.table_loop import evaluate

        normals = np.ascontiguousarray(normals, dtype=float)
        if normals.ndim != 2 or normals.shape[1] != len(self.random):
            raise ValueError(
                f"normals must have the shape (n, {len(self.random)}), got {normals.shape}"
            )
        out = np.empty((len(normals), len(self.names)))
        rows = max(_BLOCK // len(self.random), _LEAST_ROWS)
        tables, routes, placings, discrete = self._tables
        n_missed = sum(
            evaluate(normals[i : i + rows], tables, routes, placings, out[i : i + rows])
            for i in range(0, len(normals), rows)
        )
        for source, _, column in (
            routes[np.isnan(out[:, routes[:, 2]]).any(axis=0)].tolist() if n_missed else []
        ):
            where = np.isnan(out[:, column])
            out[where, column] = self.marginals[column].from_normal(normals[where, source])
        for column, marginal in discrete:
            quantiles = marginal.standard_quantiles(normals[:, self._sources[column]])
            out[:, column] = marginal.loc + quantiles
        for column, value in self.constants.items():
            out[:, column] = value
        for column, given in self.conditionals.items() if len(out) else []:
            own = normals[:, self._sources[column]] if given.is_random else None
            out[:, column] = given.from_normal(out, own)
        return out

    @property
    def whole(self) -> list[int]:
        """The columns that are meant as counts."""
        drawn: dict[int, Any] = self.marginals | self.conditionals
        counts = [k for k in self.constants if isinstance(self.given[k], Integral)]
        return sorted(counts + [k for k, marginal in drawn.items() if marginal.is_discrete])

    def to_normals(self, values: np.ndarray) -> np.ndarray:
        """Invert it, with a column for each input: 0 if it has no normal, NaN if impossible."""
        normals = np.zeros(values.shape)
        for column, marginal in self.marginals.items():
            normals[:, column] = marginal.to_normal(values[:, column])
        for column, value in self.constants.items():
            normals[~np.isclose(values[:, column], value, PRINTED, 0), column] = np.nan
        for column, given in self.conditionals.items():
            normals[:, column] = given.to_normal(values, values[:, column])
        return normals

    def scores(self, normals: np.ndarray, minus_gradients: np.ndarray) -> Iterator[Scores]:
        """Yield each input's score functions, as in `scores_of`. NaN marks a missing gradient."""
        inputs = self(normals) if self.conditionals else normals
        for column in range(len(self.names)):
            if (k := self._sources.get(column)) is None:
                yield Scores("", "")
            elif np.isnan(minus_gradients[:, k]).any():
                yield Scores(*["other inputs determine it"] * 2)
            elif column in self.marginals:
                yield self.marginals[column].scores(normals[:, k], minus_gradients[:, k])
            else:
                yield self.conditionals[column].scores(inputs, normals[:, k], minus_gradients[:, k])

    def described(self) -> Iterator[tuple[str, str, float, float]]:
        for column, name in enumerate(self.names):
            if column in self.marginals:
                yield name, self.marginals[column].words, *self.marginals[column].moments
            elif column in self.constants:
                yield name, "constant", self.constants[column], 0.0
            else:
                yield name, self.conditionals[column].words, math.nan, math.nan

    def _add(self, column: int, given: Any, medians: list[float]) -> None:
        name = self.names[column]
        if isinstance(given, Real) or getattr(given, "shape", None) == ():
            if not math.isfinite(given):
                raise ValueError(f"the input {name!r} must be finite, got {given!r}")
            self.constants[column] = float(given)
        elif callable(given) and not is_distribution(given) and not isinstance(given, type):
            medians += [self._median(k) for k in range(len(medians), column)]
            marginal = self.conditionals[column] = Conditional(
                given, name, self.names, np.array(medians)
            )
            rows = np.tile(medians, (2, 1))
            values = marginal.from_normal(rows, np.zeros(2) if marginal.is_random else None)
            medians.append(float(np.ravel(values)[0]))
            if not math.isfinite(medians[-1]):
                raise ValueError(
                    f"the distribution of {name!r} is undefined at the earlier inputs' medians"
                )
        elif isinstance(given, list | tuple) or hasattr(given, "__array__"):
            raise TypeError(f"the input {name!r} is data, and no distribution. {FIT_HINT}")
        else:
            self.marginals[column] = Marginal(given, f"the input {name!r}")

    def _median(self, column: int) -> float:
        if column in self.constants:
            return self.constants[column]
        return float(self.marginals[column].from_normal(np.zeros(1))[0])

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[tuple[int, Marginal]]]:
        """Return the continuous marginals' tables, routes, shifts and scales; and the others."""
        smooth = {k: own for k, own in self.marginals.items() if not own.is_discrete}
        shapes = dict.fromkeys(marginal.shape for marginal in smooth.values())
        places = {shape: k for k, shape in enumerate(shapes)}
        tables = np.array([shape.table for shape in places]) if places else np.empty((1, 0, 0))
        routes = [(self._sources[k], places[marginal.shape], k) for k, marginal in smooth.items()]
        placings = np.reshape([(own.loc, own.scale) for own in smooth.values()], (-1, 2))
        discrete = [(k, own) for k, own in self.marginals.items() if own.is_discrete]
        return tables, np.array(routes, np.int64).reshape(-1, 3), placings, discrete
