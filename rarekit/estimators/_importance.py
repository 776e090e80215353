"""Importance sampling from a proposal that splitting finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._runs.base import Outcome
from rarekit._runs.importance import ImportanceRun
from rarekit._sampling.target import N_RECHECKED, Target
from rarekit._validation import check_count
from rarekit.estimators._adaptive import AdaptiveSplitting
from rarekit.estimators._base import TailEstimator
from rarekit.estimators._splitting import SplittingEstimator

_EVALUATIONS_PER_PARTICLE = 22


@dataclass(kw_only=True, eq=False, repr=False)
class SplittingImportanceSampling(TailEstimator):
    """Explore by splitting, then spend the rest of the budget on independent weighted draws.

    For inputs that map to standard normals. Where the proposal fails its checks, the estimate is
    that of splitting, with a warning.

    Parameters
    ----------
    n_samples : int, default=50_000
        The evaluations of one replicate, exploration included. If exploration takes more than
        three quarters, the draws still get a quarter. Without a checkpoint, a smaller
        `max_evaluations` lowers this plan, so that the run ends within it.
    explorer : splitting estimator, optional
        Only its algorithm's parameters count. By default an `AdaptiveSplitting` sized to take at
        most about half of `n_samples`.
    {shared}
    fell_back_ : bool
        Whether any replicate gave the estimate of splitting.
    checks_ : dict
        Of the first replicate's weighted draws, if it got to them: "effective_sample_size",
        "tail_shape" (of the weights; heavy past 0.7) and "disagreement" (with splitting, in
        standard errors; suspect past 4).

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=5)
    >>> f"{rk.SplittingImportanceSampling(random_state=0).fit(problem).estimate().value:.1e}"
    '2.9e-07'
    """

    n_samples: int = 50_000
    explorer: SplittingEstimator | None = None

    def _new_run(self, target: Target, rng: np.random.Generator) -> ImportanceRun:
        if not target.is_normal:
            raise ValueError(
                "SplittingImportanceSampling needs inputs that map to standard normals, which "
                f"{target.problem!r} does not have; use AdaptiveSplitting"
            )
        explorer = self._explorer()
        runs: list[Any] = [explorer._new_run(target, rng) for _ in range(2)]
        return ImportanceRun(
            rng=rng,
            budget=self._budget() - N_RECHECKED,
            explorer=runs[0],
            reserve=runs[1],
            may_shrink=self.explorer is None,
        )

    def _new_kernel(self, target: Target) -> Any:
        return self._explorer()._new_kernel(target)

    def _budget(self) -> int:
        budget = check_count("n_samples", self.n_samples, 100)
        if self.max_evaluations is None or self.checkpoint is not None:
            return budget
        return min(budget, max(int(self.max_evaluations // self.n_replicates), 100))

    def _explorer(self) -> SplittingEstimator:
        if self.explorer is None:
            n_particles = min(max(self._budget() // _EVALUATIONS_PER_PARTICLE, 200), 50_000)
            return AdaptiveSplitting(
                n_particles=n_particles, survival=0.2 if n_particles > 1000 else 0.1, n_steps=1
            )
        if not isinstance(self.explorer, SplittingEstimator):
            raise TypeError(f"explorer must be a splitting estimator, got {self.explorer!r}")
        for name, default in TailEstimator().get_params().items():
            if name not in ("random_state", "verbose") and getattr(self.explorer, name) != default:
                raise ValueError(f"explorer's {name} does not apply; set it on this estimator")
        return self.explorer

    def _keep(self, outcomes: list[Outcome], target: Target) -> None:
        super()._keep(outcomes, target)
        self.fell_back_ = any(outcome.extras["fell_back"] for outcome in outcomes)
        self.checks_ = outcomes[0].extras["checks"]
