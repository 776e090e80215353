"""Active learning of a kriging surrogate (AK-MCS), with a control-variate correction."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._correction.estimator import CheckedEstimator, CheckedExtras
from rarekit._isolation import single_thread
from rarekit._surrogates.design import ExperimentalDesign, combined
from rarekit._surrogates.earlier import EarlierEvaluations, checked_evaluations
from rarekit._surrogates.enrichment import Enrichment
from rarekit._surrogates.failure_domain import FailureDomain
from rarekit._surrogates.regressor import as_regressor
from rarekit._surrogates.run import LearningRun
from rarekit._surrogates.training import SurrogateTrainer
from rarekit._surrogates.user_regressor import check_regressor, seeded_template
from rarekit.extending import Outcome, Result, Target, only_problem, stacked, stored
from rarekit.problems._problem import BaseProblem
from rarekit.problems._simulation import SimulationProblem
from rarekit.validation import check_count, check_flag

_BATCHES = {64: 4, 400: 8, 1000: 16, math.inf: 32}  # below so many evaluations; about 20 rounds

_Outcomes = list[Outcome[CheckedExtras[LearningRun]]]


@stored("active-learning")
@dataclass(kw_only=True, eq=False, repr=False)
class ActiveLearning(CheckedEstimator):
    """Active learning of a kriging surrogate, as in AK-MCS, corrected by sampling.

    For a costly score of inputs that map to standard normals. Each round fits a surrogate to the
    experimental design, and evaluates the likely points whose side of the threshold is least
    certain, by the learning function `U = |mean − threshold| / standard deviation` [1]_. The
    candidates are importance samples, so the event may be of any rarity. Further points search for
    failure modes that the surrogate lacks.

    The estimate and its interval come from a last check, and not from the kriging variance:
    importance sampling of the true score, with the surrogate's event as a control variate.

    Parameters
    ----------
    n_samples : int, default=200
        All evaluations of one replicate. About a third go to the check, and more if learning
        converges early. Raise it to go on from a checkpoint; `rtol` raises it as needed. Without a
        checkpoint, the fit plans to end within `max_evaluations`.
    scout : bool, default=True
        Whether up to a quarter of the evaluations search far out for further failure modes.
    regressor : scikit-learn regressor or pipeline, optional
        It is fitted to the inputs and the score in the user's units, for each part of a system;
        on a DataFrame, if it needs names. One that fails a trial on made-up scores is refused.
        By default kriging that needs no scaling, or Gaussian process classification at a jump.
    batch_size : int, optional
        Evaluations in a round, and so the workers that are kept busy. By default 8; 4 for fewer
        than 64 evaluations, 16 from 400, and 32 from 1,000.
    {parameters}

    Attributes
    ----------
    evaluations_ : pair of ndarray of shapes (n, n_inputs) and (n,)
        `X, y` of every evaluation, in the user's units; those of `evaluated` first. `y` is NaN
        where the score failed.
    parts_ : ndarray of shape (n, n_parts)
        For a system that was learnt by parts, their values in those evaluations.
    regressor_ : regressor
        Fitted to all evaluations of the first replicate, it predicts the score in the user's
        units. A saved result leaves it out.
    history_ : dict of ndarray of shape (n_rounds,)
        For each round of learning: "n_evaluations", "threshold", the surrogate's "probability"
        there, and the "doubt", which is the probability that it expects to misclassify.
    {modes_}
    {design_point_}
    {importances_}
    {samples_}
    {input_names_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}

    See Also
    --------
    FORM : The same check on SORM's paraboloids, for smooth boundaries and many inputs.
    AutoEstimator : Chooses between the two, and other methods, by the budget.

    References
    ----------
    .. [1] C. Walter, "AKMCS: Active learning reliability method combining Kriging and Monte Carlo
       Simulation", in the manual of the R package mistral.
       https://rdrr.io/cran/mistral/man/AKMCS.html

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], threshold=5)
    >>> f"{rk.ActiveLearning(random_state=0).fit(problem).estimate().value:.1e}"
    '2.9e-07'
    """

    n_samples: int = 200
    regressor: Any = None
    batch_size: int | None = None

    unsaved_attributes = ("regressor_",)

    def fit(self, problem: Any, y: None = None, *, evaluated: Any = None) -> Self:
        """Learn a surrogate of the problem's score, and estimate its tail.

        Parameters
        ----------
        problem : Problem or SimulationProblem, or a list of one
            Its inputs must map to standard normals. A simulator's draws must be few and fixed.
        y : None
            Ignored; it is there for scikit-learn's tools.
        evaluated : pair of array-like of shapes (n, n_inputs) and (n,) or (n, n_parts), optional
            `X, y` of earlier evaluations, in the user's units; they cost nothing. The columns of a
            DataFrame or dict go by name. To learn a system by parts, `y` needs a column for each.

        Returns
        -------
        ActiveLearning
            This estimator, fitted.
        """
        problem = only_problem(problem, BaseProblem)
        if evaluated is not None and isinstance(problem, SimulationProblem):
            raise ValueError("evaluated does not apply to a simulator, whose inputs are its draws")
        if evaluated is not None:  # inputs with no names are refused later
            names = getattr(getattr(problem, "inputs", None), "names", None)
            evaluated = names and checked_evaluations(evaluated, names)
        return self.fit_given(problem, evaluated=evaluated)

    def check_problem(self, target: Target) -> None:
        super().check_problem(target)
        if self.regressor is not None and target.is_normal:
            with single_thread():
                check_regressor(seeded_template(self.regressor), target)

    def new_run(
        self, target: Target, rng: np.random.Generator, evaluated: EarlierEvaluations | None = None
    ) -> LearningRun:
        run = super().new_run(target, rng)
        run.design = evaluated.as_design(target) if evaluated else run.design
        if self.batch_size is None and target.n_workers > run.batch_size:
            warnings.warn(
                f"Batches of {run.batch_size} evaluations leave some of the {target.n_workers} "
                f"workers idle. Pass batch_size={target.n_workers} to use them all.",
                stacklevel=4,
            )
        return run

    def fitted_attributes(self, outcomes: _Outcomes, result: Result) -> dict[str, Any]:
        n, levels, *logs = np.reshape(outcomes[0].extras["run"].enrichment.history, (-1, 4)).T
        history = {"n_evaluations": n.astype(int), "threshold": result.goal.to_user(levels)}
        return {"history_": history | {"probability": np.exp(logs[0]), "doubt": np.exp(logs[1])}}

    def finish_fit(self, outcomes: _Outcomes, target: Target) -> None:
        [first, *others] = (outcome.extras["run"] for outcome in outcomes)
        design, own = first.design, slice(first.design.n_given, None)
        inputs = np.vstack([design.inputs, *(run.design.inputs[own] for run in others)])
        parts = stacked([design.parts, *(run.design.parts[own] for run in others)])
        self.evaluations_ = inputs, target.goal.to_user(combined(parts, target))
        if not design.is_whole:
            self.parts_ = target.goal.to_user(parts)
        if fault := first.trainer.fault:
            warnings.warn(
                f"regressor could not be fitted to the scores, so kriging stood in: {fault}",
                stacklevel=4,
            )
        first.trainer.template = seeded_template(self.regressor)
        with single_thread():
            self.regressor_ = as_regressor(first.trainer.regression(design, target))

    def _run_of(self, n_samples: int, target: Target, rng: np.random.Generator) -> LearningRun:
        usual = next(size for limit, size in _BATCHES.items() if n_samples < limit)
        size = usual if self.batch_size is None else check_count("batch_size", self.batch_size)
        seeks_modes = check_flag("scout", self.scout)
        return LearningRun(
            rng=rng,
            n_samples=n_samples,
            batch_size=size,
            design=ExperimentalDesign.empty(target),
            trainer=SurrogateTrainer(seeded_template(self.regressor)),
            enrichment=Enrichment(FailureDomain.empty(target), seeks_modes, n_samples),
        )
