"""Walter's unbiased estimators for scores with ties."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rarekit._results.estimate import Estimate
from rarekit._runs.base import Outcome
from rarekit._runs.tied_walks import TiedWalkRun
from rarekit._sampling.target import Target
from rarekit._validation import check_choice, check_flag
from rarekit.estimators._base import answer
from rarekit.estimators._splitting import SplittingEstimator


@dataclass(kw_only=True, eq=False, repr=False)
class DiscontinuousMVUE(SplittingEstimator):
    """Increasing random walks that count ties, and report the atoms of the score.

    Parameters
    ----------
    n_particles : int, default=1000
        The number of walks.
    variant : {"non-strict", "strict", "poisson"}, default="non-strict"
        Non-strict walks draw again on a tie, and have the least variance. Strict walks draw
        once an atom, and go extinct on a wide one. The pure Poisson count of non-strict walks
        has the same law as on a continuous score.
    n_steps : int, optional
        Moves that make one draw. By default the kernel decides.
    recycle : bool, default=True
        Whether the non-strict variant counts every move's state on a heavy atom, not only each
        draw's last. False is the paper's estimator; with one step a draw they are the same.
    {splitting}
    atoms_ : ndarray
        The values of the score that the first replicate found to be atoms, up to its end.
    jump_ratios_ : ndarray
        For each atom, the probability of passing it over that of reaching it.
    n_iterations_ : int
        The variant's count of iterations, in the first replicate.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.Bernoulli([0.5] * 4), lambda x: x.sum(axis=1), threshold=3)
    >>> rk.DiscontinuousMVUE(random_state=0).fit(problem).atoms_
    array([0., 1., 2., 3.])
    """

    variant: str = "non-strict"
    recycle: bool = True

    def poisson_estimate(
        self,
        threshold: float | None = None,
        probability: float | None = None,
        confidence_level: float = 0.95,
    ) -> Estimate:
        """Like `estimate`, from the pure Poisson count of the same non-strict walks."""
        check_is_fitted(self)
        if self._poisson_result is None:
            raise ValueError("poisson_estimate does not apply to a fit with variant='strict'")
        return answer(self._poisson_result, threshold, probability, confidence_level)

    def _new_run(self, target: Target, rng: np.random.Generator) -> TiedWalkRun:
        settings = self._run_settings(target, rng)
        return TiedWalkRun(
            variant=check_choice("variant", self.variant, ("non-strict", "strict", "poisson")),
            recycle=check_flag("recycle", self.recycle),
            batch_size=settings["n_particles"] // 2,
            **settings,
        )

    def _keep(self, outcomes: list[Outcome], target: Target) -> None:
        super()._keep(outcomes, target)
        extras = outcomes[0].extras
        self.atoms_, self.jump_ratios_ = extras["atoms"], extras["jump_ratios"]
        self.n_iterations_ = extras["n_iterations"]
        self._poisson_result = None if self.variant == "strict" else self._result
        if self.variant == "non-strict":
            tails = [outcome.extras["poisson_tail"] for outcome in outcomes]
            self._poisson_result = replace(self._result, tails=tails)
