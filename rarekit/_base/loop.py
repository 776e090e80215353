"""The main loop of every fit: replicates, step by step, until they suffice or a budget ends."""

import contextlib
import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarekit._base.checkpoint import Checkpoint
from rarekit._base.checks import noise_warnings
from rarekit._base.replicates import Replicates, pooled
from rarekit._base.run import Outcome, Run
from rarekit._base.seed_check import seed_warnings
from rarekit._base.worker_check import check_workers
from rarekit._evaluation.budget import Budget
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.target import Target, target_of
from rarekit._exceptions import RunStopped
from rarekit._isolation import quiet_arithmetic
from rarekit._numerics import generator_for
from rarekit._progress import ProgressBar
from rarekit._results.estimate import format_log
from rarekit._results.result import Result

NewRun = Callable[[Target, np.random.Generator], Run]


@dataclass
class Loop:
    """The driver of one fit: it steps each replicate to its end, here or on workers.

    It takes snapshots between steps, lets the estimator review the replicates, and pools them.
    """

    replicates: Replicates
    estimator: Any  # unfitted
    new_run: NewRun
    target: Target
    evaluator: Evaluator
    checkpoint: Checkpoint | None
    bar: ProgressBar
    has_checked_workers: bool = False

    def complete(self) -> tuple[Result, list[Outcome]]:
        """Run what is left, and return the result with the outcomes that it pools."""
        replicates, target, budget = self.replicates, self.target, self.evaluator.budget
        stop, last_warnings = None, list[str]()
        try:
            while self._reopen() or replicates.wants_more(target, budget):
                if self._can_spread():
                    self._run_on_workers()
                else:
                    self._run_here()
            if replicates.last_warnings is None:
                self._review()
            outcomes, last_warnings = replicates.outcomes, replicates.last_warnings or []
        except RunStopped as stopped:  # a part of a replicate counts only if no whole one does
            stop, outcomes = stopped, replicates.outcomes or [self._cut_short(stopped)]
            last_warnings = [] if budget.interrupted else self._seed_warnings(outcomes[0])
        result = pooled(outcomes, target, budget, stop)  # with what the review spent and added
        return replace(result, warnings=result.warnings + last_warnings), outcomes

    def _reopen(self) -> bool:
        """Go on with finished replicates, if the estimator has more for them to do."""
        replicates = self.replicates
        is_finished = len(replicates.outcomes) >= replicates.n_wanted
        if is_finished and (run := self.estimator.continued_run(replicates.outcomes, self.target)):
            replicates.run, replicates.outcomes, replicates.last_warnings = run, [], None
            return True
        return False

    def _review(self) -> None:
        """End the fit: score a few inputs again, and let the estimator review its replicates."""
        replicates, target, budget = self.replicates, self.target, self.evaluator.budget
        outcomes, rng = replicates.outcomes, generator_for(replicates.entropy)
        replicates.last_warnings = noise_warnings(outcomes[0], target)
        replicates.last_warnings += self._seed_warnings(outcomes[0])
        self._check_workers(outcomes[0])
        try:
            self.estimator.review(outcomes, pooled(outcomes, target, budget), target, rng)
        except RunStopped as stop:
            if self.checkpoint or budget.interrupted:  # the fit can go on
                raise
            outcomes[0].warnings.append(
                "The review of the estimate was cut short, so a fault such as a missed failure "
                f"mode may have gone unseen. {stop.reason}"
            )
        if self.checkpoint and not budget.is_limited:  # else a larger budget may check more
            self.checkpoint.write(replicates)

    def _seed_warnings(self, outcome: Outcome) -> list[str]:
        rng = generator_for(self.replicates.entropy)
        return seed_warnings(outcome, self.target, rng) if self.estimator._steers else []

    def _check_workers(self, outcome: Outcome | None) -> None:
        """It is done after their first step, to stop early; and at the end, in the event."""
        if self.evaluator.workers.are_remote:
            self.has_checked_workers = True
            check_workers(outcome, self.target, self.evaluator)

    def _run_here(self) -> None:
        replicates, n_done = self.replicates, len(self.replicates.outcomes)
        rng = generator_for(replicates.entropy, n_done)
        run = replicates.run or self.new_run(self.target, rng)
        replicates.run = run

        def between_steps() -> None:
            if not self.has_checked_workers:
                self._check_workers(None)
            if self.checkpoint and self.checkpoint.is_due(run):
                self.checkpoint.write(replicates)
            if self.bar.is_due:
                share, log_p = run.progress(self.target)
                note = f"p ~ {format_log(log_p)}, " * (log_p < 0)
                note += f"{self.target.n_evaluations:,} evaluations"
                self.bar.show((n_done + share) / replicates.n_wanted, note)

        replicates.add(_finish(run, self.target, self.evaluator.budget, between_steps))
        replicates.run = None

    def _can_spread(self) -> bool:
        """Whole replicates go to the workers, unless a budget or a checkpoint orders them."""
        workers, replicates = self.evaluator.workers, self.replicates
        if workers.is_serial or self.evaluator.budget.is_limited or self.checkpoint:
            return False
        return replicates.n_wanted - len(replicates.outcomes) >= max(workers.n_planned, 2)

    def _run_on_workers(self) -> None:
        replicates, count = self.replicates, self.evaluator.workers.count
        done, first = replicates.outcomes, len(replicates.outcomes)
        n_left = replicates.n_wanted - first
        n_jobs = n_left // count * count or n_left  # the cluster may just have grown
        jobs = [(replicates.entropy, first + k) for k in range(n_jobs)]
        early, replicates.run = {}, None
        with contextlib.closing(self.evaluator.perform(jobs, _whole_replicate)) as results:
            for index, found in results:
                early[first + index] = found
                while len(done) in early:
                    outcome, *counts = early.pop(len(done))
                    self.evaluator.budget.spend(*counts)
                    if isinstance(outcome, tuple):
                        replicates.run, stop = outcome
                        raise stop
                    replicates.add(outcome)
                if self.bar.is_due:
                    self.bar.show(len(done) / replicates.n_wanted, f"{len(done)} replicates")

    def _cut_short(self, stop: RunStopped) -> Outcome:
        run = self.replicates.run
        if run is not None and (outcome := _conclude(run, self.target, stop)):
            return outcome
        if self.evaluator.budget.interrupted:
            raise KeyboardInterrupt from None
        raise ValueError(f"Nothing could be evaluated. {stop.reason}") from None


