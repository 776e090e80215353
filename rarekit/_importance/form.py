"""The first- and second-order reliability methods, with a sampled check."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rarekit._checking.check import Check, unchecked
from rarekit._checking.estimator import CheckedEstimator
from rarekit._fitting import N_RECHECKED, N_SHOWN, planned_limit
from rarekit._importance.form_search import Search
from rarekit._importance.paraboloids import Paraboloids
from rarekit._numerics import single_thread
from rarekit._scouting.undefined import raise_if_likely
from rarekit.extending import (
    Mode,
    Outcome,
    Particles,
    Result,
    Run,
    RunStopped,
    Target,
    format_log,
    stored,
)
from rarekit.validation import check_flag

_SEARCHING = 150  # evaluations for each input and ten more: a dozen smooth modes, or a few others
_LEAST_CHECK_SHARE = 0.25  # of a tight budget
_FAR_OFF = math.log(2)  # between the first order and the estimate's interval
_MAX_PASSES, _NEAR_ENOUGH = 5, 0.2  # for a quantile: of the search, and its aim in log p
_REMEDY = "Use more n_samples, or ActiveLearning."


@stored("form")
@dataclass(kw_only=True, eq=False, repr=False)
class FORM(CheckedEstimator):
    """Find the design points, approximate the event there, and correct that by random runs.

    For inputs that map to standard normals. It uses the problem's `gradient`, if it has one.

    Parameters
    ----------
    n_samples : int, default=100
        The runs of the check, which give the estimate and its interval. The search comes on top,
        and takes at most 150 × (inputs + 10). Raise it to go on from a checkpoint; `rtol` raises
        it as needed. Without a checkpoint, the run plans to end within `max_evaluations`.
    scout : bool, default=True
        Whether searches also start from far-out runs, and not only from the medians.
    {shared}
    first_order_ : float
        The probability beyond the tangent planes at the design points, overlaps counted once.
    second_order_ : float
        The same, beyond the paraboloids that have the boundary's curvatures there.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.FORM(random_state=0).fit(rk.get_problem("RP22"))
    >>> f"{model.modes_[0].reliability_index:.2f} {model.first_order_:.1e} {model.second_order_:.1e}"
    '2.50 6.2e-03 4.2e-03'
    """

    def fitted_attributes(self, outcomes: list[Outcome], result: Result) -> dict[str, Any]:
        first, second = np.exp(outcomes[0].extras["run"].log_orders).tolist()
        return {"first_order_": first, "second_order_": second}

    def _run_of(self, n_samples: int, target: Target, rng: np.random.Generator) -> "FormRun":
        ceiling, scouts = planned_limit(self) - N_RECHECKED, check_flag("scout", self.scout)
        return FormRun(rng=rng, n_samples=n_samples, ceiling=ceiling, scouts=scouts)


@stored("form-run")
@dataclass(kw_only=True)
class FormRun(Run):
    rng: np.random.Generator
    n_samples: int
    ceiling: float  # evaluations
    scouts: bool

    runs: list[Particles] = field(default_factory=list)
    n_spent: int = 0
    paraboloids: Paraboloids | None = None
    check: Check | None = None
    modes: list[Mode] | None = None
    log_orders: tuple[float, float] = (math.nan, math.nan)
    warnings: list[str] = field(default_factory=list)

    def step(self, target: Target) -> None:
        before = target.n_evaluations
        try:
            if self.check is None or self.paraboloids is None:
                self._search(target)
            else:
                self._sample(self.check, self.paraboloids, target)
        finally:
            self.n_spent += target.n_evaluations - before

    def outcome(self, target: Target) -> Outcome | None:
        if not self.runs:
            return None
        runs, check = Particles.join(self.runs), self.check
        if check is None or not check.n_draws:
            level = target.goal.level if check is None else check.level
            outcome = unchecked(runs, level, self.log_orders[0], self.n_spent, target)
        else:
            outcome = check.outcome(runs, self.n_spent, target)
            outcome.best = (
                Particles(check.states, check.scores)
                .take(np.flatnonzero(~check.failed))
                .highest(N_RECHECKED)
            )
            outcome.warnings = self._approximation_warnings(check, outcome)
        outcome.modes, outcome.extras["run"] = self.modes, self
        outcome.warnings = self.warnings + outcome.warnings
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        if self.check is None:
            return 0.0, 0.0
        return (1 + self.check.n_draws / self.n_samples) / 2, self.log_orders[0]

    def log_weight(self) -> float:
        return -math.inf  # it weighs its own failures

    def extended(self, fresh: Self) -> Self:
        return replace(self, n_samples=fresh.n_samples, ceiling=fresh.ceiling, done=False)

    def _search(self, target: Target) -> None:
        room = self.ceiling - min(self.n_samples, _LEAST_CHECK_SHARE * self.ceiling)
        allowance = min(_SEARCHING * (target.problem.inputs.dim + 10), room)
        search = Search(target, allowance, self.n_samples, self.scouts, self.runs, self.rng)
        level, log_goal = search.first_level(), target.goal.log_probability
        for _ in range(_MAX_PASSES):
            if (paraboloids := search.at(level)) is None:
                self.log_failed, self.modes = search.log_failed(-math.inf), []
                self.warnings, self.log_orders = search.warnings, (-math.inf, -math.inf)
                raise RunStopped(
                    "not-reached",
                    "The search for a design point failed: no run crossed the threshold. Check "
                    "the event's direction, or use AutoEstimator.",
                )
            with single_thread():
                pool = paraboloids.pool(search.reach, self.rng)
            if (
                log_goal == -math.inf
                or abs(pool.log_p - log_goal) < _NEAR_ENOUGH
                or search.is_spent
            ):
                break
            level = pool.quantile(log_goal)
        self.log_failed, self.warnings = search.log_failed(pool.log_p), search.warnings
        self.paraboloids, self.check = paraboloids, Check.of(pool, [pool.cloud], search.reach)
        self.modes = search.modes(pool)
        self.log_orders = paraboloids.log_first_order(self.rng), pool.log_p

    def _sample(self, check: Check, paraboloids: Paraboloids, target: Target) -> None:
        n_left = int(min(self.n_samples - check.n_draws, self.ceiling - self.n_spent))
        self.done = n_left <= 0 and check.n_draws > 0
        if self.done:
            return
        with single_thread():
            states, _ = check.draw(paraboloids, max(n_left, 1), self.rng)
        scores, failed = target.probe(states)
        check.record(scores, failed)
        self.runs.append(Particles(states, scores).highest(N_SHOWN))
        log_second = check.claimed.at(check.level).log_value
        self.log_orders = (
            self.log_orders[0],
            log_second if paraboloids.bends.any() else self.log_orders[0],
        )
        if failed.any():
            self.log_failed = max(self.log_failed, check.log_mass(check.failed))
            raise_if_likely(states[failed][0], self.log_failed, log_second, target)

    def _approximation_warnings(self, check: Check, outcome: Outcome) -> list[str]:
        if poor := check.warnings("second-order approximation"):
            return [f"{warning} {_REMEDY}" for warning in poor]
        point, log_first = outcome.tail.at(check.level), self.log_orders[0]
        low, high = point.log_interval(0.95)
        if low - _FAR_OFF < log_first < high + _FAR_OFF:
            return []
        return [
            f"The first-order approximation is poor: it gives {format_log(log_first)}, and the "
            f"check {format_log(point.log_value)}. Use the estimate, which is the check's, and do "
            "not read a probability from a design point's index."
        ]
