"""Problems about the paths of a Markov process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rarekit.problems._goal import Goal
from rarekit.problems._problem import BaseProblem
from rarekit.validation import check_callable, check_choice, check_count, check_flag, check_number


class PathProblem(BaseProblem):
    """The event that the score of a Markov process passes a threshold before the path ends.

    By default the event is about the running maximum of the score (the minimum for "<" and "<="),
    from the start up to and including the last state, and a path also ends at the threshold.

    Parameters
    ----------
    start : array-like of shape (d,), object or function
        The first state. A function draws it: `start(n, rng)` gives an (n, d) array, or, with
        `vectorized=False`, `start(rng)` gives one state.
    step : callable
        `step(states, rng)` returns the (n, d) states one step later.
    score : callable
        `score(states)` returns the (n,) values that define the event.
    threshold : float, optional
        Asks for the probability of the event.
    probability : float, optional
        Asks instead for the quantile.
    stop : callable, optional
        `stop(states)` says which paths have ended.
    horizon : int or float, optional
        The most steps that a path takes. With a `clock`, the last time that counts.
    event : {">=", ">", "<=", "<"}, default=">="
        How the score compares with the threshold in the event.
    when : {"ever", "end"}, default="ever"
        With "end", the event is about the score of the last state alone.
    coordinate : callable, optional
        The reaction coordinate, `coordinate(states, time)`, which splitting climbs in place of the
        score, higher being nearer to the event. `time` holds each path's steps so far, or what
        its `clock` reads. Any coordinate gives an unbiased answer; the best is the committor, the
        probability of the event from there.
    clock : callable, optional
        For steps that take random times: `clock(states)` returns the (n,) times of the states. A
        state past the `horizon` then does not count, and `durations_` and `TransitionRate` are in
        this time.
    vectorized : bool, default=True
        If False, the functions take one state, which may be any copyable object. If they are Numba
        functions, and the state is a number, a tuple of numbers or a 1-D array, the whole loop is
        compiled.
    name : str, optional
        A title for reports.
    reference : float, optional
        A known answer, for tests and reports. No estimator reads it.
    args : tuple, default=()
        Further arguments of `step`, after `rng`. One compiled loop then serves all their values.
    keep_paths : bool, default=False
        Whether to store every step, so that a fit has `paths_`.
    max_steps : int, optional
        Without a horizon in steps, a path that takes more is an error. By default 100,000, or
        10,000,000 on a compiled loop.
    block_size : int, optional
        The most paths simulated together, on one worker and one stream of randomness. By default
        10,000 if vectorised, 512 if compiled, and 8 otherwise.

    See Also
    --------
    Problem : An event about a random vector.
    AdaptiveSplitting : Adaptive multilevel splitting, the usual estimator for paths.
    LearnCoordinate : Learn a reaction coordinate.

    References
    ----------
    .. [1] F. Cérou and A. Guyader, "Adaptive multilevel splitting for rare event analysis",
       research report PI 1747, 2005, inria-00000403.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.PathProblem(
    ...     start=[1.0],
    ...     step=lambda x, rng: x + rng.normal(-0.1, 0.3, x.shape),
    ...     score=lambda x: x[:, 0],
    ...     stop=lambda x: x[:, 0] <= 0,
    ...     threshold=8,
    ... )
    <PathProblem P(score >= 8)>
    """

    when, coordinate, clock = "ever", None, None  # of a problem that an earlier release pickled

    def __init__(
        self,
        start: Any,
        step: Callable[..., Any],
        score: Callable[..., Any],
        threshold: float | None = None,
        *,
        probability: float | None = None,
        stop: Callable[..., Any] | None = None,
        horizon: float | None = None,
        event: str = ">=",
        when: str = "ever",
        coordinate: Callable[..., Any] | None = None,
        clock: Callable[..., Any] | None = None,
        vectorized: bool = True,
        name: str | None = None,
        reference: float | None = None,
        args: tuple = (),
        keep_paths: bool = False,
        max_steps: int | None = None,
        block_size: int | None = None,
    ) -> None:
        goal = Goal.checked(event, threshold, probability)
        super().__init__(score, goal, vectorized, name, reference)
        check_callable("step", step)
        for label, function in {"stop": stop, "coordinate": coordinate, "clock": clock}.items():
            if function is not None:
                check_callable(label, function)
        self.when, self.coordinate = check_choice("when", when, ("ever", "end")), coordinate
        if when == "end" and stop is None and horizon is None:
            raise ValueError("when='end' needs paths that end: give a horizon or a stop")
        if not isinstance(args, tuple):
            raise TypeError(f"args must be a tuple, got {args!r}")
        if horizon is not None and max_steps is not None and clock is None:
            raise ValueError("max_steps does not apply to paths with a horizon")
        self.start, self.step, self.stop, self.args = start, step, stop, args
        self.horizon, self.clock = _checked_horizon(horizon, clock is not None), clock
        self.keep_paths = check_flag("keep_paths", keep_paths)
        self.max_steps = None if max_steps is None else check_count("max_steps", max_steps)
        self.block_size = None if block_size is None else check_count("block_size", block_size)


def step_horizon(problem: PathProblem) -> int | None:
    """Return the horizon, if it counts steps."""
    return None if problem.clock else problem.horizon


def check_forward(earlier: np.ndarray, later: np.ndarray) -> None:
    for row in np.flatnonzero(~(later >= earlier))[:1]:
        raise ValueError(
            f"clock went from {earlier[row]:g} to {later[row]:g} along a path. It must give the "
            "time of a state, which never falls."
        )


def _checked_horizon(horizon: Any, has_clock: bool) -> Any:
    if horizon is None:
        return None
    if has_clock:
        return check_number("horizon", horizon)
    if isinstance(horizon, float) and horizon % 1 > 0:
        raise ValueError(
            f"horizon must be a whole number of steps, got {horizon}; a time needs a clock"
        )
    return check_count("horizon", horizon, 0)