def _finish(run: Run, target: Target, budget: Budget, between_steps: Callable[[], None]) -> Outcome:
    """Step to the end. Only a spent budget is raised; other stops become the status."""
    ending = None
    try:
        while not run.done:
            n_failures, log_weight = budget.n_failures, run.log_weight()
            try:
                run.step(target)
            finally:
                if n_new := budget.n_failures - n_failures:
                    log_new = log_weight + math.log(n_new)
                    run.log_failed = float(np.logaddexp(run.log_failed, log_new))
            between_steps()
    except RunStopped as stop:
        if stop.status == "budget":
            raise
        ending = stop
    if not isinstance(outcome := _conclude(run, target, ending), Outcome):
        raise TypeError(f"{type(run).__name__}.outcome must return an Outcome once it has ended")
    return outcome


def _conclude(run: Run, target: Target, stop: RunStopped | None) -> Outcome | None:
    outcome = run.outcome(target)
    if isinstance(outcome, Outcome):
        outcome.log_failed = run.log_failed
        if stop is not None:
            outcome.status, outcome.warnings = stop.status, [stop.reason, *outcome.warnings]
    return outcome


def _whole_replicate(context: tuple[Evaluator, NewRun], job: tuple[int, int]) -> tuple[Any, ...]:
    """On a worker: return the outcome, or the run with what stopped it, and its counts."""
    evaluator = copy.copy(context[0])
    target, budget = target_of(evaluator.problem, evaluator), evaluator.budget
    run = context[1](target, generator_for(*job))
    try:
        with quiet_arithmetic():
            found: Any = _finish(run, target, budget, lambda: None)
    except RunStopped as stop:
        found = run, RunStopped(stop.status, stop.reason)
    return found, budget.n_evaluations, budget.n_failures
