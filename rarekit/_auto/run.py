"""Stage after stage, until the plan has no more."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypedDict, cast

import numpy as np

from rarekit._auto.plan import best_stage, next_stage, steps_to_learn, steps_worth
from rarekit._auto.stage import RemainingBudget, Stage
from rarekit._coordinates import CommittorFit
from rarekit._memory import n_fitting
from rarekit.extending import Outcome, PathTarget, Run, RunStopped, Target, stored


class AutoExtras(TypedDict):
    """What an automatic fit adds to the outcome of its best stage."""

    auto: "AutoRun"  # to go on from, under a larger budget
    stage: tuple[Any, str]  # that stage's estimator, and why it was chosen


@stored("auto-run", renamed={"lesson": "committor_fit"})
@dataclass(kw_only=True)
class AutoRun(Run):
    """One replicate of `AutoEstimator`: stages in turn, each planned from those before it."""

    rng: np.random.Generator
    rtol: float | None
    n_replicates: int

    finished: list[Stage] = field(default_factory=list)
    stage: Stage | None = None
    n_spent: int = 0
    seconds: float = 0.0
    n_planned: float = 0  # the limit on evaluations, when the plan ended
    committor_fit: CommittorFit | None = None  # on paths
    n_unguided: int = 0  # the stages before it

    @property
    def saves_every_step(self) -> bool:  # type: ignore[override]
        """A plan may depend on the clock, so a checkpoint must not make it again."""
        if self.committor_fit and not self.committor_fit.done:
            return False
        stage = self.stage
        return (
            stage is None
            or stage.run is None
            or not stage.n_evaluations
            or stage.run.saves_every_step
        )

    def step(self, target: Target) -> None:
        stage, before, started = self.stage, target.n_evaluations, time.perf_counter()
        try:
            if self.committor_fit and not self.committor_fit.done:
                self._learn(self.committor_fit, cast(PathTarget, target))
            elif stage is None or stage.run is None or stage.run.done:
                self._next_stage(target)
            else:
                stage.run.step(self._guided(target))
        except RunStopped as stop:
            self._stopped(stop, target)
        finally:
            n, seconds = target.n_evaluations - before, time.perf_counter() - started
            self.n_spent, self.seconds = self.n_spent + n, self.seconds + seconds
            if stage is not None:
                stage.n_evaluations += n
                stage.seconds += seconds

    def outcome(self, target: Target) -> Outcome[AutoExtras] | None:
        stages, stage = self.finished, self.stage
        run = stage.run if stage and not self._has_answer else None
        if stage and run and (partial := run.outcome(self._guided(target))):
            stages = [replace(stage, outcome=partial)]
        if not stages:
            return None
        best = best_stage(stages, target)
        assert best.outcome is not None
        left = RemainingBudget(*self._limits(target), self.rtol)
        reason = f"{type(best.estimator).__name__}, {left}, as {best.reason}."
        extras = best.outcome.extras | AutoExtras(auto=self, stage=(best.estimator, reason))
        self.log_failed = best.outcome.log_failed
        return replace(best.outcome, extras=extras, warnings=list(best.outcome.warnings))

    def progress(self, target: Target) -> tuple[float, float]:
        share, log_p = (
            self.stage.run.progress(self._guided(target))
            if self.stage and self.stage.run
            else (0, 0)
        )
        n_most, seconds = self._limits(target)
        used = max(self.n_spent / n_most, self.seconds / seconds)
        return min(used or share, 1.0), log_p

    def log_weight(self) -> float:
        return self.stage.run.log_weight() if self.stage and self.stage.run else -math.inf

    def extended(self, target: Target) -> Self | None:
        """Go on from a checkpoint, if it now has more evaluations."""
        return replace(self, done=False) if self._limits(target)[0] > self.n_planned else None

    @property
    def _has_answer(self) -> bool:
        return any(stage.error < math.inf for stage in self.finished)

    def _learn(self, fit: CommittorFit, target: PathTarget) -> None:
        """With no budget, learning takes a share of what the score alone would cost."""
        fit.step(target)
        if fit.on_score and (self.rtol or min(target.limits) == math.inf):
            fit.limit(steps_worth(fit.on_score, self.rtol))

    def _drop_failed_coordinate(self) -> None:
        """Go back to the score, if a stage of a telling size did not reach the event."""
        fit, guided = self.committor_fit, self.finished[self.n_unguided :]
        if fit and fit.learnt and guided and guided[-1].is_hopeless:
            fit.learnt = None
            self.finished = [stage for stage in self.finished if not stage.is_hopeless]

    def _guided(self, target: Target) -> Target:
        fit = self.committor_fit
        return cast(PathTarget, target).guided_by(fit.learnt) if fit else target

    def _limits(self, target: Target) -> tuple[float, float]:
        """Return this replicate's evaluations and seconds."""
        n_most, seconds = target.limits
        n_own = max(n_most // self.n_replicates, 1) if n_most < math.inf else n_most
        return n_own, seconds / self.n_replicates

    def _next_stage(self, target: Target) -> None:
        """End the present stage, and begin the next."""
        if self.stage is not None:
            self._close(self.stage, None, target)
        n_most, seconds = self._limits(target)
        seconds = min(target.seconds_left, seconds - self.seconds * (self.n_replicates > 1))
        left = RemainingBudget(
            n_most - self.n_spent, seconds, self.rtol, n_fitting(target.particle_bytes)
        )
        if self.committor_fit is None and (n_steps := steps_to_learn(self.finished, left, target)):
            self.committor_fit = CommittorFit.begin(cast(PathTarget, target), n_steps, self.rng)
            self.committor_fit.try_score(cast(PathTarget, target))
            self.n_unguided = len(self.finished)
            return
        self._drop_failed_coordinate()
        is_learnt = self.committor_fit is not None and self.committor_fit.learnt is not None
        stage = next_stage(self.finished[self.n_unguided * is_learnt :], left, target)
        if stage is not None and is_learnt:
            stage.reason += ", here along a coordinate that it learnt"
        if stage is None:
            self._end(target)
            return
        fresh = stage.estimator.new_run(self._guided(target), self.rng)
        stage.run = fresh if stage.run is None else stage.run.extended(fresh)  # type: ignore[attr-defined]
        self.stage, self.log_failed = stage, -math.inf

    def _close(self, stage: Stage, stop: RunStopped | None, target: Target) -> None:
        assert stage.run is not None
        outcome = stage.outcome = stage.run.outcome(self._guided(target))
        assert outcome is not None
        outcome.log_failed = max(self.log_failed, stage.run.log_failed)
        if substitute := outcome.extras.get("substitute"):  # a choice of method, and no fault
            method, warning = substitute
            outcome.warnings.remove(warning)
            stage.reason += f"; it found no sound proposal, so {method} spent the rest"
        if stop is not None:
            outcome.status, outcome.warnings = stop.status, [stop.reason, *outcome.warnings]
        elif (error := outcome.error(target)) < math.inf:
            point = outcome.tail.at(outcome.alone(target).goal_level)
            stage.error, stage.log_error = error, math.sqrt(point.variance)
        stage.run, self.stage = None, None
        self.finished.append(stage)

    def _stopped(self, stop: RunStopped, target: Target) -> None:
        """A stage that overruns the budget gives way to an earlier one, if that has an answer."""
        if self.stage is not None and stop.status != "budget":
            self._close(self.stage, stop, target)
        elif self.stage is None or target.is_interrupted:
            raise stop
        elif self._has_answer and self.n_replicates == 1:
            self.stage = None
            self._end(target)
        else:
            raise target.short_budget("give an answer") from None

    def _end(self, target: Target) -> None:
        n_most, seconds = self._limits(target)
        is_short = (
            self.rtol and self._has_answer and best_stage(self.finished, target).error > self.rtol
        )
        if is_short and min(n_most, seconds) < math.inf and self.n_replicates == 1:
            raise target.short_budget(f"reach rtol={self.rtol:g}")
        self.done, self.n_planned = True, n_most
