"""Overflow of a queue with Poisson arrivals and one server."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

import rarekit as rk
from rarekit.validation import check_count, check_number
from rarekit_processes._ruin import ruin_probability

_NORMALS = np.linspace(-8, 12, 4001)  # at which the quantiles of the service time are tabulated


def queue(
    arrival: float = 0.5,
    service: Any = 1.0,
    capacity: int = 50,
    service_variation: float = 1.0,
    keep_paths: bool = False,
) -> rk.PathProblem:
    """A queue that starts with one customer holds `capacity` of them before it empties.

    Parameters
    ----------
    arrival : float, default=0.5
        The rate of arrivals.
    service : float or frozen SciPy distribution, default=1
        The rate of service, or the distribution of a service's duration.
    capacity : int, default=50
        The length to reach.
    service_variation : float, default=1
        With a rate of service: the coefficient of variation of its duration, which follows a gamma
        distribution; 1 is the M/M/1 queue, and 0 a fixed duration.
    keep_paths : bool, default=False
        Whether to store every step, so that a fit has `paths_`.

    Returns
    -------
    PathProblem
        Its score is the length. The M/M/1 queue has an exact `reference`.

    See Also
    --------
    tandem : Two queues in a row.
    """
    from rarekit_processes import _steps

    arrival, capacity = check_number("arrival", arrival, 0), check_count("capacity", capacity)
    shared: dict[str, Any] = {"vectorized": False, "name": "queue", "keep_paths": keep_paths}
    if hasattr(service, "isf"):
        if service_variation != 1:
            raise ValueError("service_variation does not apply when service is a distribution")
        table = _quantile_table(service)
    elif service_variation == 1:
        rate = check_number("service", service, 0)
        return rk.PathProblem(
            1.0,
            _steps.memoryless_queue,
            _steps.itself,
            capacity,
            stop=_steps.is_down,
            args=(arrival / (arrival + rate),),
            reference=ruin_probability(math.log(rate / arrival), 1, capacity),
            **shared,
        )
    elif service_variation == 0:
        table = np.full(len(_NORMALS), 1 / check_number("service", service, 0))
    else:
        shape = check_number("service_variation", service_variation, 0) ** -2
        distribution = stats.gamma(shape, scale=1 / (shape * check_number("service", service, 0)))
        table = _quantile_table(distribution)
    return rk.PathProblem(
        (1.0, 0.0),
        _steps.general_queue,
        _steps.first,
        capacity,
        stop=_steps.first_is_down,
        args=(arrival, table, -special.log_ndtr(-_NORMALS)),
        **shared,
    )


def _quantile_table(distribution: Any) -> np.ndarray:
    tails = special.ndtr(-np.abs(_NORMALS))
    table = np.where(_NORMALS < 0, distribution.ppf(tails), distribution.isf(tails))
    if not (np.isfinite(table) & (table >= 0)).all():
        raise ValueError("service must be a distribution of finite durations that are not negative")
    return table
