"""Inputs given by SciPy distributions."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import linalg, stats

from rarekit._isolation import single_thread
from rarekit._laws.columns import Columns
from rarekit._laws.correlation import checked_correlation, cholesky, from_pearson
from rarekit._laws.inputs import NormalInputs, default_names
from rarekit._laws.law import Law, is_distribution

_MULTIVARIATE_NORMAL = type(stats.multivariate_normal())


class GaussianCopula(NormalInputs):
    """Inputs with given marginal laws, joined by a Gaussian copula.

    Parameters
    ----------
    marginals : list or dict of SciPy distributions
        Frozen or new style, continuous or discrete. A dict's keys name the inputs.
    correlation : array-like of shape (d, d), optional
        The copula's own correlation: that of the normals behind the inputs. A number will do for
        two inputs. By default the inputs are independent. For the correlation of the inputs
        themselves, use `from_pearson` or `from_spearman`.

    Examples
    --------
    >>> import rarekit as rk
    >>> loads = {"wind": rk.gumbel(10, 3), "snow": rk.lognormal(5, 2)}
    >>> round(float(rk.GaussianCopula.from_spearman(loads, 0.5).correlation[0, 1]), 4)
    0.5176
    """

    def __init__(self, marginals: Any, correlation: Any = None) -> None:
        if not isinstance(marginals, Mapping | list | tuple) or not marginals:
            raise TypeError(f"marginals must be a list or dict of distributions, got {marginals!r}")
        is_named = isinstance(marginals, Mapping)
        self.marginals = list(marginals.values() if isinstance(marginals, Mapping) else marginals)
        self.dim = len(self.marginals)
        self._names = list(map(str, marginals)) if is_named else default_names(self.dim)
        pairs = zip(self.marginals, self._names, strict=True)
        self._columns = Columns([Law(given, f"the input {name!r}") for given, name in pairs])
        if correlation is not None:
            correlation = checked_correlation("correlation", correlation, self._names)
        self._correlate(correlation)

    @classmethod
    def from_pearson(cls, marginals: Any, pearson: Any) -> Self:
        """Return the copula under which the inputs have this linear correlation."""
        inputs = cls(marginals)
        matrix = checked_correlation("the Pearson correlation", pearson, inputs.names)
        inputs._correlate(from_pearson(matrix, inputs._columns))
        return inputs

    @classmethod
    def from_spearman(cls, marginals: Any, spearman: Any) -> Self:
        """Return the copula under which continuous inputs have this rank correlation."""
        inputs = cls(marginals)
        matrix = checked_correlation("the Spearman correlation", spearman, inputs.names)
        for law, row in zip(inputs._columns.laws, matrix, strict=True):
            if law.is_discrete and np.count_nonzero(row) > 1:
                raise ValueError(
                    f"a Spearman correlation needs continuous inputs, unlike {law.name}"
                )
        inputs._correlate(np.where(np.eye(inputs.dim), 1.0, 2 * np.sin(np.pi / 6 * matrix)))
        return inputs

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        return self._columns(self._marginal_normals(normals))

    def __repr__(self) -> str:
        shown = [f"{self._names[k]}: {law.family}" for k, law in enumerate(self._columns.laws[:6])]
        return f"<GaussianCopula {', '.join(shown)}{', ...' * (self.dim > 6)}>"

    @property
    def _discrete_columns(self) -> list[int]:
        return [column for column, _ in self._columns.discrete]

    def _correlate(self, correlation: np.ndarray | None) -> None:
        self.correlation = correlation
        name = "the copula's correlation"
        self._factor = None if correlation is None else cholesky(name, correlation)

    def _to_normal(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self._columns.laws, values.T, strict=True)
        normals = np.array([law.to_normal(column) for law, column in pairs])
        if self._factor is not None and not np.isnan(normals).any():
            normals = linalg.solve_triangular(self._factor, normals, lower=True)
        return np.ascontiguousarray(normals.T)

    def _marginal_normals(self, normals: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return normals
        with single_thread():
            return normals @ self._factor.T


def as_inputs(inputs: Any) -> Any:
    """Return what the user gave as an object with `sample(n, rng)`."""
    if isinstance(inputs, _MULTIVARIATE_NORMAL):
        cholesky("the covariance of inputs", inputs.cov)
        deviations = np.sqrt(inputs.cov.diagonal())
        marginals = [stats.norm(*pair) for pair in zip(inputs.mean, deviations, strict=True)]
        return GaussianCopula(marginals, inputs.cov / np.outer(deviations, deviations))
    if is_distribution(inputs):
        return GaussianCopula([inputs])
    if isinstance(inputs, Mapping | list | tuple) and inputs:
        return GaussianCopula(inputs)
    if isinstance(inputs, type) or not callable(getattr(inputs, "sample", None)):
        raise TypeError(
            "inputs must be StandardNormal(d), Bernoulli(p), a list or dict of SciPy "
            "distributions, a GaussianCopula, a multivariate normal, or an object with a method "
            f"sample(n, rng); got {inputs!r:.200}"
        )
    return inputs
