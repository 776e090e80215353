"""The estimator that chooses another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from rarekit._auto.plan import kinds_for
from rarekit._auto.run import AutoExtras, AutoRun
from rarekit.extending import Outcome, Run, TailEstimator, Target, stored


@stored("auto")
@dataclass(kw_only=True, eq=False, repr=False)
class AutoEstimator(TailEstimator):
    """Choose and size a method for the problem, and for a budget or a wanted error.

    It takes any problem, and ends within `max_evaluations` or `max_time`, or reaches `rtol`. It may
    run in stages, each sized from the cost of the last; the estimate is that of one stage, and the
    evaluations of all are counted. Under `max_time` the sizes depend on the clock, so a seed does
    not fix the result.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    estimator_ : estimator
        Its choice, fitted: it has this estimate, and the attributes of its own kind.
    reason_ : str
        Why, in one sentence.
    {samples_}
    {durations_}
    {paths_}
    {input_names_}
    {modes_}
    {design_point_}
    {importances_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}

    See Also
    --------
    SplittingImportanceSampling : Its usual choice for a cheap score.
    ActiveLearning, FORM : Its choices for a costly score.
    AdaptiveSplitting : Its choice for paths.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.AutoEstimator(max_evaluations=200, random_state=0).fit(rk.get_problem("RP22"))
    >>> type(model.estimator_).__name__, f"{model.estimate().value:.1e}"
    ('ActiveLearning', '4.2e-03')
    """

    prefers_traces = True

    def new_run(self, target: Target, rng: np.random.Generator) -> AutoRun:
        n_spent = math.ceil(target.n_preliminary / self.n_replicates)
        return AutoRun(rng=rng, rtol=self.rtol, n_replicates=self.n_replicates, n_spent=n_spent)

    def template_runs(self, target: Target, **given: Any) -> Iterator[Run]:
        for kind in kinds_for(target):
            yield kind().new_run(target, np.random.default_rng(0))

    def continued_run(self, outcomes: list[Outcome[AutoExtras]], target: Target) -> AutoRun | None:
        return outcomes[0].extras["auto"].extended(target) if len(outcomes) == 1 else None

    def finish_fit(self, outcomes: list[Outcome[AutoExtras]], target: Target) -> None:
        stages = [outcome.extras["stage"] for outcome in outcomes]
        [(estimator, self.reason_), *_] = stages
        chosen: Any = clone(estimator)
        own = [
            o for o, (other, _) in zip(outcomes, stages, strict=True) if type(other) is type(chosen)
        ]
        params = {*self.get_params(deep=False), "reason_", "_origin"}
        vars(chosen).update({k: v for k, v in vars(self).items() if k not in params})
        vars(chosen).update(chosen.fitted_attributes(own, self.result_))
        chosen.finish_fit(own, target)
        self.estimator_ = chosen
