"""What must be the same for a checkpoint to be resumed, as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rarekit.problems._path import PathProblem

# These change how far a run gets and where it runs, but none of its numbers.
_FREE = {
    "allow_pickle",
    "checkpoint",
    "executor",
    "max_evaluations",
    "max_time",
    "n_jobs",
    "verbose",
}


def identity_of(estimator: BaseEstimator, problem: Any) -> dict[str, str]:
    facts = {"estimator": type(estimator).__name__, "kind of problem": type(problem).__name__}
    facts |= {
        name: _text(value)
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] not in _FREE | {"random_state"}
    }
    return facts | {name: _text(value) for name, value in _problem_facts(problem)}


def _problem_facts(problem: Any) -> Iterator[tuple[str, Any]]:
    names = ["event", "threshold", "probability"]
    if isinstance(problem, PathProblem):
        names += ["start", "args", "horizon", "keep_paths", "block_size", "vectorized"]
    else:
        names.append("on_error")
        draws = np.asarray(problem.inputs.sample(20, np.random.default_rng(0)))
        yield "law of the inputs", [draws, getattr(problem.inputs, "p", None)]
    for name in names:
        yield name, getattr(problem, name)


def _text(value: Any) -> str:
    """Numbers are rounded, so that another machine's rounding does not matter."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        if value.size <= 200 and value.ndim == 1:
            return _text(value.tolist())
        weights = np.cos(np.arange(value.size))
        return f"{value.shape} numbers with the checksum {(value.ravel() * weights).sum():.7g}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, bool | str | None):
        return repr(value)
    if isinstance(value, int | float | np.number):
        return f"{value:.12g}"
    return "a function" if callable(value) else type(value).__name__
