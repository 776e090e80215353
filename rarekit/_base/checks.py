"""Checks of the user's score that end every fit. Each returns its warnings."""

import math

import numpy as np

from rarekit._base.run import Outcome
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.scoring import differ, first_input, typical_size
from rarekit._evaluation.simulations import REMEDY, Simulation
from rarekit._evaluation.target import PathTarget, Target
from rarekit._exceptions import RunStopped, show
from rarekit._fitting import N_RECHECKED
from rarekit._results.estimate import format_log, log_abs
from rarekit._results.result import Result
from rarekit.problems._goal import LOWEST_SCORE


def noise_warnings(outcome: Outcome, target: Target) -> list[str]:
    """Score the best particles again, and warn if they score otherwise."""
    if isinstance(target, PathTarget):
        return []
    finite = outcome.best.take(np.flatnonzero(np.abs(outcome.best.scores) < -LOWEST_SCORE))
    best = finite.highest(N_RECHECKED)
    try:
        again = target.score(best.states)
    except RunStopped:
        return []
    # The best scores may be near 0, so rounding is also judged against the first level's.
    sizes = [typical_size(own.scores) for own in outcome.level_samples[:1]]
    return changed_scores(best, again, np.abs([0.0, *finite.scores, *sizes]).max(), target)


def changed_scores(best: Particles, again: np.ndarray, size: float, target: Target) -> list[str]:
    """Compare two evaluations of the same states, to detect a noisy score.

    Parameters
    ----------
    best : Particles
        The states, with their first scores.
    again : ndarray of shape (n,)
        Their second scores.
    size : float
        A typical magnitude of the scores, against which rounding is judged.
    target : Target
        The problem, as runs and kernels see it.

    Returns
    -------
    list of str
        One warning if any score changed, or none.

    See Also
    --------
    rarekit.Target.score : Evaluate states.
    """
    changed = differ(best.scores, again, size)
    if not changed.any():
        return []
    row = int(changed.argmax())
    first, second = target.goal.to_user([best.scores[row], again[row]])
    where = show(first_input(target.problem, best.states[row:]))
    if isinstance(target.problem, Simulation):
        return [f"simulate returned {first:.10g}, then {second:.10g}, on the same draws. {REMEDY}"]
    return [
        f"The score is not deterministic: it gave {first:.10g}, then {second:.10g}, for the "
        f"same input {where}. Make its randomness an input."
    ]


def failure_warnings(result: Result, outcomes: list[Outcome], target: Target) -> list[str]:
    """Warn if the inputs that failed weigh enough to move the estimate by half its error."""
    log_failed = np.logaddexp.reduce([o.log_failed for o in outcomes]) - math.log(len(outcomes))
    if log_failed == -math.inf:
        return []
    point, on_error = result.at(result.goal_level), target.problem.on_error
    is_rough = outcomes[0].is_failure_rough
    scores = np.concatenate([outcome.samples.scores for outcome in outcomes])
    if is_rough and on_error == "event" and (scores == math.inf).any():
        log_failed, is_rough = point.log_p + math.log((scores == math.inf).mean()), False
    if not point.n_missed and 2 * (log_failed - point.log_p) < log_abs(point.variance / 4):
        return []
    counted = "safe" if on_error == "raise" else f"on_error={on_error!r} says"
    weight = f"have a probability near {format_log(log_failed)}," if log_failed < 0 else "be likely"
    weight = "be likely" if is_rough else weight
    other = "on_error='event'" if on_error == "raise" else "the other choice of on_error"
    return [
        f"{result.n_failures:,} evaluations failed, and were counted as {counted}. Such inputs may "
        f"{weight} enough to change the answer. Mend the score, or compare with {other}."
    ]
