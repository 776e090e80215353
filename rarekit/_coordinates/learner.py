"""The pipeline step that learns a reaction coordinate."""

import copy
import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from rarekit._coordinates.committor_fit import CommittorFit
from rarekit._fitting import clone_sharing_executor, forget_fit
from rarekit._numerics import entropy_from, generator_for
from rarekit.extending import Goal, PathTarget, RunStopped, only_problem, working_on
from rarekit.problems._path import PathProblem
from rarekit.validation import check_count

_STREAM = 0, 1  # apart from every stream of an estimator that has the same seed


@dataclass(eq=False, repr=False)
class LearnCoordinate(TransformerMixin, BaseEstimator):
    """A pipeline step that learns the committor, as the reaction coordinate of a path problem.

    The committor is the probability of the event from a given state and time, and the best
    coordinate for splitting. It is estimated from short trajectories, started all over the states
    that adaptive sampling has reached: in closed form if the process proves linear, and otherwise
    from a Markov state model in up to 4 collective variables. States must be vectors of at most 64
    numbers. Where it can't beat the score, it leaves the problem as it is, and says so with a
    `UserWarning`.

    Parameters
    ----------
    regressor : regressor, optional
        Any of scikit-learn's kind, to fit the log committor of the Markov state model. It is
        tabulated, so its speed does not matter. By default, local planes.
    max_evaluations : int, optional
        The most steps to take. By default it takes 10,000 to 300,000 short trajectories.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the trajectories.
    n_jobs : int, optional
        Workers, as in joblib.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the steps run. The result depends on neither this nor `n_jobs`.

    Attributes
    ----------
    coordinate_ : callable
        The log committor, as `coordinate_(states, time)`, for a `PathProblem`. If the score is kept
        it gives that, with its sign turned for "<" and "<=".
    is_learnt_ : bool
        False if the score is kept.
    reason_ : str
        What was learnt, or why the score is kept.
    regressor_ : regressor or None
        The given one, fitted on the collective variables and, with a horizon, a time from -2 to 2.
    n_evaluations_ : int
        The steps taken. The next estimator does not count them.

    See Also
    --------
    AdaptiveSplitting : The usual next step.
    TransitionRate : Takes such a pipeline, for a rate.
    CoordinateDisplay : Plots what was learnt.

    References
    ----------
    .. [1] "Coupling rare event algorithms with data-based learned committor functions using the
       analogue Markov chain", arXiv:2110.05050. It too gives adaptive multilevel splitting the
       committor of a Markov chain that is fitted to data.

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
        """Learn the committor of a problem.

        Parameters
        ----------
        problem : PathProblem, or a list of one
            It needs a threshold.
        y : None
            Ignored.

        Returns
        -------
        LearnCoordinate
            This step, fitted.
        """
        problem, max_steps = only_problem(problem, PathProblem), checked_limit(self)
        rng, fitted = generator_for(entropy_from(self.random_state), *_STREAM), None
        forget_fit(self)
        with working_on(problem, max_steps, self.n_jobs, self.executor) as target:
            assert isinstance(target, PathTarget)
            fit = CommittorFit.begin(target, max_steps, rng)
            try:
                while not fit.done:
                    if (found := fit.step(target, self.regressor)) is not None:
                        fitted = found
            except RunStopped:
                if target.is_interrupted:
                    raise KeyboardInterrupt from None
                fit.cut_short()
        self.coordinate_, self._shown = _LearntCoordinate(fit.learnt, problem), fit.shown
        self.is_learnt_, self.reason_ = fit.learnt is not None, fit.reason
        self.regressor_ = fitted if self.is_learnt_ else None
        self.n_evaluations_ = target.n_evaluations
        if not self.is_learnt_:
            warnings.warn(self.reason_, UserWarning, stacklevel=2)
        return self

    def transform(self, problem: Any) -> PathProblem:
        """Give a problem the learnt coordinate.

        Parameters
        ----------
        problem : PathProblem, or a list of one
            It may ask another question of the same process.

        Returns
        -------
        PathProblem
            A copy with `coordinate_`; or the problem itself, if the score is kept.
        """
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
    if regressor is not None and not hasattr(type(regressor), "predict"):
        raise TypeError(f"regressor must be a scikit-learn regressor or None, got {regressor!r}")
    return math.inf if n is None else check_count("max_evaluations", n)


@dataclass(eq=False, repr=False)
class _LearntCoordinate:
    """A learnt coordinate, as users call it. The simulation loops read `_learnt` itself."""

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
