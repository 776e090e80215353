"""A surrogate as a fitted regressor, in the user's units."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from rarekit._surrogates.models import RegressorModel
from rarekit._surrogates.surrogate import Surrogate


class SurrogateRegressor(RegressorMixin, BaseEstimator):
    """The Gaussian process, or a system's regressors. It is frozen: `fit` changes nothing."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"<SurrogateRegressor of {len(self.surrogate.models)} limit state(s)>"

    def __sklearn_is_fitted__(self) -> bool:
        return True

    @property
    def estimators_(self) -> list[Any]:
        """The fitted clone of the user's regressor for each part; None where there is none."""
        return [
            m.regressor if isinstance(m, RegressorModel) else None for m in self.surrogate.models
        ]

    def fit(self, X: Any, y: Any) -> Self:
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the score at these inputs, and if asked its rough deviation."""
        surrogate, laws = self.surrogate, self.surrogate.inputs
        is_named = set(laws.names) <= set(getattr(X, "columns", ()))
        inputs = np.asarray(X[laws.names] if is_named else X, dtype=float)
        if inputs.ndim != 2 or inputs.shape[1] != len(laws.names):
            raise ValueError(f"X must have the shape (n, {len(laws.names)}), got {inputs.shape}")
        if np.isnan(states := laws._to_normal(inputs)).any():  # noqa: SLF001
            raise ValueError("X holds a value that its input's law can't give")
        forecast = surrogate.forecast(states, return_std)
        scores = surrogate.combined(parts := forecast.centres + forecast.margins)
        if not return_std:
            return surrogate.sign * scores
        spreads = np.hypot(forecast.widths, forecast.margins) * forecast.spreads * surrogate.factors
        deciding = (parts == scores[:, None]).argmax(axis=1)
        return surrogate.sign * scores, spreads[np.arange(len(scores)), deciding]


def as_regressor(surrogate: Surrogate) -> Any:
    """Return the user's own regressor, where one of them is the whole surrogate."""
    regressor = SurrogateRegressor(surrogate)
    [first, *others] = regressor.estimators_
    return regressor if others or first is None else first
