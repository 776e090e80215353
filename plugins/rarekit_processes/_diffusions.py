"""Diffusions that reach a far set before a near one."""

import math
from typing import Any

import rarekit as rk
from rarekit.validation import check_flag, check_number
from rarekit_processes._ruin import ruin_probability

_MIN_BRIDGE_WIDTH = 6.0  # standard deviations of a step; then none touches both 0 and the barrier


def brownian(
    drift: float = -1.0,
    start: float = 1.0,
    barrier: float = 12.0,
    dt: float = 0.01,
    bridge: bool = True,
    keep_paths: bool = False,
) -> rk.PathProblem:
    """Brownian motion with drift reaches a barrier before 0.

    Parameters
    ----------
    drift, start, barrier : float, default=-1, 1, 12
        The mean change in a unit of time, the first position, and the one to reach.
    dt : float, default=0.01
        The time of one step.
    bridge : bool, default=True
        Whether crossings between steps count, which gives the continuous-time answer. The state is
        then the position and the maximum so far.
    keep_paths : bool, default=False
        Whether to store every step, so that a fit has `paths_`.

    Returns
    -------
    PathProblem
        With `bridge=True`, its `reference` is the gambler's ruin formula.

    See Also
    --------
    two_well : A diffusion in two dimensions.

    References
    ----------
    .. [1] F. Cérou and A. Guyader, "Adaptive multilevel splitting for rare event analysis",
       research report PI 1747, 2005, inria-00000403.
    """
    from rarekit_processes import _steps

    drift, dt = check_number("drift", drift), check_number("dt", dt, 0)
    start, barrier = check_number("start", start, 0), check_number("barrier", barrier, 0)
    shared: dict[str, Any] = {"vectorized": False, "name": "brownian", "keep_paths": keep_paths}
    shared |= {"threshold": barrier, "args": (drift * dt, math.sqrt(dt))}
    if not check_flag("bridge", bridge):
        return rk.PathProblem(start, _steps.brownian, _steps.itself, stop=_steps.is_down, **shared)
    if barrier < abs(drift) * dt + _MIN_BRIDGE_WIDTH * math.sqrt(dt):
        raise ValueError(
            f"dt={dt:g} is too long for bridge=True: one step could span 0 to {barrier:g}"
        )
    return rk.PathProblem(
        (start, start),
        _steps.bridged_brownian,
        _steps.second,
        stop=_steps.first_is_down,
        reference=ruin_probability(-2 * drift, start, barrier),
        **shared,
    )


def two_well(
    a: float = 0.6, b: float = 0.3, beta: float = 10.0, dt: float = 1.0, keep_paths: bool = False
) -> rk.PathProblem:
    """A particle at (-0.9, 0) reaches the well at x = 1 before it falls back to x = -1.

    It follows the Euler scheme for the potential `x⁴/4 - x²/2 + b (y⁴/4 - y²/2) + a x² y² / 2`.

    Parameters
    ----------
    a, b : float, default=0.6 and 0.3
        The coefficients of the potential.
    beta : float, default=10
        The inverse temperature.
    dt : float, default=1
        The time of one step.
    keep_paths : bool, default=False
        Whether to store every step, so that a fit has `paths_`.

    Returns
    -------
    PathProblem
        Its score is `(1 + x) / 2`.

    See Also
    --------
    double_well : The same in one dimension.

    References
    ----------
    .. [1] C. Walter, "Rare event simulation and splitting for discontinuous random variables",
       2015.
    """
    from rarekit_processes import _steps

    shape = check_number("a", a), check_number("b", b)
    return rk.PathProblem(
        (-0.9, 0.0),
        _steps.two_well,
        _steps.well_progress,
        threshold=1,
        stop=_steps.is_in_first_well,
        vectorized=False,
        name="two-well",
        args=(*shape, check_number("beta", beta, 0), check_number("dt", dt, 0)),
        keep_paths=keep_paths,
    )
