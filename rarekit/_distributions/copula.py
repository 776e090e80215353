"""Inputs with given marginals, joined by a Gaussian or a Student copula."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy import linalg, special, stats

from rarekit._distributions.columns import Columns
from rarekit._distributions.correlation import checked_correlation, factor_of, from_pearson
from rarekit._distributions.inputs import _CHAIN_STEP, NormalInputs, Scores
from rarekit._distributions.marginal import Marginal
from rarekit._isolation import single_thread
from rarekit._numerics import TINY
from rarekit.validation import check_number

_N_SHOWN = 6  # inputs in a repr
_OFF_SUPPORT = 1e-4  # standard deviations from where a singular correlation lets the normals lie
_WEAKEST = 1e-5  # relative spread of a direction, below which inverting it only magnifies rounding
_FARTHEST = 38.0  # standard deviations, past which a tail underflows


class _Copula(NormalInputs):
    """What copulas share: independent normals are correlated, and then mapped to the marginals."""

    def __init__(self, marginals: Any, correlation: Any) -> None:
        self._columns = Columns(marginals)
        self.marginals, self._is_partial = self._columns.given, bool(self._columns.conditionals)
        self._correlate(None if correlation is None else self._checked("correlation", correlation))

    @property
    def names(self) -> list[str]:
        return list(self._columns.names)

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        return self._columns(self._joined(normals))

    def __repr__(self) -> str:
        drawn: dict[int, Any] = self._columns.marginals | self._columns.conditionals
        pairs = enumerate(self._columns.names[:_N_SHOWN])
        shown = [f"{name}: {drawn[k].family if k in drawn else 'constant'}" for k, name in pairs]
        more = ", ..." * (len(self.marginals) > len(shown))
        return f"<{type(self).__name__} {', '.join(shown)}{more}>"

    @property
    def _discrete_columns(self) -> list[int]:
        return self._columns.whole

    @property
    def _state_names(self) -> list[str]:
        if self._rank < len(self._columns.random):
            return [f"component {k}" for k in range(self._rank)]
        return [self._columns.names[column] for column in self._columns.random]

    def _checked(self, name: str, given: Any) -> np.ndarray:
        """Return the matrix of the random inputs. It may be given for the others too."""
        names, random = self._columns.names, self._columns.random
        if np.ndim(given) == 2 and len(given) == len(names):
            return checked_correlation(name, given, names)[np.ix_(random, random)]
        return checked_correlation(name, given, [names[column] for column in random])

    def _correlate(self, correlation: np.ndarray | None) -> None:
        self.correlation, name = correlation, "the copula's correlation"
        self._factor = None if correlation is None else factor_of(name, correlation)
        self.dim = self._rank = (
            len(self._columns.random) if self._factor is None else self._factor.shape[1]
        )

    def _correlated(self, normals: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return normals
        with single_thread():
            return normals @ self._factor.T

    def _decorrelated(self, correlated: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return correlated
        is_singular = self._rank < len(self._factor)
        normals = correlated @ linalg.pinv(self._factor, rtol=_WEAKEST * is_singular).T
        gaps = np.abs(self._correlated(normals) - correlated) / (1 + np.abs(correlated))
        return np.where((gaps < _OFF_SUPPORT).all(axis=1, keepdims=True), normals, np.nan)

    def _precise(self, normals: np.ndarray) -> np.ndarray:
        """Return the correlated normals times their precision; NaN for one that others fix."""
        if self._factor is None:
            return normals
        inverse = linalg.pinv(self._factor, rtol=0)
        is_free = np.einsum("ij,ji->i", self._factor, inverse) > 1 - 1e-9
        return np.where(is_free, normals @ inverse, np.nan)

    def _joined(self, normals: np.ndarray) -> np.ndarray:
        """Return the normal of each random input."""
        return self._correlated(normals)

    def _split(self, joined: np.ndarray) -> np.ndarray:
        """Invert `_joined`."""
        return self._decorrelated(joined)

    def _minus_gradients(self, normals: np.ndarray) -> np.ndarray:
        """Return minus the gradient of the log density of `_joined(normals)`."""
        return self._precise(normals)

    def _to_normal(self, values: np.ndarray) -> np.ndarray:
        normals = self._columns.to_normals(values)
        states = self._split(np.nan_to_num(normals[:, self._columns.random]))
        return np.where(np.isnan(normals).any(axis=1, keepdims=True), np.nan, states)

    def _impossible_column(self, row: np.ndarray) -> int | None:
        return next(
            iter(np.flatnonzero(np.isnan(self._columns.to_normals(row[None]))).tolist()), None
        )

    def _marginal_normals(self, normals: np.ndarray) -> np.ndarray:
        out = np.full((len(normals), len(self.marginals)), np.nan)
        out[:, self._columns.random] = self._joined(normals)
        return out

    def _own_columns(self) -> list[int]:
        return self._columns.random if self.dim == self._rank == len(self._columns.random) else []

    def _scores(self, states: np.ndarray) -> Iterator[Scores]:
        return self._columns.scores(self._joined(states), self._minus_gradients(states))

    def _described(self) -> list[tuple[str, str, float, float]]:
        return list(self._columns.described())

    def _correlation_in_words(self) -> str:
        if self.correlation is None or len(self.correlation) < 2:
            return "no correlation"
        others = self.correlation[np.triu_indices(len(self.correlation), 1)]
        low, high = f"{others.min():.3g}", f"{others.max():.3g}"
        span = f"the correlation {low}" if low == high else f"correlations from {low} to {high}"
        return span + f", of rank {self._rank}" * (self._rank < len(self.correlation))


class GaussianCopula(_Copula):
    """Inputs with given marginals, joined by a Gaussian copula: the Nataf model.

    Independent standard normals u become the inputs x_i = F_i⁻¹(Φ((L u)_i)), where F_i is a
    marginal distribution function and L Lᵀ is the copula's correlation. This is the inverse Nataf
    transformation.

    Parameters
    ----------
    marginals : list or dict
        Of SciPy distributions: frozen or new style, continuous or discrete. A dict's keys name the
        inputs. A number is a constant, and a function of earlier inputs, by their names, returns
        the distribution given those.
    correlation : array-like of shape (d, d), optional
        The copula's own correlation: that of the normals behind the inputs. It may be singular. A
        number will do for two inputs. By default the inputs are independent. For the correlation
        of the inputs themselves, use `from_pearson` or `from_spearman`.

    Attributes
    ----------
    dim : int
        The number of independent normals.
    correlation : ndarray of shape (d, d) or None
        The copula's own correlation, among the inputs that are random.

    See Also
    --------
    StudentCopula : A copula with tail dependence.
    FromNormals : Any other function of standard normals.

    References
    ----------
    .. [1] The mistral package, "UtoX" and "ModifCorrMatrix", on the Nataf transformation,
       https://rdrr.io/cran/mistral/man/UtoX.html.

    Examples
    --------
    >>> import rarekit as rk
    >>> loads = {"wind": rk.gumbel(10, 3), "snow": rk.lognormal(5, 2)}
    >>> round(float(rk.GaussianCopula.from_spearman(loads, 0.5).correlation[0, 1]), 4)
    0.5176
    """

    def __init__(self, marginals: Any, correlation: Any = None) -> None:
        super().__init__(marginals, correlation)

    @classmethod
    def from_pearson(cls, marginals: Any, pearson: Any) -> Self:
        """Return the copula under which the inputs have a given linear correlation.

        This solves Nataf's integral equation for each pair of inputs.

        Parameters
        ----------
        marginals : list or dict
            As for the class. Those that are correlated need finite variances, and can't be
            conditional.
        pearson : array-like of shape (d, d)
            The correlation of the inputs themselves. A number will do for two inputs.

        Returns
        -------
        GaussianCopula
            The inputs.
        """
        inputs = cls(marginals)
        matrix = inputs._checked("the Pearson correlation", pearson)
        inputs._correlate(from_pearson(matrix, inputs._random_marginals))
        return inputs

    @classmethod
    def from_spearman(cls, marginals: Any, spearman: Any) -> Self:
        """Return the copula under which continuous inputs have a given rank correlation.

        For the rank correlation r, the copula's own is 2 sin(π r / 6).

        Parameters
        ----------
        marginals : list or dict
            As for the class.
        spearman : array-like of shape (d, d)
            The rank correlation. A number will do for two inputs.

        Returns
        -------
        GaussianCopula
            The inputs.
        """
        inputs = cls(marginals)
        matrix = inputs._checked("the Spearman correlation", spearman)
        for marginal, row in zip(inputs._random_marginals, matrix, strict=True):
            is_continuous = isinstance(marginal, Marginal) and not marginal.is_discrete
            if not is_continuous and np.count_nonzero(row) > 1:
                raise ValueError(
                    f"a Spearman correlation needs continuous inputs that are not conditional, "
                    f"unlike {marginal.name}"
                )
        inputs._correlate(np.where(np.eye(len(matrix)), 1.0, 2 * np.sin(np.pi / 6 * matrix)))
        return inputs

    def _marginal_shapes(self) -> dict[int, Any]:
        marginals = enumerate(self._random_marginals if self.correlation is None else [])
        return {k: marginal.shape for k, marginal in marginals if isinstance(marginal, Marginal)}

    def _chain(self, normals: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """An input that is not conditional follows one normal, so all are stepped at once."""
        if self._columns.conditionals:
            return super()._chain(normals, gradients)
        joined = self._joined(normals)
        ahead, behind = np.split(
            self._columns(np.r_[joined + _CHAIN_STEP, joined - _CHAIN_STEP]), 2
        )
        chained = (ahead - behind) * gradients / (2 * _CHAIN_STEP)
        if self._columns.constants:
            chained = chained[:, self._columns.random]
        if self._factor is None:
            return chained
        with single_thread():
            return chained @ self._factor

    @property
    def _random_marginals(self) -> list[Any]:
        marginals = self._columns.marginals | self._columns.conditionals
        return [marginals[column] for column in self._columns.random]

    def _dependence(self) -> str:
        if self.correlation is not None:
            return f"A Gaussian copula joins the inputs, with {self._correlation_in_words()}."
        return f"The inputs are independent{', but for the conditional ones' * self._is_partial}."


class StudentCopula(_Copula):
    """Inputs with given marginals, joined by a Student copula, under which extremes coincide.

    The inputs are x_i = F_i⁻¹(T((L u)_i √(df / w))), where T is Student's distribution function, L
    Lᵀ is the correlation, and w is chi-square with `df` degrees of freedom. So it takes one normal
    more than a Gaussian copula: the last, which gives w.

    Parameters
    ----------
    marginals : list or dict
        As for `GaussianCopula`.
    correlation : array-like of shape (d, d), or None
        The copula's own; from Kendall's τ it is sin(π τ / 2). A number will do for two inputs.
    df : float
        The degrees of freedom. The fewer, the more often extremes come together.

    Attributes
    ----------
    dim : int
        The number of independent normals.

    See Also
    --------
    GaussianCopula : The limit of many degrees of freedom.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.StudentCopula({"wind": rk.gumbel(10, 3), "snow": rk.lognormal(5, 2)}, 0.5, df=4)
    <StudentCopula wind: gumbel_r, snow: lognorm>
    """

    def __init__(self, marginals: Any, correlation: Any, df: float) -> None:
        self.df = check_number("df", df, 0)
        super().__init__(marginals, correlation)
        self.dim, self._mixing = self._rank + 1, Marginal(stats.chi2(self.df), "the copula's scale")
        self._student = Marginal(stats.t(self.df), "the copula")

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        marginals = self._columns.marginals.values()
        if len(marginals) < len(self.marginals) or any(
            marginal.shape is not self._student.shape for marginal in marginals
        ):
            return super().from_normal(normals)
        locs, scales = np.transpose([(own.loc, own.scale) for own in marginals])  # a multivariate t
        return locs + scales * self._students(normals)

    @property
    def _state_names(self) -> list[str]:
        return [*super()._state_names, "common scale"]

    def _scales(self, normals: np.ndarray) -> np.ndarray:
        if normals.ndim != 2 or normals.shape[1] != self.dim:
            raise ValueError(f"normals must have the shape (n, {self.dim}), got {normals.shape}")
        squares = self._mixing.standard_quantiles(-normals[:, -1]).clip(TINY)
        return np.sqrt(self.df / squares)[:, None]

    def _students(self, normals: np.ndarray) -> np.ndarray:
        normals = np.asarray(normals, dtype=float)
        return self._scales(normals) * self._correlated(normals[:, :-1])

    def _joined(self, normals: np.ndarray) -> np.ndarray:
        t = self._students(normals)
        return np.copysign(special.ndtri(special.stdtr(self.df, -np.abs(t))).clip(-_FARTHEST), t)

    def _split(self, joined: np.ndarray) -> np.ndarray:
        """Any scale gives these inputs; take its mean given them."""
        t = self._student.standard_quantiles(joined.ravel()).reshape(joined.shape)
        scaled = self._decorrelated(t)
        squares = (self.df + self._rank) / (1 + (scaled**2).sum(axis=1) / self.df)
        return np.c_[scaled * np.sqrt(squares / self.df)[:, None], -self._mixing.to_normal(squares)]

    def _minus_gradients(self, normals: np.ndarray) -> np.ndarray:
        df, t, joined = self.df, self._students(normals), self._joined(normals)
        scaled = self._scales(normals) * normals[:, :-1]
        weights = (df + self._rank) / (df + (scaled**2).sum(axis=1, keepdims=True))
        log_densities = (
            -special.betaln(df / 2, 0.5) - (math.log(df) + (df + 1) * np.log1p(t**2 / df)) / 2
        )
        derivatives = np.exp(-(joined**2 + math.log(2 * math.pi)) / 2 - log_densities)
        return (weights * self._precise(scaled) - (df + 1) * t / (df + t**2)) * derivatives + joined

    def _dependence(self) -> str:
        return (
            f"A Student copula with {self.df:g} degrees of freedom joins the inputs, with "
            f"{self._correlation_in_words()}."
        )
