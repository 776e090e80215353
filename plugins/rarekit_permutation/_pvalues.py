"""Estimates of p-values: from counts, from splitting, and within their known limits."""

import math
import sys
import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import rarekit as rk

LIMITS = np.array([0, -1.96, 1.96])  # a value and its 95% interval, in standard errors
SOUND_ERROR = 0.1  # as from 100 effective draws; with fewer, the error's own estimate is unsound
_LOG_TINY = math.log(sys.float_info.min)
_MOST_PARTICLES, _MOST_CELLS = 100_000, 30_000_000  # in one replicate, and in its states
_FEWEST_PARTICLES = 2000  # with fewer, the fixed costs of a fit outweigh its moves
_STEPS = None, 8, 40  # between two kept states, while a run is in doubt
_MOST_GROWTH, _MISSED = 8, 1.5  # of a run that missed `rtol`; and a factor on that, which warns
_SPARE = 1.25  # times the particles that should just reach `rtol`


def counted(n_hits: int, n: int) -> tuple[tuple[float, float, float], float]:
    """Return the logs of a share and of its Jeffreys limits, and its relative error."""
    point = rk.extending.Point.from_counts(n_hits, n)
    return (point.log_value, *point.log_interval(0.95)), math.sqrt(point.variance)


def logs_of(estimate: rk.Estimate) -> tuple[float, float, float]:
    """If the event was not reached, the upper limit stands for the value, which errs safely."""
    log = estimate.log_value if estimate.log_value > -math.inf else estimate.log_high
    return log, estimate.log_low, estimate.log_high


def bounded(
    logs: Iterable[float], log_least: float, error: float, n: int, status: str = "ok"
) -> rk.Estimate:
    """The observed arrangement is one of those that count, so a p-value has a least value."""
    logs = [min(max(log, log_least), 0.0) for log in logs]
    value, low, high = (math.exp(max(log, _LOG_TINY)) for log in logs)
    least = math.exp(log_least) * (1 + 1e-12)  # which rounding must not take it below
    value, high = (min(max(own, least), 1.0) for own in (value, high))
    low = low * (1 - 1e-12) if logs[1] == log_least else low
    return rk.Estimate(value, low, high, logs[0], error, 0.95, n, status, logs[1], logs[2])


def seconds_until(deadline: float) -> float | None:
    """Return the time that is left, None for no limit, or raise a TimeoutError."""
    if (seconds := deadline - time.time()) <= 0:
        raise TimeoutError
    return seconds if seconds < math.inf else None


def _error_of(model: rk.AdaptiveSplitting) -> float:
    with rk.extending.muted(rk.EstimateWarning):
        return model.estimate().relative_error


def split(
    problem: rk.Problem,
    variance: float,
    width: int,
    rtol: float,
    rng: Any,
    deadline: float = math.inf,
) -> tuple[rk.AdaptiveSplitting, int]:
    """Fit to an error of about `rtol`, with a bounded effort, and count the evaluations.

    `variance` is the expected one, times the particles.
    """
    wanted, most = _SPARE * variance / rtol**2, min(_MOST_PARTICLES, _MOST_CELLS // width)
    n_replicates = math.ceil(wanted / max(most, _FEWEST_PARTICLES))
    n_particles = max(round(wanted / n_replicates), _FEWEST_PARTICLES)
    settings, n_spent = (
        {"n_particles": n_particles, "n_replicates": n_replicates, "random_state": rng},
        0,
    )
    for n_steps in _STEPS:
        model = _in_time(problem, deadline, n_steps=n_steps, **settings)
        n_spent += model.n_evaluations_
        if not model.doubts():
            break
    if rtol < (error := _error_of(model)) < math.inf:
        growth = rk.extending.size_for_rtol(1, error, rtol, spare=_SPARE**2, most=_MOST_GROWTH)
        settings["n_particles"] = min(round(growth * n_particles), max(most, n_particles))
        settings["n_replicates"] = math.ceil(
            growth * n_replicates * n_particles / settings["n_particles"] - 0.01
        )
        model = _in_time(problem, deadline, n_steps=n_steps, **settings)
        n_spent += model.n_evaluations_
    return model, n_spent


def doubts_of(
    model: rk.AdaptiveSplitting, rtol: float, threshold: float | None = None
) -> list[str]:
    return model.doubts(threshold) + missed(_error_of(model), rtol)


def missed(error: float, rtol: float) -> list[str]:
    return [f"Its relative error is {error:.2g}, not {rtol:g}"] * (error > _MISSED * rtol)


def _in_time(problem: rk.Problem, deadline: float, **settings: Any) -> rk.AdaptiveSplitting:
    model = quietly(problem, max_time=seconds_until(deadline), **settings)
    if model.result_.status == "budget":
        raise TimeoutError
    return model


def quietly(problem: rk.Problem, **settings: Any) -> rk.AdaptiveSplitting:
    with rk.extending.muted(rk.EstimateWarning):
        return rk.AdaptiveSplitting(scout=False, **settings).fit(problem)


def warn_of(subject: str, doubts: list[str]) -> None:
    """Splitting's remedies name parameters that these tests don't have."""
    for doubt in doubts:
        cause = doubt.split(". ")[0].rstrip(".")
        warnings.warn(
            f"{subject}: {cause}. A smaller rtol may help.", rk.EstimateWarning, stacklevel=3
        )
