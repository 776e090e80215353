"""An input whose distribution depends on earlier inputs, taken for a whole batch at once."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from rarekit._distributions.batched import BatchedDistribution
from rarekit._distributions.inputs import NO_DENSITY, Scores
from rarekit._distributions.marginal import (
    PRINTED,
    Marginal,
    is_discrete_distribution,
    is_distribution,
    parameters_of,
    warn_unresolved,
)
from rarekit._distributions.scores import scores_of
from rarekit._distributions.shape import moments_of, quietly
from rarekit._exceptions import suggest

_N_TRIED = 3  # rows, on which the function is first called


class Conditional:
    """One step of a Rosenblatt transformation: x = F⁻¹(Φ(z) | earlier inputs).

    The user's function returns a SciPy distribution; or numbers, which take no normal of their own.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, names: Sequence[str], medians: np.ndarray
    ) -> None:
        self.name, self._function = f"the input {name!r}", function
        self._parents = _parents_of(function, name, names)
        try:
            with np.errstate(all="ignore"):
                found = self._call(np.tile(medians, (_N_TRIED, 1)))
        except ValueError as error:
            raise ValueError(
                f"{error} It gets an array for each earlier input, so write it with NumPy's "
                "functions, as in np.log(height) or np.where(height > 3, 0.2, 0.1)."
            ) from error.__cause__
        self.is_random, given = is_distribution(found), ", ".join(self._parents)
        if not self.is_random and (
            np.asarray(found).dtype.kind not in "fiub" or np.shape(found) not in ((), (_N_TRIED,))
        ):
            raise TypeError(
                f"{self.name} must return a SciPy distribution or numbers, got {found!r:.200}"
            )
        self.family = getattr(getattr(found, "dist", None), "name", type(found).__name__)
        self.is_discrete = is_discrete_distribution(found)
        self.words = f"{self.family}, given {given}" if self.is_random else f"a function of {given}"
        self._shared: tuple[Any, Any] = None, None  # the last shape's parameters, and its marginal

    def from_normal(self, inputs: np.ndarray, normals: np.ndarray | None) -> np.ndarray:
        """NaN marks a row for which the distribution has invalid parameters."""
        with np.errstate(all="ignore"):
            found = self._call(inputs)
            return found if normals is None else self._quantiles(found, normals)

    def to_normal(self, inputs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Invert `from_normal`: NaN for an impossible value, and 0 if the input is not random."""
        if not self.is_random:
            return np.where(self._are_derived(inputs, values), 0.0, np.nan)
        with quietly():
            rows = BatchedDistribution(distribution := self._call(inputs), len(values))
            below, above = (rows.log_tail(values, upper) for upper in (False, True))
            if self.is_discrete:
                half = distribution.logpmf(values) - np.log(2)
                below, above = (
                    np.logaddexp(rows.log_tail(values - 1, False), half),
                    np.logaddexp(above, half),
                )
                below[half == -np.inf] = above[half == -np.inf] = np.nan
            normals = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        return np.where(np.isfinite(normals), normals, np.nan)

    def scores(
        self, inputs: np.ndarray, normals: np.ndarray, minus_gradients: np.ndarray
    ) -> Scores:
        if self.is_discrete:
            return NO_DENSITY
        with quietly():
            distribution = self._call(inputs)
            support, moments = distribution.support(), moments_of(distribution)
        return scores_of(
            lambda z: self._quantiles(distribution, z), normals, minus_gradients, support, moments
        )

    def _are_derived(self, inputs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Whether the function gives these values, if they and its inputs were rounded."""
        expected = np.asarray(self.from_normal(inputs, None), float)
        slack = PRINTED * np.abs(values)
        for column in self._parents.values():
            nudged = inputs * (1 + PRINTED * (np.arange(inputs.shape[1]) == column))
            slack = slack + np.nan_to_num(np.abs(self.from_normal(nudged, None) - expected))
        return np.abs(values - expected) <= slack

    def _call(self, inputs: np.ndarray) -> Any:
        try:
            return self._function(
                **{name: inputs[:, k].copy() for name, k in self._parents.items()}
            )
        except Exception as error:
            raise ValueError(f"{self.name} raised {type(error).__name__}: {error}.") from error

    def _quantiles(self, distribution: Any, normals: np.ndarray) -> np.ndarray:
        if hasattr(distribution, "kwds"):
            shapes = parameters_of(distribution)
            loc, scale = np.asarray(shapes.pop("loc", 0.0)), np.asarray(shapes.pop("scale", 1.0))
            scale = np.where(scale > 0, scale, np.nan)
            if type(distribution.dist) is type(stats.lognorm):  # the usual one has a plain formula
                return loc + scale * np.exp(
                    np.where(np.greater(shapes["s"], 0), shapes["s"], np.nan) * normals
                )
            if not any(map(np.ndim, shapes.values())):
                marginal = self._shape(distribution.dist, shapes)
                return loc + scale * marginal.standard_quantiles(normals)
        values, is_doubtful = np.empty(len(normals)), np.zeros(len(normals), bool)
        with quietly():
            rows = BatchedDistribution(distribution, len(normals))
            if rows.is_slow:
                raise ValueError(
                    f"{self.name} ({self.family}) has no quantile function in SciPy, so only its "
                    "loc and scale can depend on other inputs"
                )
            for upper in False, True:
                side = np.flatnonzero((normals > 0) == upper)
                log_q = special.log_ndtr(-np.abs(normals[side]))
                values[side], is_doubtful[side] = rows.take(side).quantiles(
                    log_q, upper, self.is_discrete
                )
        warn_unresolved(normals[is_doubtful], self.name, self.family)
        return values

    def _shape(self, family: Any, shapes: dict[str, Any]) -> Marginal:
        key, marginal = self._shared
        if key != (own := (type(family), family.name, shapes)):
            self._shared = own, (marginal := Marginal(family(**shapes), self.name))
        return marginal


def _parents_of(function: Callable[..., Any], name: str, names: Sequence[str]) -> dict[str, int]:
    parents, place = {}, names.index(name)
    for parameter in inspect.signature(function).parameters.values():
        word, is_required = parameter.name, parameter.default is parameter.empty
        if word in names[:place]:
            parents[word] = names.index(word)
        elif word in names and is_required:
            order = f"Put it first: {{{word!r}: ..., {name!r}: lambda {word}: ...}}"
            raise ValueError(
                f"the input {name!r} depends on "
                + ("itself" if word == name else f"{word!r}, which comes later. {order}")
            )
        elif is_required and parameter.kind not in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        ):
            raise ValueError(
                f"the distribution of {name!r} takes {word!r}, which is no input"
                f"{suggest(word, names)}; the earlier ones are {list(names[:place])}"
            )
    return parents
