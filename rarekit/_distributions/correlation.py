"""The correlation of a Gaussian copula, from that of its inputs."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize, stats

from rarekit._distributions.grid import REACH
from rarekit._distributions.inputs import default_names
from rarekit._distributions.marginal import Marginal
from rarekit._isolation import single_thread
from rarekit.validation import check_array

_N_TERMS = 150  # of the series; discrete inputs make it converge slowly
_ROUNDING = 1e-8  # of the largest eigenvalue, by which the least may be negative
_NO_VARIANCE = 1e-13  # of it, below which a direction takes no normal
_GRID = np.linspace(-REACH, REACH, 16_001)[1:-1]  # fine enough for the steps of discrete inputs


def checked_correlation(name: str, given: Any, names: Sequence[str]) -> np.ndarray:
    """Return a symmetric matrix with a unit diagonal; a DataFrame's labels set its order."""
    if hasattr(given, "columns"):
        given = _by_labels(name, given, list(names))
    matrix, dim = check_array(name, given), len(names)
    if matrix.ndim == 0 and dim == 2:
        matrix = np.where(np.eye(2), 1.0, matrix)
    if matrix.shape != (dim, dim):
        raise ValueError(f"{name} must have the shape {(dim, dim)}, got {matrix.shape}")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError(f"{name} must be a symmetric correlation matrix with 1 on its diagonal")
    factor_of(name, matrix)
    return (matrix + matrix.T) / 2


def _by_labels(name: str, frame: Any, names: list[str]) -> np.ndarray:
    """An axis that counts from 0 follows the other one, and unnamed inputs follow the columns."""
    rows, columns = (
        [str(label) for label in getattr(frame, axis, [])] for axis in ("index", "columns")
    )
    counting = [str(k) for k in range(len(columns))]
    rows, columns = (
        (columns if rows in (counting, []) else rows),
        (rows or columns if columns == counting else columns),
    )
    if len(columns) != len(names) or len(rows) != len(names):
        return np.asarray(frame)
    if set(names) != set(columns):
        if sorted(columns) == sorted(counting):
            names = counting
        elif names == default_names(len(names)) and not set(names) & set(columns):
            names = columns
    for axis, labels in ("column", columns), ("row", rows):
        if len(set(labels)) < len(labels):
            raise ValueError(f"{name} has two {axis}s with one label, among {labels}")
        for missing in [label for label in names if label not in labels][:1]:
            strays = [label for label in labels if label not in names]
            raise ValueError(f"{name} has no {axis} {missing!r} for that input, but has {strays}")
    return np.asarray(frame)[np.ix_([*map(rows.index, names)], [*map(columns.index, names)])]


def factor_of(name: str, matrix: np.ndarray) -> np.ndarray:
    """Return F with F Fᵀ = `matrix`: Cholesky's, or a column for each direction that varies."""
    with single_thread():
        with contextlib.suppress(np.linalg.LinAlgError):
            if (factor := np.linalg.cholesky(matrix)).diagonal().min() ** 2 > _NO_VARIANCE:
                return factor
        values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * values[-1]:
        raise ValueError(f"{name} is not positive definite: it has the eigenvalue {values[0]:.3g}")
    kept = np.flatnonzero(values > _NO_VARIANCE * values[-1])[::-1]
    factor = vectors[:, kept] * np.sqrt(values[kept])
    sums = np.exp(-np.arange(len(matrix)) / len(matrix)) @ factor
    factor *= np.where(sums < 0, -1, 1)  # so that the signs are the same on any machine
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def from_pearson(pearson: np.ndarray, marginals: list[Any]) -> np.ndarray:
    """Solve Nataf's equation for each pair of inputs, for the correlation of their normals.

    By Mehler's formula, the inputs' correlation is a power series in that unknown.
    """
    hermite = np.empty((_N_TERMS + 1, len(_GRID)))  # normalised, times the normal weights
    hermite[0] = stats.norm.pdf(_GRID) * (_GRID[1] - _GRID[0])
    hermite[1] = _GRID * hermite[0]
    for k in range(2, _N_TERMS + 1):
        hermite[k] = (_GRID * hermite[k - 1] - (k - 1) ** 0.5 * hermite[k - 2]) / k**0.5
    values = [
        marginal.scale * marginal.standard_quantiles(_GRID)
        if isinstance(marginal, Marginal)
        else 0 * _GRID
        for marginal in marginals
    ]
    terms = hermite @ np.transpose(values)
    terms[0] = 0
    result = np.eye(len(marginals))
    for i, j in itertools.combinations(range(len(marginals)), 2):
        if pearson[i, j] == 0:
            continue
        pair = f"{marginals[i].name} and {marginals[j].name}"
        if not (isinstance(marginals[i], Marginal) and isinstance(marginals[j], Marginal)):
            raise ValueError(
                f"the Pearson correlation of {pair} needs inputs that are not conditional"
            )
        spread = marginals[i].moments[1] * marginals[j].moments[1]
        if not 0 < spread < np.inf:
            raise ValueError(f"the Pearson correlation of {pair} needs finite, positive variances")
        series = terms[:, i] * terms[:, j] / spread
        least, most = polynomial.polyval([-1, 1], series)
        if not least < pearson[i, j] < most:
            raise ValueError(
                f"the Pearson correlation of {pair} must lie in ({least:.4g}, {most:.4g}) for "
                f"these marginals, got {pearson[i, j]:g}"
            )
        series[0] = -pearson[i, j]
        result[i, j] = result[j, i] = optimize.brentq(polynomial.polyval, -1, 1, args=(series,))
    return result
