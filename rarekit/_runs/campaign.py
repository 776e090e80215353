"""The replicates of one fit, run until their number or the wanted precision is reached."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rarekit._exceptions import RunStopped
from rarekit._results.result import Result
from rarekit._runs.base import Outcome, Run
from rarekit._runs.progress import ProgressBar
from rarekit._sampling.target import Target
from rarekit._validation import generator_for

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

    def complete(
        self,
        new_run: Callable[[Target, np.random.Generator], Run],
        target: Target,
        bar: ProgressBar,
    ) -> tuple[Result, list[Outcome]]:
        """Run what is left, and return the result with the outcomes that it pools."""
        try:
            while len(self.outcomes) < self.n_wanted or self._wants_more(target):
                if self.run is None:
                    self.run = new_run(target, generator_for(self.entropy, len(self.outcomes)))
                self._finish_run(self.run, target, bar)
        except RunStopped as stop:
            # A replicate cut short is not comparable with whole ones.
            partial = None if self.outcomes or not self.run else self.run.conclude(target, stop)
            if not self.outcomes and partial is None:
                raise ValueError(f"Nothing could be evaluated. {stop.reason}") from None
            outcomes = self.outcomes if partial is None else [partial]
            return self._result(outcomes, target, stop), outcomes
        return self._result(self.outcomes, target), self.outcomes

    def _finish_run(self, run: Run, target: Target, bar: ProgressBar) -> None:
        ending = None
        try:
            while not run.done:
                run.step(target)
                if bar.is_due:
                    share, log_p = run.progress(target)
                    share = (len(self.outcomes) + share) / self.n_wanted
                    bar.show_level(share, log_p, target._meter.n_evaluations)
        except RunStopped as stop:
            if stop.status == "budget":
                raise
            ending = stop
        outcome = run.conclude(target, ending)
        assert outcome is not None
        if len(self.outcomes) >= _N_SAMPLED_REPLICATES and len(self.outcomes[0].samples):
            outcome.samples = outcome.samples.take(np.arange(0))
        if self.outcomes:
            outcome.glimpses = []
        self.outcomes.append(outcome)
        self.run = None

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
            is_direct = result.tails[0].direct_level == math.inf and result.tails[0].beyond.n_direct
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
        return replace(result, status=status, doubts=doubts)

    def _result(
        self, outcomes: list[Outcome], target: Target, stop: RunStopped | None = None
    ) -> Result:
        doubts = target._recheck(outcomes[0].best)
        pooled = self._pool(outcomes, target)
        if stop is not None and stop.reason not in pooled.doubts:
            doubts.insert(0, stop.reason)
        status = pooled.status if stop is None else stop.status
        return replace(pooled, status=status, doubts=pooled.doubts + doubts)


def _distinct(doubts: list[str]) -> list[str]:
    """Keep one doubt of each kind, as replicates word the same one with their own figures."""
    return list({doubt[:25]: doubt for doubt in reversed(doubts)}.values())[::-1]
