"""Fitting surrogates to a ledger, and learning how far to trust their spread."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit._surrogates.ledger import Ledger
from rarekit._surrogates.models import ConstantModel, Model, ProcessModel, RegressorModel, Scaler
from rarekit._surrogates.process import Process, first_guesses
from rarekit._surrogates.sign_process import SignProcess
from rarekit._surrogates.surrogate import HUGE, Surrogate
from rarekit.extending import Rebuilt, Target
from rarekit.problems._system import System

MAX_LEARNT = 600  # runs that a Gaussian process is fitted to; its cost grows as their cube
_N_STEPS, _N_FRESH_STEPS = 15, 70  # of tuning: from the last parameters, and from fresh ones
_RETUNING = 1.35  # the growth of the data at which tuning also starts afresh
_HANDICAP = 3.0  # log odds, and a half for each input: a classifier fits few signs too easily
_KINDS = {"values": Process, "signs": SignProcess}
_FORESEEN = 1e-3  # of a margin: new runs that were foreseen so well leave nothing to tune
_N_RECENT = 32  # forecasts, by whose errors a regressor's spread is scaled
_WITHIN_SPREAD = 0.68  # of those errors


@dataclass
class Learner(Rebuilt):
    """A checkpoint keeps what it has tuned, and neither the user's regressor nor a surrogate."""

    template: Any  # the user's regressor; None for the Gaussian process
    tuned: dict[str, np.ndarray] = field(default_factory=dict)
    confusions: dict[int, dict[str, float]] = field(default_factory=dict)  # by part and kind
    errors: list[np.ndarray] = field(default_factory=list)  # of forecasts, a row a run
    level: float = 0.0  # around which the last surrogate was fitted
    n_learnt: int = 0  # the runs that it was fitted to
    n_retuned: int = 0  # runs, when tuning last started afresh
    skipped: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # rows that teach nothing

    def __post_init__(self) -> None:
        self._last: Surrogate | None = None

    def learn(
        self,
        ledger: Ledger,
        level: float,
        target: Target,
        hints: np.ndarray,
        rng: np.random.Generator,
    ) -> Surrogate:
        """Tune and fit to the ledger. `hints` are directions in which the score may bend."""
        new, self.level, self.n_learnt = self.n_learnt, level, len(ledger)
        if len(self.confusions) == ledger.parts.shape[1] and self._foresaw(ledger, new, target):
            self._last = None
            return self.last(ledger, target)
        ledger = self._lessons(ledger)
        is_afresh, scaler = len(ledger) > _RETUNING * self.n_retuned, Scaler.of(target)
        self.n_retuned = len(ledger) if is_afresh else self.n_retuned

        def tuned(kind: type[Process], key: str, margins: np.ndarray) -> Process:
            process = _process(kind, ledger, margins, scaler)
            found = [process.tune(self.tuned[key], _N_STEPS)] if key in self.tuned else []
            if is_afresh or not found:
                starts = first_guesses(hints, len(ledger), rng)[
                    : 1 if kind is SignProcess else None
                ]
                found += [process.tune(start, _N_FRESH_STEPS) for start in starts]
            self.tuned[key] = min(found, key=lambda pair: pair[0])[1]
            return process.condition(self.tuned[key])

        def best(part: int, margins: np.ndarray) -> Process:
            # A quantile needs values, and signs need both kinds.
            is_apt = target.goal.probability is None and np.nanmin(margins) <= 0 < np.nanmax(
                margins
            )
            handicaps = {"values": 0.0, "signs": _HANDICAP + ledger.states.shape[1] / 2}
            if is_afresh or self.confusions.get(part, {}).get("signs", math.inf) == math.inf:
                self.confusions[part] = dict(handicaps)
            confusions, found = self.confusions[part], {}
            confusions["signs"] = confusions["signs"] if is_apt else math.inf
            # Confusion grows with the runs, so a kind that was behind is tried again when due.
            while (kind := self._kind(part)) not in found:
                found[kind] = tuned(_KINDS[kind], f"{kind} {part}", margins)
                confusions[kind] = found[kind].confusion + handicaps[kind]
            return found[kind]

        self._last = self._fit(ledger, target, best, functools.partial(tuned, SignProcess))
        return self._last

    def last(self, ledger: Ledger, target: Target) -> Surrogate:
        """Return the surrogate that was learnt last, also after a checkpoint."""
        self._last = self._last or self.refit(self._lessons(ledger), target, by_signs=True)
        return self._last

    def refit(self, ledger: Ledger, target: Target, by_signs: bool) -> Surrogate:
        """Fit with the parameters as they are; `by_signs` for the parts where that was better."""
        scaler, untuned = (
            Scaler.of(target),
            first_guesses(ledger.states[:0], 0, np.random.default_rng(0))[0],
        )

        def fitted(kind: type[Process], key: str, margins: np.ndarray) -> Process:
            return _process(kind, ledger, margins, scaler).condition(self.tuned.get(key, untuned))

        def chosen(part: int, margins: np.ndarray) -> Process:
            kind = self._kind(part) if by_signs else "values"
            return fitted(_KINDS[kind], f"{kind} {part}", margins)

        return self._fit(ledger, target, chosen, functools.partial(fitted, SignProcess))

    def _lessons(self, ledger: Ledger) -> Ledger:
        return ledger.take(np.setdiff1d(np.arange(self.n_learnt), self.skipped))

    def _foresaw(self, ledger: Ledger, first_new: int, target: Target) -> bool:
        scores = ledger.scores(target).clip(-HUGE, HUGE)
        margins, errors = np.abs(scores - self.level), np.abs(scores - ledger.foreseen)
        is_close = (errors < _FORESEEN * (margins + np.median(margins))) & (margins < HUGE / 2)
        return bool(is_close[first_new:].all())

    def _kind(self, part: int) -> str:
        return min(_KINDS, key=self.confusions[part].__getitem__)

    def _fit(
        self,
        ledger: Ledger,
        target: Target,
        fit_part: Callable[[int, np.ndarray], Process],
        fit_gate: Callable[[str, np.ndarray], Process],
    ) -> Surrogate:
        scaler, sign = Scaler.of(target), target.goal.sign
        models: list[Model] = []
        centres = np.full(ledger.parts.shape[1], self.level)
        for part, column in enumerate(ledger.parts.T):
            scores = column[is_number := np.abs(column) < HUGE]
            centre = centres[part] = _between_atoms(scores, self.level)
            if not len(scores) or not np.ptp(scores):
                models.append(ConstantModel(scores[0] - centre if len(scores) else -1.0))
            elif self.template is None:
                margins = np.where(is_number, column, np.nan) - centre
                models.append(ProcessModel(fit_part(part, margins), scaler))
            else:
                known = ledger.states[is_number], ledger.inputs[is_number], scores
                models.append(RegressorModel(self.template, *known, centre, sign))
        gates: dict[int, Model] = {
            side: ProcessModel(fit_gate(f"gate {side}", np.where(is_lost, 1.0, -1.0)), scaler)
            for side in (1, -1)
            if (is_lost := side * ledger.scores(target) >= HUGE).any()
        }
        # Without the user's functions, which may not pickle.
        system = System(target.problem.score.k, (), ()) if len(models) > 1 else None
        factors = self._factors(len(models))
        return Surrogate(
            models, centres, factors, self.level, gates, target.problem.inputs, sign, system
        )

    def _factors(self, n_parts: int) -> np.ndarray:
        """Return how much wider than its own claim each model's spread should be."""
        recent = [row for row in self.errors[-_N_RECENT:] if len(row) == n_parts]
        factors = np.ones(n_parts)
        for part, errors in enumerate(np.transpose(recent)):
            if self.template is not None and len(errors := errors[~np.isnan(errors)]):
                factors[part] = max(np.quantile(errors, _WITHIN_SPREAD), 1e-12)
        return factors


def _process(kind: type[Process], ledger: Ledger, margins: np.ndarray, scaler: Scaler) -> Process:
    """Take the runs nearest to the level, if they are too many. A NaN margin leaves one out."""
    n = min(np.count_nonzero(~np.isnan(margins)), MAX_LEARNT)
    rows = np.argsort(np.abs(margins), kind="stable")[:n]
    return kind(scaler(ledger.states[rows], ledger.inputs[rows]), margins[rows])


def _between_atoms(scores: np.ndarray, level: float) -> float:
    """Return a level that parts the scores alike. A smooth model can't follow one on an atom."""
    below, above = scores[scores <= level], scores[scores > level]
    if not len(below) or not len(above):
        return level
    ends = below.max(), above.min()
    is_tied = any(np.count_nonzero(scores == end) > 1 for end in ends)
    return (ends[0] + ends[1]) / 2 if is_tied else level
