"""A surrogate as a fitted regressor, in the user's units."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from rarekit._surrogates.surrogate import Surrogate
from rarekit._surrogates.user_regressor import RegressorModel, in_order


class SurrogateRegressor(RegressorMixin, BaseEstimator):
    """The kriging model, or the models of a system's parts, as a scikit-learn regressor.

    It is frozen: `fit` changes nothing.
    """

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
        """Return the score at these inputs, and if asked its rough standard deviation."""
        surrogate, distribution = self.surrogate, self.surrogate.inputs
        inputs = np.asarray(in_order(X, distribution.names), dtype=float)
        if inputs.ndim != 2 or inputs.shape[1] != len(distribution.names):
            raise ValueError(
                f"X must have the shape (n, {len(distribution.names)}), got {inputs.shape}"
            )
        if np.isnan(states := distribution._to_normal(inputs)).any():  # noqa: SLF001
            raise ValueError("X holds a value that its input's distribution can't give")
        means, stds = surrogate.compressed(states, return_std)
        margins = surrogate.margins(means)
        scores = surrogate.combined(parts := surrogate.centres + margins)
        if not return_std:
            return surrogate.sign * scores
        stds *= np.hypot(surrogate.widths, margins)  # the derivative of the margins by the means
        deciding = (parts == scores[:, None]).argmax(axis=1)
        return surrogate.sign * scores, stds[np.arange(len(scores)), deciding]


def as_regressor(surrogate: Surrogate) -> Any:
    """Return the user's own regressor, where one of them is the whole surrogate."""
    [first, *others] = surrogate.models
    if isinstance(first, RegressorModel) and not others:
        return first.named_regressor()
    return SurrogateRegressor(surrogate)
