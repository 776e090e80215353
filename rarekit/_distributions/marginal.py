"""One interface to SciPy's frozen and new-style distributions: a shape, shifted and scaled."""

import contextlib
import functools
import math
import re
import warnings
from typing import Any

import numpy as np
from scipy import stats

from rarekit._distributions.continuous import ContinuousShape
from rarekit._distributions.discrete import DiscreteShape
from rarekit._distributions.inputs import NO_DENSITY, Scores
from rarekit._distributions.pickling import keep_normals_whole
from rarekit._distributions.scores import scores_of
from rarekit._distributions.shape import ROUNDING, Shape, quietly
from rarekit._exceptions import EstimateWarning

_FAMILIES = stats.rv_continuous | stats.rv_discrete
_N_KEPT_SHAPES = 64  # each with a table of up to a few megabytes
PRINTED = 1e-5  # the relative error of a value that was written with six digits, twice over
_MOST_OUTSIDE = 0.01  # of its scale, by which that rounding may take a value out of its support

keep_normals_whole()  # on import, which every kind of problem brings about


def is_distribution(candidate: Any) -> bool:
    return any(hasattr(candidate, name) for name in ("ppf", "iccdf"))


class Marginal:
    """The distribution of one input, as `loc + scale × shape`, with its map x = F⁻¹(Φ(z)).

    The shift and scale are applied here, since SciPy's own shift rounds, which moves atoms off
    their grid and blurs a narrow distribution.
    """

    def __init__(self, given: Any, name: str) -> None:
        if isinstance(given, _FAMILIES) and not given.shapes:
            given = given()
        if not is_distribution(given) or isinstance(given, type | _FAMILIES):
            raise TypeError(
                f"{name} must be a SciPy distribution with its parameters, got {given!r}"
            )
        self.given, self.name = given, name
        try:
            with quietly():
                self.shape, self.loc, self.scale = _parts_of(given)
        except ValueError as error:
            raise ValueError(f"{name} ({self.family}) {error}") from None
        self.is_discrete = isinstance(self.shape, DiscreteShape)

    @property
    def family(self) -> str:
        return self.given.dist.name if hasattr(self.given, "dist") else type(self.given).__name__

    @property
    def words(self) -> str:
        if not isinstance(getattr(self.given, "dist", None), _FAMILIES):
            return " ".join(re.sub(r"np\.\w+\((.*?)\)", r"\1", str(self.given)).split())[:200]
        shown = [f"{key}={_brief(value)}" for key, value in parameters_of(self.given).items()]
        return f"{self.family}({', '.join(shown)})"

    @property
    def moments(self) -> tuple[float, float]:
        mean, std = self.shape.moments
        return self.loc + self.scale * mean, self.scale * std

    def scores(self, normals: np.ndarray, minus_gradients: np.ndarray) -> Scores:
        """Return the score functions, taken on the shape, where a large shift costs no digits."""
        if self.is_discrete:
            return NO_DENSITY
        found = scores_of(
            self.standard_quantiles,
            normals,
            minus_gradients,
            self.shape.support,
            self.shape.moments,
        )
        return Scores(*(part if isinstance(part, str) else part / self.scale for part in found))

    def standard_quantiles(self, normals: np.ndarray) -> np.ndarray:
        """Return the shape's quantiles at these normals, from its table where that serves."""
        values = self.shape.tabulated(normals)
        if (missed := np.isnan(values)).any():
            values[missed] = self._exact(normals[missed])
        return values

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        """Return the quantiles at the same probabilities as `normals`, without a table."""
        with np.errstate(over="ignore"):
            return self.loc + self.scale * self._exact(normals)

    def _exact(self, normals: np.ndarray) -> np.ndarray:
        with quietly():
            values, is_doubtful = self.shape.from_normal(normals)
        warn_unresolved(normals[is_doubtful], self.name, self.family)
        return values

    def to_normal(self, values: np.ndarray) -> np.ndarray:
        """Invert `from_normal`, to the middle of an atom; NaN for a value that is impossible."""
        with quietly():
            own, ends = (values - self.loc) / self.scale, self.shape.support
            slack = ROUNDING * np.spacing(np.abs(values) + abs(self.loc)) / self.scale
            slack += np.minimum(PRINTED * np.abs(values) / self.scale, _MOST_OUTSIDE)
            return self.shape.to_normal(
                np.where(np.abs(own - own.clip(*ends)) <= slack, own.clip(*ends), own)
            )


def warn_unresolved(normals: np.ndarray, name: str, family: str) -> None:
    for is_upper in set((normals > 0).tolist()):
        warnings.warn(
            f"SciPy can't resolve the {('lower', 'upper')[is_upper]} tail of {name} ({family}) as "
            "far as this run went, so the estimate may be wrong.",
            EstimateWarning,
            stacklevel=2,
        )


def parameters_of(frozen: Any) -> dict[str, Any]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args, strict=False)) | frozen.kwds


def _brief(value: Any) -> str:
    return "..." if np.ndim(value) else f"{value:.5g}"


def _parts_of(given: Any) -> tuple[Shape, float, float]:
    family: Any = getattr(given, "dist", None)
    if not hasattr(given, "kwds") or not issubclass(type(family), _FAMILIES):
        return _shape_of(given), 0.0, 1.0
    parameters = parameters_of(given)
    loc, scale = parameters.pop("loc", 0.0), parameters.pop("scale", 1.0)
    if np.ndim(loc) or np.ndim(scale) or not (math.isfinite(loc) and 0 < scale < math.inf):
        raise ValueError("must be one distribution with valid scalar parameters")
    listed: Any = getattr(stats, family.name, None)
    if type(listed) is type(family) and (listed.a, listed.b) == (family.a, family.b):
        with contextlib.suppress(TypeError):  # a parameter that is an array
            return _shared_shape(family.name, **parameters), float(loc), float(scale)
    return _shape_of(family(**parameters)), float(loc), float(scale)


@functools.lru_cache(_N_KEPT_SHAPES)
def _shared_shape(name: str, /, **parameters: Any) -> Shape:
    """One of SciPy's own families. Its von Mises density is periodic; we take one turn."""
    return _shape_of(getattr(stats, name + "_line" * (name == "vonmises"))(**parameters))


def is_discrete_distribution(given: Any) -> bool:
    kinds = {kind.__name__ for kind in type(getattr(given, "dist", given)).__mro__}
    return bool(kinds & {"rv_discrete", "DiscreteDistribution"})


def _shape_of(given: Any) -> Shape:
    return DiscreteShape(given) if is_discrete_distribution(given) else ContinuousShape(given)
