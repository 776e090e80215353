"""The first- and second-order reliability methods, with a control-variate correction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._correction.control_variate import MAX_DRAWS
from rarekit._correction.estimator import CheckedEstimator, CheckedExtras
from rarekit._form.run import FormRun
from rarekit._modes.half_spaces import MANY_INPUTS
from rarekit.extending import N_RECHECKED, Outcome, Result, Target, planned_limit, stored
from rarekit.validation import check_flag


@stored("form")
@dataclass(kw_only=True, eq=False, repr=False)
class FORM(CheckedEstimator):
    """First- and second-order reliability methods (FORM, SORM), corrected by sampling.

    The inputs are mapped to standard normal space. There, Hasofer-Lind-Rackwitz-Fiessler (HL-RF)
    iterations find the design point of each failure mode: the nearest point of its boundary, at
    the distance β. FORM replaces the boundary by its tangent plane, which gives Φ(−β), and SORM by
    a paraboloid with its principal curvatures. The estimate and its interval come from a check:
    importance sampling of the true score, with SORM's event as a control variate.

    It uses the problem's `gradient`, if it has one. Its time and memory then grow only in
    proportion to the number of inputs.

    Parameters
    ----------
    n_samples : int, default=100
        The evaluations of the check. The search for design points comes on top, and takes at most
        150 × (inputs + 10). Raise it to go on from a checkpoint; `rtol` raises it as needed.
        Without a checkpoint, the fit plans to end within `max_evaluations`.
    scout : bool, default=True
        Whether to search far out for further failure modes, and not only from the medians.
    {parameters}

    Attributes
    ----------
    first_order_ : float
        FORM's probability: that beyond the tangent planes, with overlaps counted once.
    second_order_ : float
        SORM's probability: that beyond the paraboloids, by sampling. Past 300 inputs, each is
        shifted to the boundary's median height above it.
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
    ActiveLearning : The same check on a kriging surrogate, for boundaries of any shape.
    SplittingImportanceSampling : For scores that are cheap enough for thousands of evaluations.

    References
    ----------
    .. [1] "Theory", in the manual of ReliabilityOptimization.jl, on the reliability index, FORM
       and SORM. https://julianonconvex.github.io/Nonconvex.jl/stable/reliability/theory/

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.FORM(random_state=0).fit(rk.get_problem("RP22"))
    >>> f"{model.first_order_:.1e} {model.second_order_:.1e} {model.estimate().value:.1e}"
    '6.2e-03 4.2e-03 4.2e-03'
    """

    def fitted_attributes(
        self, outcomes: list[Outcome[CheckedExtras[FormRun]]], result: Result
    ) -> dict[str, Any]:
        first, second = np.exp(outcomes[0].extras["run"].log_orders).tolist()
        return {"first_order_": first, "second_order_": second}

    def _n_held(self, target: Target) -> int:
        if (dim := target.problem.inputs.dim) <= MANY_INPUTS:
            return super()._n_held(target)
        return max(MAX_DRAWS, dim if target.problem.gradient is None else 0)

    def _run_of(self, n_samples: int, target: Target, rng: np.random.Generator) -> FormRun:
        ceiling, seeks_modes = planned_limit(self) - N_RECHECKED, check_flag("scout", self.scout)
        return FormRun(rng=rng, n_samples=n_samples, ceiling=ceiling, seeks_modes=seeks_modes)
