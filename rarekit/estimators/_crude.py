"""Plain Monte Carlo."""

from dataclasses import dataclass

import numpy as np

from rarekit._runs.crude import CrudeRun
from rarekit._sampling.target import Target
from rarekit._validation import check_count
from rarekit.estimators._base import TailEstimator


@dataclass(kw_only=True, eq=False, repr=False)
class CrudeMonteCarlo(TailEstimator):
    """Count the independent draws that fall in the event. The baseline, for mild events.

    Parameters
    ----------
    n_samples : int, default=100_000
        The draws. At most 10,000 of those in the event are kept in `samples_`.
    {shared}

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=2)
    >>> round(rk.CrudeMonteCarlo(random_state=0).fit(problem).estimate().value, 2)
    0.02
    """

    n_samples: int = 100_000

    def _new_run(self, target: Target, rng: np.random.Generator) -> CrudeRun:
        return CrudeRun(rng=rng, n_samples=check_count("n_samples", self.n_samples))
