"""The estimator of a rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from rarekit._coordinates import LearnCoordinate, checked_limit
from rarekit._rates.run import RateExtras, RateRun, RateSteps, RateTail
from rarekit._rates.walkers import Walkers, home_states
from rarekit._splitting import AdaptiveSplitting, SplittingEstimator
from rarekit.extending import (
    Outcome,
    PathTarget,
    Result,
    Run,
    TailEstimator,
    Target,
    inverse,
    stored,
)
from rarekit.validation import check_count, check_number

_EXITS_PER_WALKER = 16  # so that the warm-up costs a small part of what splitting does
_LEAST_WALKERS = 100  # that can show a slow memory
_OUTER = "n_replicates", "rtol", "max_evaluations", "max_time", "checkpoint", "executor", "n_jobs"


@stored("transition-rate")
@dataclass(eq=False, repr=False)
class TransitionRate(TailEstimator):
    """The transition rate from a metastable state to the event, and the mean first-passage time.

    It fits a path problem whose `stop` marks that state, called home, and whose `start` lies there.
    By Hill's relation, as in forward flux sampling, the rate is `flux × p`. Plain trajectories,
    after a warm-up that they choose, measure the flux of exits from home. Splitting then finds the
    probability `p` that an exit reaches the event before it returns. `estimate()` gives the rate.

    Parameters
    ----------
    estimator : splitting estimator, optional
        By default `AdaptiveSplitting()`. It may be a pipeline that begins with `LearnCoordinate`.
        Budgets and workers are those of this estimator, and so is the seed, if it has one.
    dt : float, default=1.0
        The time of one step, unless the problem has a `clock`.
    {parameters}

    Attributes
    ----------
    flux_ : float
        The exits from home in a unit of time.
    warm_up_ : float
        The time that the first replicate's trajectories were given to forget their start.
    {samples_}
    {durations_}
    {paths_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}

    See Also
    --------
    AdaptiveSplitting : The probability that one path reaches the event.
    LearnCoordinate : Learns a reaction coordinate for the splitting.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.get_problem("double-well", beta=9.75, at_home=True)
    >>> f"{rk.TransitionRate(dt=0.01, random_state=0).fit(problem).mean_time().value:.0e}"
    '2e+04'
    """

    estimator: Any = None
    dt: float = 1.0

    def mean_time(self, threshold: Any = None, confidence_level: float = 0.95) -> Any:
        """Estimate the mean first-passage time, which is one over the rate.

        Parameters
        ----------
        threshold : float or list of float, optional
            By default the problem's. A nearer one gives its return time.
        confidence_level : float, default=0.95
            That of the interval.

        Returns
        -------
        Estimate or list of Estimate
            In the units of `dt` or of the clock; a list for a list of thresholds.
        """
        check_is_fitted(self)
        rates = self.result_.answer(threshold, None, confidence_level)
        return [inverse(rate) for rate in rates] if isinstance(rates, list) else inverse(rates)

    def new_run(self, target: Target, rng: np.random.Generator) -> RateRun:
        assert isinstance(target, PathTarget)
        check_number("dt", self.dt, 0)
        learner, estimator = self._steps()
        steps = RateSteps(learner and clone(learner), clone(estimator))
        steps.estimator.new_run(target, np.random.default_rng(0))  # which checks its parameters
        n = check_count("n_particles", estimator.n_particles)
        states = home_states(target, max(n // _EXITS_PER_WALKER, _LEAST_WALKERS), rng)
        return RateRun(rng=rng, steps=steps, walkers=Walkers(rng=rng, states=states, n_wanted=n))

    def fitted_attributes(
        self, outcomes: list[Outcome[RateExtras]], result: Result
    ) -> dict[str, Any]:
        fluxes = [math.exp(own.extras["log_flux"]) / self._step_time(own) for own in outcomes]
        warm_up = outcomes[0].extras["n_warm_up"] * self._step_time(outcomes[0])
        return {"flux_": float(np.mean(fluxes)), "warm_up_": warm_up}

    def finish_fit(self, outcomes: list[Outcome], target: Target) -> None:
        dt, result = self._step_time(outcomes[0]), self.result_
        tails = [_per(dt / self._step_time(own), own.tail) for own in outcomes]
        self.result_ = replace(result, tails=tails, dt=dt, has_clock=bool(target.problem.clock))

    def check_problem(self, target: Target) -> None:
        if not isinstance(target, PathTarget):
            raise TypeError(f"TransitionRate needs a PathProblem, got {target.problem!r}")
        problem = target.problem
        if problem.stop is None:
            raise ValueError("TransitionRate needs a stop, which marks the home state")
        unfit = {"when='end'": problem.when == "end", "horizon": problem.horizon is not None}
        for name, is_given in (unfit | {"probability": problem.threshold is None}).items():
            if is_given:
                raise ValueError(f"{name} does not apply to TransitionRate")
        if problem.clock and self.dt != 1:
            raise ValueError("dt does not apply to a problem with a clock, which gives the time")

    def seed_parameter(self) -> Any:
        return self._steps()[1].random_state if self.random_state is None else self.random_state

    def template_runs(self, target: Target, **given: Any) -> Iterator[Run]:
        yield self.new_run(target, np.random.default_rng(0))
        yield self._steps()[1].new_run(target, np.random.default_rng(0))

    def _step_time(self, outcome: Outcome[RateExtras]) -> float:
        return float(self.dt * outcome.extras.get("step_time", 1))

    def _steps(self) -> tuple[LearnCoordinate | None, SplittingEstimator]:
        """Check `estimator`, and return its step that learns, if any, and its splitting."""
        given = AdaptiveSplitting() if self.estimator is None else self.estimator
        *learners, estimator = (
            [s for _, s in given.steps] if isinstance(given, Pipeline) else [given]
        )
        learners = [step for step in learners if step not in (None, "passthrough")]
        is_plain = len(learners) < 2 and all(isinstance(own, LearnCoordinate) for own in learners)
        if not (is_plain and isinstance(estimator, SplittingEstimator)):
            raise TypeError(
                "estimator must be a splitting estimator, or a pipeline of LearnCoordinate and "
                f"one, got {given!r}"
            )
        for field in fields(TailEstimator):
            if field.name in _OUTER and getattr(estimator, field.name) != field.default:
                raise ValueError(f"give {field.name} to TransitionRate, not to its estimator")
        for learner in learners:
            checked_limit(learner)
        return learners[0] if learners else None, estimator


def _per(n_steps: float, tail: Any) -> Any:
    """Rescale a rate for each step, as replicates on a clock differ in what a step stands for."""
    is_rate = isinstance(tail, RateTail)
    return replace(tail, log_flux=tail.log_flux + math.log(n_steps)) if is_rate else tail
