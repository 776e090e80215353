"""A search of an estimator's parameters."""

import os
import re
import time
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sklearn.utils.validation import check_is_fitted

from rarekit._exceptions import EstimateWarning
from rarekit._fitting import only_problem
from rarekit._isolation import muted
from rarekit._numerics import entropy_from, generator_for
from rarekit._results.estimate import Estimate
from rarekit._splitting import AdaptiveSplitting
from rarekit.problems._problem import BaseProblem
from rarekit.validation import check_count


@dataclass(eq=False, repr=False)
class SplittingSearchCV(MetaEstimatorMixin, BaseEstimator):
    """Search an estimator's parameters on one problem, by its `score`, then fit the best.

    The last fit has fresh randomness, so that it does not inherit the luck of the winner. It takes
    the estimator's `checkpoint`, and each candidate a file beside that.

    Parameters
    ----------
    estimator : estimator, optional
        By default `AdaptiveSplitting()`. A few `n_replicates` steady its score.
    param_grid : dict or list of dicts, optional
        As for `GridSearchCV`; with `n_iter`, as for `RandomizedSearchCV`.
    n_iter : int, optional
        Try so many random settings rather than all.
    random_state : int, Generator, RandomState or None, default=None
        The seed; by default the estimator's own.
    n_jobs : int, optional
        Candidates to fit at once, as in joblib.
    verbose : int, default=0
        How much joblib reports.

    Attributes
    ----------
    best_params_ : dict
        The settings with the highest score.
    best_score_ : float
        That score.
    best_estimator_ : estimator
        A fresh fit with those settings.
    cv_results_ : dict of ndarray
        A row for each candidate, with the columns of `GridSearchCV`.

    See Also
    --------
    TailEstimator.score : The measure of efficiency that it maximises.
    """

    estimator: Any = None
    param_grid: Any = None
    n_iter: int | None = None
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit(self, problem: Any, y: None = None) -> Self:
        """Fit every candidate, and then the best one again.

        Parameters
        ----------
        problem : Problem, PathProblem or SimulationProblem
            Or a list of one.
        y : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        self
            The fitted search.
        """
        problem = only_problem(problem, BaseProblem)
        estimator = AdaptiveSplitting() if self.estimator is None else clone(self.estimator)
        seed_names = [name for name in estimator.get_params() if name.endswith("random_state")]
        source = self.random_state
        if source is None and seed_names:
            source = estimator.get_params()[min(seed_names, key=len)]
        seeds = generator_for(entropy_from(source)).integers(2**31, size=3).tolist()
        trial_seed, grid_seed, last_seed = seeds
        if _checkpoints(estimator) and not isinstance(source, int | np.integer):
            # A checkpoint must be free to keep the seed that it began with.
            trial_seed, grid_seed, last_seed = map(np.random.default_rng, seeds)
            grid_seed = 0
        estimator.set_params(**dict.fromkeys(seed_names, trial_seed))
        grid = (
            ParameterGrid(self.param_grid or {})
            if self.n_iter is None
            else ParameterSampler(
                self.param_grid, check_count("n_iter", self.n_iter), random_state=grid_seed
            )
        )
        settings = list(grid)
        trials = [delayed(_try)(_candidate(estimator, params), problem) for params in settings]
        found = Parallel(self.n_jobs, verbose=self.verbose)(trials)
        self.cv_results_ = _results_table(settings, *np.transpose(found))
        best = int(self.cv_results_["rank_test_score"].argmin())
        self.best_params_, self.best_score_ = settings[best], float(found[best][0])
        last = clone(clone(estimator).set_params(**self.best_params_))
        self.best_estimator_ = last.set_params(**dict.fromkeys(seed_names, last_seed)).fit(problem)
        return self

    def estimate(self, *arguments: Any, **options: Any) -> Estimate:
        """Call `estimate` of the best estimator, or of its last step if it is a pipeline.

        Parameters
        ----------
        *arguments
            Those of `TailEstimator.estimate`.
        **options
            Its keywords.

        Returns
        -------
        Estimate
            The answer of the last fit.
        """
        check_is_fitted(self)
        best = self.best_estimator_
        return (best[-1] if hasattr(best, "steps") else best).estimate(*arguments, **options)

    def score(self, problem: Any = None, y: None = None) -> float:
        """Return the score of the last fit.

        Parameters
        ----------
        problem : object, optional
            Ignored by rarekit's estimators, whose score is that of the fit itself.
        y : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        float
            Higher is better.
        """
        check_is_fitted(self)
        return self.best_estimator_.score(problem)


def _checkpoints(estimator: Any) -> dict[str, Any]:
    params = estimator.get_params().items()
    return {key: path for key, path in params if key.rpartition("__")[2] == "checkpoint" and path}


def _candidate(estimator: Any, params: dict[str, Any]) -> Any:
    """Each has a checkpoint of its own, named after its settings."""
    candidate = clone(clone(estimator).set_params(**params))
    mark = zlib.crc32(re.sub("0x[0-9a-f]+", "", repr(sorted(params.items()))).encode())
    paths = {key: f"{os.fspath(path)}.{mark:08x}" for key, path in _checkpoints(candidate).items()}
    return candidate.set_params(**paths)


def _try(candidate: Any, problem: Any) -> tuple[float, float]:
    started = time.perf_counter()
    with muted(EstimateWarning):  # they show in its score
        return candidate.fit([problem]).score([problem]), time.perf_counter() - started


def _results_table(
    settings: list[dict[str, Any]], scores: np.ndarray, seconds: np.ndarray
) -> dict[str, Any]:
    """Return scikit-learn's columns. Its own search would reset the warning filters as it ran."""
    table: dict[str, Any] = {"params": settings, "mean_fit_time": seconds}
    for name in "std_fit_time", "mean_score_time", "std_score_time", "std_test_score":
        table[name] = np.zeros(len(settings))
    for row, params in enumerate(settings):
        for key, value in params.items():
            table.setdefault(f"param_{key}", np.ma.masked_all(len(settings), object))[row] = value
    ranks = stats.rankdata(-np.nan_to_num(scores, nan=-np.inf), "min").astype(np.int32)
    return table | {
        "split0_test_score": scores,
        "mean_test_score": scores,
        "rank_test_score": ranks,
    }
