"""Conventions that every `fit` keeps: scikit-learn's, where the data is a problem, and sizes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

N_RECHECKED = 3  # evaluations that end every fit, enough to show a noisy score
N_BEST = 8  # kept for that, as some may score infinity
MAX_SAMPLES = 10_000  # of independent draws in `samples_`, which bounds its memory
N_SHOWN = 1000  # draws, about as many as a scatter plot can show


def only_problem(problem: Any, kind: type) -> Any:
    """Return the problem, which a scikit-learn search wraps in a list."""
    if isinstance(problem, list | tuple | np.ndarray) and len(problem) == 1:
        problem = problem[0]
    if not isinstance(problem, kind):
        wanted = kind.__name__.removeprefix("Base")
        raise TypeError(f"problem must be a {wanted}, or a list of one, got {problem!r:.200}")
    return problem


def planned_limit(estimator: Any) -> float:
    """Return the evaluations that one replicate should plan to end within.

    A checkpoint must be able to go on under a larger limit, so its plan ignores this one.
    """
    if estimator.max_evaluations is None or estimator.checkpoint is not None:
        return math.inf
    return int(estimator.max_evaluations // estimator.n_replicates)


def clone_sharing_executor(estimator: Any) -> Any:
    """An executor can't be copied."""
    from sklearn.base import clone

    params = estimator.get_params(deep=False).items()
    return type(estimator)(**{k: v if k == "executor" else clone(v, safe=False) for k, v in params})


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
