"""Tuning and pipelines with scikit-learn."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.utils.validation import check_is_fitted

from rarekit._exceptions import EstimateWarning
from rarekit._fitting import only_problem
from rarekit._laws.inputs import NormalInputs, StandardNormal
from rarekit._numerics import entropy_from, generator_for
from rarekit._results.estimate import Estimate
from rarekit._splitting import AdaptiveSplitting
from rarekit.problems._problem import BaseProblem, Problem
from rarekit.problems._system import composed


@dataclass(eq=False, repr=False)
class SplittingSearchCV(MetaEstimatorMixin, BaseEstimator):
    """Search an estimator's parameters on one problem, by its `score`, then fit the best.

    The last fit has fresh randomness, so that it does not inherit the luck of the winner.

    Parameters
    ----------
    estimator : estimator, optional
        By default `AdaptiveSplitting()`. A few `n_replicates` steady its score.
    param_grid : dict or list of dicts, optional
        As for `GridSearchCV`; with `n_iter`, as for `RandomizedSearchCV`.
    n_iter : int, optional
        Try so many random settings rather than all.
    random_state : int, Generator, RandomState or None, default=None
        By default the estimator's own.
    n_jobs : int, optional
    verbose : int, default=0

    Attributes
    ----------
    best_params_, best_score_, best_estimator_, cv_results_
        As in scikit-learn.
    """

    estimator: Any = None
    param_grid: Any = None
    n_iter: int | None = None
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit(self, problem: Any, y: None = None) -> Self:
        """Search on a problem, or on a list of one problem."""
        problem = only_problem(problem, BaseProblem)
        estimator = AdaptiveSplitting() if self.estimator is None else clone(self.estimator)
        seed_names = [name for name in estimator.get_params() if name.endswith("random_state")]
        source = self.random_state
        if source is None and seed_names:
            source = estimator.get_params()[min(seed_names, key=len)]
        seeds = generator_for(entropy_from(source)).integers(2**31, size=3).tolist()
        estimator.set_params(**dict.fromkeys(seed_names, seeds[0]))
        options = {"cv": [([0], [0])], "refit": False, "error_score": "raise"}
        options |= {"n_jobs": self.n_jobs, "verbose": self.verbose}
        if self.n_iter is None:
            search = GridSearchCV(estimator, self.param_grid or {}, **options)
        else:
            search = RandomizedSearchCV(
                estimator, self.param_grid, n_iter=self.n_iter, random_state=seeds[1], **options
            )
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            search.fit([problem])  # a candidate's warnings show in its score
        self.cv_results_, self.best_params_ = search.cv_results_, search.best_params_
        self.best_score_ = search.best_score_
        best = clone(clone(estimator).set_params(**self.best_params_))
        self.best_estimator_ = best.set_params(**dict.fromkeys(seed_names, seeds[2])).fit(problem)
        return self

    def estimate(self, *arguments: Any, **options: Any) -> Estimate:
        """Call `estimate` of the best estimator, or of its last step if it is a pipeline."""
        check_is_fitted(self)
        best = self.best_estimator_
        return (best[-1] if hasattr(best, "steps") else best).estimate(*arguments, **options)

    def score(self, problem: Any = None, y: None = None) -> float:
        """Return the score of the last fit."""
        check_is_fitted(self)
        return self.best_estimator_.score(problem)


class ToStandardNormal(TransformerMixin, BaseEstimator):
    """A pipeline step that rewrites a problem over independent standard normals.

    Estimators do this by themselves. After this step their `samples_` are the normals, which
    `inverse_transform` maps to the user's units.
    """

    def fit(self, problem: Any, y: None = None) -> Self:
        self.inputs_ = _normal_problem(problem).inputs
        return self

    def transform(self, problem: Any) -> Problem:
        given = _normal_problem(problem)
        rewritten = copy.copy(given)
        rewritten.inputs = StandardNormal(given.inputs.dim, given.inputs.names)
        rewritten.score = composed(given.score, _FromNormals(given.inputs))
        rewritten.gradient = given.gradient and _Chained(given.gradient, given.inputs)
        return rewritten

    def inverse_transform(self, normals: np.ndarray) -> np.ndarray:
        check_is_fitted(self, "inputs_")
        return self.inputs_.from_normal(np.atleast_2d(normals))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


@dataclass(frozen=True)
class _FromNormals:
    inputs: NormalInputs

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        return self.inputs.from_normal(np.atleast_2d(normals)).reshape(normals.shape)


@dataclass(frozen=True)
class _Chained:
    gradient: Any
    inputs: NormalInputs

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        rows = np.atleast_2d(normals)
        gradients = np.reshape(self.gradient(_FromNormals(self.inputs)(normals)), rows.shape)
        return self.inputs._chain(rows, gradients).reshape(normals.shape)


def _normal_problem(problem: Any) -> Problem:
    problem = only_problem(problem, Problem)
    if not isinstance(problem.inputs, NormalInputs):
        raise ValueError(f"the inputs {problem.inputs!r} have no known map to standard normals")
    return problem
