"""The replicates of one fit, run until their number or the wanted precision is reached."""

import contextlib
import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._results.estimate import format_log, log_abs
from rarekit._results.result import Result
from rarekit._runs.base import Outcome, Run
from rarekit._runs.progress import ProgressBar
from rarekit._sampling.target import Target
from rarekit._validation import generator_for

NewRun = Callable[[Target, np.random.Generator], Run]

_MAX_REPLICATES = 10_000  # that `rtol` may ask for
_N_SAMPLED_REPLICATES = 20  # later replicates drop their samples, which bounds the memory
_BLIND_EVALUATIONS = 10_000_000  # that `rtol` spends on independent draws that all miss


@dataclass
class Campaign:
    entropy: int
    n_wanted: int
    rtol: float | None

    outcomes: list[Outcome] = field(default_factory=list)
    run: Run | None = None
    last_doubts: list[str] | None = None  # from the check that ends a fit

    def complete(
        self, new_run: NewRun, target: Target, bar: ProgressBar
    ) -> tuple[Result, list[Outcome]]:
        """Run what is left, and return the result with the outcomes that it pools."""
        try:
            while len(self.outcomes) < self.n_wanted or self._wants_more(target):
                if self._can_spread(target):
                    self._spread(target, bar)
                else:
                    self._finish_run(new_run, target, bar)
            if self.last_doubts is None:
                self.last_doubts = target._recheck(self.outcomes[0].best)
                if not target._meter.is_limited:  # else a larger budget may have more to check
                    target._memory.offer(self, target, is_final=True)
        except RunStopped as stop:
            # A replicate cut short is not comparable with whole ones.
            partial = None if self.outcomes or not self.run else self.run.conclude(target, stop)
            if not self.outcomes and partial is None:
                if target._meter.interrupted:
                    raise KeyboardInterrupt from None
                raise ValueError(f"Nothing could be evaluated. {stop.reason}") from None
            outcomes = self.outcomes if partial is None else [partial]
            pooled = self._pool(outcomes, target)
            doubts = _distinct([stop.reason, *pooled.doubts])
            return replace(pooled, status=stop.status, doubts=doubts), outcomes
        pooled = self._pool(self.outcomes, target)
        return replace(pooled, doubts=pooled.doubts + self.last_doubts), self.outcomes

    def _finish_run(self, new_run: NewRun, target: Target, bar: ProgressBar) -> None:
        run = self.run = self.run or new_run(
            target, generator_for(self.entropy, len(self.outcomes))
        )

        def between_steps() -> None:
            target._memory.offer(self, target)
            if bar.is_due:
                share, log_p = run.progress(target)
                share = (len(self.outcomes) + share) / self.n_wanted
                bar.show_level(share, log_p, target._meter.n_evaluations)

        self._add(run.finish(target, between_steps))
        self.run = None

    def _can_spread(self, target: Target) -> bool:
        """Whole replicates go to the workers, unless a budget or a checkpoint orders them."""
        is_free = not (
            target._workers.is_serial or target._meter.is_limited or target._memory.is_kept
        )
        return is_free and self.n_wanted - len(self.outcomes) >= max(target._workers.count, 2)

    def _spread(self, target: Target, bar: ProgressBar) -> None:
        meter, first, count = target._meter, len(self.outcomes), target._workers.count
        jobs = [(self.entropy, first + k) for k in range((self.n_wanted - first) // count * count)]
        early: dict[int, Any] = {}
        self.run = None
        with contextlib.closing(target._workers.map(_whole_replicate, jobs)) as results:
            for _ in jobs:
                meter.require(0)
                with meter.evaluating():
                    early.update([next(results)])
                while len(self.outcomes) - first in early:
                    outcome, n_evaluations, n_failures = early.pop(len(self.outcomes) - first)
                    meter.n_evaluations += n_evaluations
                    meter.n_failures += n_failures
                    if isinstance(outcome, tuple):
                        self.run, stop = outcome
                        raise stop
                    self._add(outcome)
                if bar.is_due:
                    bar.show(len(self.outcomes) / self.n_wanted, f"{len(self.outcomes)} replicates")

    def _add(self, outcome: Outcome) -> None:
        if len(self.outcomes) >= _N_SAMPLED_REPLICATES and len(self.outcomes[0].samples):
            outcome.samples = outcome.samples.take(np.arange(0))
        if self.outcomes:
            outcome.glimpses = []
        self.outcomes.append(outcome)

    def _wants_more(self, target: Target) -> bool:
        """Ask for the further replicates that `rtol` needs, if any."""
        if self.rtol is None:
            return False
        n, meter = len(self.outcomes), target._meter
        result = self._pool(self.outcomes, target)
        error = result.estimate(result.goal, 0.95)[0].relative_error
        if error <= self.rtol:
            return False
        if result.status != "ok":
            is_direct = result.at(result.goal.level).n_direct
            affordable = meter.is_limited or meter.n_evaluations < _BLIND_EVALUATIONS
            if not (is_direct and affordable and n < _MAX_REPLICATES):
                return False
        needed = n * min(error / self.rtol, 1e9) ** 2 if error < math.inf else 2 * n
        if n >= _MAX_REPLICATES or (needed > 2 * _MAX_REPLICATES and not meter.is_limited):
            raise RunStopped(
                "budget",
                f"The budget of {_MAX_REPLICATES:,} replicates can't reach rtol={self.rtol:g} "
                f"from a relative error of {error:.2g}. Use more particles or samples.",
            )
        self.n_wanted = min(max(math.floor(needed), n + 1), 4 * n, _MAX_REPLICATES)
        return True

    def _pool(self, outcomes: list[Outcome], target: Target) -> Result:
        goal = target._goal
        tails = [outcome.tail for outcome in outcomes]
        result = Result(goal, tails, target._meter.n_evaluations, target._ceiling)
        doubts = _distinct([doubt for outcome in outcomes for doubt in outcome.doubts])
        statuses = [outcome.status for outcome in outcomes]
        if goal.threshold is None:
            reached = result.quantile_level(goal.log_probability) < math.inf
        else:
            reached = not result.at(goal.level).n_missed
        status = "ok" if "ok" in statuses else statuses[0]
        if status == "ok" and not reached:
            status = "not-reached"
            doubts.append(
                "The event was not reached by enough draws. Use more samples, or AdaptiveSplitting."
            )
        doubts += _failure_doubts(result, outcomes, target)
        return replace(result, status=status, doubts=doubts, n_failures=target._meter.n_failures)


def _whole_replicate(context: tuple[Target, NewRun], job: tuple[int, int]) -> tuple[Any, int, int]:
    """On a worker: return the outcome, or the run with what stopped it, and its counts."""
    target = copy.copy(context[0])
    run = context[1](target, generator_for(*job))
    try:
        found: Any = run.finish(target, lambda: None)
    except RunStopped as stop:
        found = run, RunStopped(stop.status, stop.reason)
    return found, target._meter.n_evaluations, target._meter.n_failures


def _failure_doubts(result: Result, outcomes: list[Outcome], target: Target) -> list[str]:
    """Warn if the inputs that failed weigh enough to move the estimate by half its error."""
    if not target._meter.n_failures:
        return []
    goal = result.goal
    log_failed = np.logaddexp.reduce([o.log_failed for o in outcomes]) - math.log(len(outcomes))
    point = result.at(
        goal.level if goal.probability is None else result.quantile_level(goal.log_probability)
    )
    if not point.n_missed and 2 * (log_failed - point.log_p) < log_abs(point.variance / 4):
        return []
    return [
        f"{target._meter.n_failures:,} evaluations failed, and were counted as "
        f"on_error={target.problem.on_error!r} says. Such inputs may have a probability near "
        f"{format_log(log_failed)}, enough to change the answer. Mend the score, or compare with "
        "the other choice of on_error."
    ]


def _distinct(doubts: list[str]) -> list[str]:
    """Keep one doubt of each kind, as replicates word the same one with their own figures."""
    return list({doubt[:25]: doubt for doubt in reversed(doubts)}.values())[::-1]
