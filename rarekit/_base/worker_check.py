"""The check that other processes compute what this one does.

A worker gets a pickled copy of the problem, and imports its modules anew. Either can lose a value.
"""

import contextlib
from typing import Any

import numpy as np

from rarekit._base.run import Outcome
from rarekit._evaluation.dynamics.paths import Paths
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.scoring import differ, first_input, typical_size
from rarekit._evaluation.target import PathTarget, Target
from rarekit._exceptions import RunStopped, ScoreError, show

_SHARE = 0.005  # of a fit's evaluations so far, that one check repeats
_MOST = 2000  # states, which show a change in one step of a thousand
_TOLERANCE = 1e-5  # of the values' range: what a solver may differ by between two machines


def check_workers(outcome: Outcome | None, target: Target, evaluator: Evaluator) -> None:
    """Evaluate a few states on the workers and here, outside the count. Raise if they differ."""
    n = int(np.clip(_SHARE * target.n_evaluations, 1, min(_MOST, target.max_particles)))
    states = _telling_states(outcome, n, target)
    jobs = np.array_split(states, min(evaluator.workers.count, len(states)))
    with contextlib.suppress(RunStopped, ScoreError):  # as the fit has not met that failure
        found = dict(evaluator.perform(jobs, _values_on_worker))
        for index, job in enumerate(jobs):
            there, here = found[index], evaluator.budget.wait_for(evaluator.sample_values, job)
            # The score may not run here at all, or be noisy, which has a warning of its own.
            if np.isnan(here).all() or not (is_other := _are_other(here, there)).any():
                continue
            if not _are_other(here, evaluator.sample_values(job)).any():
                row = int(is_other.argmax())
                raise ValueError(_difference(job[row:], here[row], there[row], target))


def _telling_states(outcome: Outcome | None, n: int, target: Target) -> np.ndarray:
    """Return about `n` states: in the event, on the way there, and plain draws."""
    rng = np.random.default_rng(0)
    groups = [] if outcome is None else [outcome.samples.states]
    if groups and isinstance(paths := groups[0], Paths):
        groups = [np.delete(paths.states, paths.tops, axis=0)]  # from which a step was taken
    elif groups and target.is_normal:  # near misses, for a score that only says pass or fail
        groups.append(groups[0] * np.sqrt(rng.random((len(groups[0]), 1))))
    groups = [*(own for own in groups if len(own)), target.draw(n, rng)][:n]
    return np.concatenate([own[rng.integers(len(own), size=n // len(groups))] for own in groups])


def _values_on_worker(context: tuple[Evaluator, Any], states: np.ndarray) -> np.ndarray:
    return context[0].sample_values(states)


def _are_other(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Return for each row whether it differs by more than rounding, in any column."""
    is_other = np.zeros(len(here), bool)
    for ours, theirs in zip(np.atleast_2d(here.T), np.atleast_2d(there.T), strict=False):
        size = typical_size(ours)
        spread = typical_size(np.diff(ours)) or size
        is_near = np.isclose(ours, theirs, 0, _TOLERANCE * spread, equal_nan=True)
        is_other |= ~is_near & (differ(ours, theirs, size + np.abs(ours)) | np.isinf(ours))
    return is_other


def _difference(states: np.ndarray, here: Any, there: Any, target: Target) -> str:
    if isinstance(target, PathTarget):
        what = f"After a step from {show(target.to_user(states)[0])}, the score, stop and state are"
    else:
        what = f"On the input {show(first_input(target.problem, states))}, the score is"
    return (
        f"The workers don't compute what this process does. {what} {show(np.array(here))} here, "
        f"but {show(np.array(there))} there. A worker imports modules anew and gets a pickled "
        "problem, so it may lack a value that was set at run time, or hold an older module. Pass "
        "such values inside the problem, or use a ThreadPoolExecutor as executor."
    )
