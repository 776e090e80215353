"""Splitting with levels chosen during the run."""

from dataclasses import dataclass

import numpy as np

from rarekit._splitting.estimator import SplittingEstimator
from rarekit._splitting.generations import AdaptiveRun
from rarekit.extending import Target, stored
from rarekit.validation import check_flag, check_number


@stored("adaptive-splitting")
@dataclass(kw_only=True, eq=False, repr=False)
class AdaptiveSplitting(SplittingEstimator):
    """Adaptive multilevel splitting, also known as subset simulation.

    Parameters
    ----------
    n_particles : int, default=20_000
    survival : float in (0, 1), default=0.15
        The share of particles that each level keeps.
    recycle : bool, default=True
        If True, every state of the survivors' chains is a particle. If False, all particles are
        resampled and only the end of each chain is kept, as in the paper.
    n_steps : int, optional
        Moves between two kept states. By default the kernel decides.
    {splitting}

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=5)
    >>> model = rk.AdaptiveSplitting(random_state=0).fit(problem)
    >>> f"{model.estimate().value:.0e}"
    '3e-07'
    """

    n_particles: int = 20_000
    survival: float = 0.15
    recycle: bool = True

    def new_climb(self, target: Target, rng: np.random.Generator) -> AdaptiveRun:
        survival = check_number("survival", self.survival, 0, 1)
        recycle = check_flag("recycle", self.recycle)
        return AdaptiveRun(survival=survival, recycle=recycle, **self._run_settings(target, rng))
