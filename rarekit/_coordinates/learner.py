"""The pipeline step that learns a coordinate."""

import copy
import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from rarekit._coordinates.lesson import Lesson
from rarekit._fitting import clone_sharing_executor, forget_fit, only_problem
from rarekit._numerics import entropy_from, generator_for
from rarekit.extending import Goal, PathTarget, RunStopped, working_on
from rarekit.problems._path import PathProblem
from rarekit.validation import check_count

_STREAM = 0, 1  # apart from every stream of an estimator that has the same seed


@dataclass(eq=False, repr=False)
class LearnCoordinate(TransformerMixin, BaseEstimator):
    """A pipeline step that gives a path problem a coordinate: its log chance of the event.

    It learns from short runs, on states that are vectors of up to about 20 numbers. Where it can't
    beat the score, it leaves the problem as it is, and says so with a `UserWarning`.

    Parameters
    ----------
    regressor : regressor, optional
        Any of scikit-learn's kind, to fit the log chances. It is tabulated, so its speed does not
        matter. By default, local planes; or forecasts, if the process proves linear.
    max_evaluations : int, optional
        The most steps to take. By default it takes 10,000 to 300,000 short runs.
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int, optional
    executor : concurrent.futures.Executor or Dask client, optional
        Where the steps run. The result depends on neither this nor `n_jobs`.

    Attributes
    ----------
    coordinate_ : callable
        `coordinate_(states, time)`, for a `PathProblem`. If the score is kept it gives that, with
        its sign turned for "<" and "<=".
    is_learnt_ : bool
        False if the score is kept.
    reason_ : str
        What was learnt, or why the score is kept.
    regressor_ : regressor or None
        The given one, fitted on a few whitened axes of the states, and any time last.
    n_evaluations_ : int
        The steps taken. The next estimator does not count them.

    Examples
    --------
    >>> import rarekit as rk
    >>> from sklearn.pipeline import make_pipeline
    >>> steps = rk.LearnCoordinate(random_state=0), rk.AdaptiveSplitting(random_state=0)
    >>> f"{make_pipeline(*steps).fit(rk.get_problem('inertia'))[-1].estimate().value:.0e}"
    '5e-08'
    """

    regressor: Any = None
    max_evaluations: int | None = None
    random_state: Any = None
    n_jobs: int | None = None
    executor: Any = None

    def fit(self, problem: Any, y: None = None) -> Self:
        """Learn on a problem, or on a list of one problem."""
        problem, max_steps = only_problem(problem, PathProblem), checked_limit(self)
        rng, fitted = generator_for(entropy_from(self.random_state), *_STREAM), None
        forget_fit(self)
        with working_on(problem, max_steps, self.n_jobs, self.executor) as target:
            assert isinstance(target, PathTarget)
            lesson = Lesson.begin(target, max_steps, rng)
            try:
                while not lesson.done:
                    if (found := lesson.step(target, self.regressor)) is not None:
                        fitted = found
            except RunStopped:
                if target.is_interrupted:
                    raise KeyboardInterrupt from None
                lesson.cut_short()
        self.coordinate_, self._shown = _Coordinate(lesson.learnt, problem), lesson.shown
        self.is_learnt_, self.reason_ = lesson.learnt is not None, lesson.reason
        self.regressor_, self.n_evaluations_ = fitted, target.n_evaluations
        if not self.is_learnt_:
            warnings.warn(self.reason_, UserWarning, stacklevel=2)
        return self

    def transform(self, problem: Any) -> PathProblem:
        """Return the problem with the coordinate. It may ask another question of the process."""
        check_is_fitted(self)
        given = only_problem(problem, PathProblem)
        if not self.is_learnt_:
            return given
        guided = copy.copy(given)
        guided.coordinate = self.coordinate_
        return guided

    def __sklearn_clone__(self) -> Self:
        return clone_sharing_executor(self)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"executor": None}


def checked_limit(learner: LearnCoordinate) -> float:
    """Check the parameters, and return the most steps."""
    regressor, n = learner.regressor, learner.max_evaluations
    if regressor is not None and (isinstance(regressor, type) or not hasattr(regressor, "predict")):
        raise TypeError(f"regressor must be a scikit-learn regressor or None, got {regressor!r}")
    return math.inf if n is None else check_count("max_evaluations", n)


@dataclass(eq=False, repr=False)
class _Coordinate:
    """A learnt coordinate, as users call it. The loops read `_learnt` itself."""

    _learnt: Any
    problem: PathProblem

    def __call__(self, states: Any, time: Any = 0) -> Any:
        if self.problem.vectorized:
            states = np.atleast_2d(states)
        scores = Goal.of(self.problem).orient(np.ravel(self.problem.score(states)).astype(float))
        if self._learnt is not None:
            rows = np.asarray(states, dtype=float).reshape(len(scores), -1)
            scores = self._learnt.at(rows, scores, np.broadcast_to(time, len(rows)))
        return scores if self.problem.vectorized else float(scores[0])
