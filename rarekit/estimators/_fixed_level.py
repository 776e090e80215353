"""Splitting with levels that are fixed before the run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._runs.generations import AdaptiveRun, FixedLevelRun
from rarekit._sampling.target import Target
from rarekit._validation import check_choice, check_flag, check_number
from rarekit.estimators._splitting import SplittingEstimator
from rarekit.problems._goal import Goal

_SURVIVAL = 0.2  # between a pilot's levels
_PILOT_SHARE = 0.2
_MIN_PILOT = 200


@dataclass(kw_only=True, eq=False, repr=False)
class FixedLevelSplitting(SplittingEstimator):
    """Multilevel splitting through levels that are given, or found by a pilot run.

    Parameters
    ----------
    levels : sequence of float, optional
        In the units of the score, in order toward the threshold. By default an adaptive pilot
        run with a fifth of the particles finds them. A quantile run that needs more levels than
        these adds its own.
    scheme : {"fixed-effort", "fixed-splitting"}, default="fixed-effort"
        Whether every level has `n_particles`, or every survivor of a level is split by the same
        factor. The factors come from a pilot run, and keep the population near `n_particles`.
    n_particles : int, default=10_000
    recycle : bool, default=True
        As in `AdaptiveSplitting`.
    n_steps : int, optional
        Moves between two kept states. By default the kernel decides.
    {splitting}

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=4)
    >>> rk.FixedLevelSplitting(levels=[1, 2, 3], random_state=0).fit(problem).levels_
    array([1., 2., 3., 4.])
    """

    n_particles: int = 10_000
    levels: Any = None
    scheme: str = "fixed-effort"
    recycle: bool = True

    def _new_run(self, target: Target, rng: np.random.Generator) -> FixedLevelRun:
        scheme = check_choice("scheme", self.scheme, ("fixed-effort", "fixed-splitting"))
        shared: dict[str, Any] = {
            "survival": _SURVIVAL,
            "recycle": check_flag("recycle", self.recycle),
        }
        levels = [] if self.levels is None else _checked_levels(self.levels, target._goal)
        splits = scheme == "fixed-splitting"
        run = FixedLevelRun(
            levels=levels, splits=splits, **shared, **self._run_settings(target, rng)
        )
        if splits or not levels:
            settings = shared | self._run_settings(target, rng)
            n = run.n_particles
            settings["n_particles"] = max(round(_PILOT_SHARE * n), min(n, _MIN_PILOT))
            if levels:
                run.pilot = FixedLevelRun(levels=levels, splits=False, **settings)
            else:
                run.pilot = AdaptiveRun(**settings)
        return run


def _checked_levels(given: Any, goal: Goal) -> list[float]:
    if np.ndim(given) != 1:
        raise ValueError(f"levels must be a sequence of numbers or None, got {given!r}")
    levels = [goal.level_of(check_number("each of levels", level)) for level in given]
    if np.any(np.diff(levels) <= 0) or max(levels, default=-np.inf) > goal.level:
        direction = "increase" if goal.sign > 0 else "decrease"
        raise ValueError(
            f"levels must strictly {direction}, and not pass the threshold, got {given!r}"
        )
    return levels if goal.threshold is None else sorted({*levels, goal.level})
