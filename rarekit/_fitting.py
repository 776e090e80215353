"""Conventions that every `fit` keeps: scikit-learn's, where the data is a problem, and sizes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

CONFIDENCE_LEVEL = 0.95  # by default, and wherever a fit judges its own answer
N_RECHECKED = 3  # evaluations that end every fit, enough to show a noisy score
N_RESEEDED = 40  # a simulator's samples that may also be run with other seeds
N_BEST = 8  # kept for that, as some may score infinity
MAX_SAMPLES = 10_000  # of independent draws in `samples_`, which bounds its memory
N_SHOWN = 1000  # draws, about as many as a scatter plot can show


def only_problem(problem: Any, kind: type) -> Any:
    """Return the problem given to `fit`, which a scikit-learn search wraps in a list.

    Parameters
    ----------
    problem : object
        A problem, or a list of one.
    kind : type
        The class that it must have; anything else raises a TypeError.

    Returns
    -------
    object
        The problem itself.

    See Also
    --------
    TailEstimator.fit_given : What a `fit` of your own passes it to.
    """
    if isinstance(problem, list | tuple | np.ndarray) and len(problem) == 1:
        problem = problem[0]
    if not isinstance(problem, kind):
        wanted = kind.__name__.removeprefix("Base")
        raise TypeError(f"problem must be a {wanted}, or a list of one, got {problem!r:.200}")
    return problem


def planned_limit(estimator: Any) -> float:
    """Return the evaluations that one replicate should plan to end within.

    Leave `N_RECHECKED` of them for the check of the score that ends every fit.

    Parameters
    ----------
    estimator : TailEstimator
        The estimator whose `max_evaluations` its replicates share.

    Returns
    -------
    float
        One replicate's share. It is infinite with no limit, and with a checkpoint, which must be
        able to go on under a larger one.

    See Also
    --------
    Target.limits : The fit's limits, as a run sees them.
    """
    if estimator.max_evaluations is None or estimator.checkpoint is not None:
        return math.inf
    return int(estimator.max_evaluations // estimator.n_replicates)


def clone_sharing_executor(estimator: Any) -> Any:
    """Clone an estimator but for its executor, which can't be copied."""
    from sklearn.base import clone

    params = estimator.get_params(deep=False).items()
    return type(estimator)(**{k: v if k == "executor" else clone(v, safe=False) for k, v in params})


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Return a clone with every unset seed fixed, so that it never reads NumPy's global state."""
    from sklearn.base import clone

    waiting = [twin := clone(estimator)]
    for part in waiting:
        if isinstance(part, dict | list | tuple):  # as a pipeline's steps, or a search's grid
            waiting += part.values() if isinstance(part, dict) else part
        elif hasattr(part, "get_params") and not isinstance(part, type):
            waiting += (params := part.get_params(deep=False)).values()
            if params.get("random_state", seed) is None:
                part.set_params(random_state=seed)
        elif hasattr(part, "split") and getattr(part, "random_state", seed) is None:
            part.random_state = seed  # a splitter for cross-validation has no `set_params`
    return twin


def forget_fit(estimator: Any) -> None:
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)


class Deferred:
    """A fitted attribute that is worked out on first use, or when the fit is saved or pickled."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.get = functools.cache(work)

    def __reduce__(self) -> tuple[Any, ...]:
        return settled, (self.get(),)


def settled(value: Any) -> Any:
    return value.get() if isinstance(value, Deferred) else value
