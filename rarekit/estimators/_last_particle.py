"""The last particle method."""

from dataclasses import dataclass

import numpy as np

from rarekit._runs.base import Outcome
from rarekit._runs.walks import WalkRun
from rarekit._sampling.target import Target
from rarekit._validation import check_count
from rarekit.estimators._splitting import SplittingEstimator


@dataclass(kw_only=True, eq=False, repr=False)
class LastParticle(SplittingEstimator):
    """Replace the lowest particle, over and over; the number of replacements is Poisson.

    Parameters
    ----------
    n_particles : int, default=1000
    batch_size : int, optional
        How many of the lowest walks advance together; by default half of the particles.
        1 is the published algorithm. With exact draws it does not change the estimate's law.
    n_steps : int, optional
        Moves that make one draw. By default the kernel decides.
    {splitting}
    n_iterations_ : int
        The replacements in the first replicate, which are its `levels_`.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], probability=1e-9)
    >>> round(rk.LastParticle(random_state=0).fit(problem).estimate().value)
    6
    """

    batch_size: int | None = None

    def _new_run(self, target: Target, rng: np.random.Generator) -> WalkRun:
        settings = self._run_settings(target, rng)
        n = settings["n_particles"]
        batch_size = n // 2 if self.batch_size is None else self.batch_size
        if check_count("batch_size", batch_size) > n:
            raise ValueError(f"batch_size must be at most n_particles={n}, got {batch_size!r}")
        return WalkRun(batch_size=int(batch_size), **settings)

    def _keep(self, outcomes: list[Outcome], target: Target) -> None:
        super()._keep(outcomes, target)
        self.n_iterations_ = len(self.levels_)
