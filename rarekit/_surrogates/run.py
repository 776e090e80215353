"""One replicate of active learning: enrich the design batch by batch, then check the surrogate."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarekit._correction.control_variate import ControlVariate, unchecked
from rarekit._correction.cutting_planes import CuttingPlanes, can_cut, has_peak
from rarekit._correction.estimator import CheckedExtras, CheckedRun
from rarekit._correction.mixture import IsotropicMixture, sobol_normals
from rarekit._exceptions import show
from rarekit._isolation import single_thread
from rarekit._modes.half_spaces import needs_wider_search
from rarekit._numerics import HUGE
from rarekit._surrogates.design import ExperimentalDesign
from rarekit._surrogates.enrichment import Enrichment
from rarekit._surrogates.failures import weigh_failures
from rarekit._surrogates.modes import modes_of
from rarekit._surrogates.training import MAX_LEARNT, SurrogateTrainer
from rarekit.extending import Outcome, Particles, Target, changed_scores, stored

_CHECK_SHARE = 0.32  # of the evaluations, at least, for the check: 64 of the default 200
_SPARE_POINTS = 5  # in the initial design, over one for each input, so that a plane shows as such
_INITIAL_SHARE = 0.8  # of the evaluations for learning, that it takes at most
_INITIAL_SCALES = 0.5, 2.5  # of its draws, which so reach from the medians to the tails
_OVERRUN = 20  # to stay whole, a batch may take one in so many evaluations from the check
_N_FRUITLESS = 3  # rounds, within which learning hits an ordinary event
_EXACT = 0.02  # of their margins: the errors of a surrogate that has found the form of the score
_N_INSTALMENTS = 6  # of the check at most, so that a fit which is stopped has some of it
_TOLERATED = 0.5  # of the event, misclassified; a learnt surrogate errs near its own boundary
_REMEDY = "Use more n_samples or a better regressor, or give the limit states to rarekit.series."

_RENAMED = {"ledger": "design", "learner": "trainer", "teacher": "enrichment"}


@stored("forecast")
class _FormerPrediction:
    """A checkpoint of the second format has one in its planned batch. Nothing reads it."""


@stored("planned-batch", renamed={"foreseen": "predicted"})
@dataclass
class PlannedBatch:
    """Points that are to be evaluated next, with the surrogate's scores there."""

    states: np.ndarray
    predicted: np.ndarray
    repeated: int | None = None  # a row of the design, which is evaluated again after them


@stored("learning-run", renamed=_RENAMED | {"n_taught": "n_learning"})
@dataclass(kw_only=True)
class LearningRun(CheckedRun):
    """The loop of AK-MCS, and then the check.

    1. Evaluate an initial design.
    2. Train the surrogate, and enrich the design where the learning function says. Repeat that
       until the stopping criterion holds, or only the check's share of the evaluations is left.
    3. Freeze the surrogate, and spend the rest on its control-variate correction.

    An event that is too small for the candidate pool gets cutting planes in the surrogate's place.
    Planning a batch and evaluating it are two steps, so that a checkpoint's journal fits on any
    machine, however that rounds.
    """

    batch_size: int
    design: ExperimentalDesign
    trainer: SurrogateTrainer
    enrichment: Enrichment

    n_learning: int = 0  # evaluations that were not a check's
    n_kept_back: int = 0  # for the check, if that is more than its share
    batch: PlannedBatch | None = None
    noise_warnings: list[str] | None = None  # None until a point has been evaluated twice

    saves_every_step = True

    def step(self, target: Target) -> None:
        if self.batch is not None:
            self._evaluate(self.batch, target)
            return
        with single_thread():
            if self.check is None:
                self.batch = self._initial_design() or self._cut(target) or self._enrich(target)
            self.batch = self.batch or self._draw_check(target)

    def outcome(self, target: Target) -> Outcome[CheckedExtras[Self]] | None:
        if not len(self.design):
            return None
        domain, unexplained = self.enrichment.domain, self.enrichment.unexplained
        evaluated = Particles(self.design.states, self.design.scores(target))
        if self.check is None or not self.check.n_draws:
            outcome = unchecked(evaluated, domain.level, domain.log_p, self.n_spent, target)
        else:
            outcome = self.check.outcome(evaluated, self.n_spent, target)
            outcome.modes = self.modes if len(outcome.samples) else []
            outcome.warnings = self.check.warnings("surrogate", _TOLERATED, _REMEDY)
            if self.enclosure:
                outcome.warnings, unexplained = self.enclosure.warnings(self.check), None
        if unexplained is not None:
            outcome.warnings = [
                "The surrogate has not learnt a failure mode, around the input "
                f"{show(target.to_user(unexplained[None])[0], precision=6)}, so the estimate may "
                f"be too low. {_REMEDY}"
            ]
        outcome.warnings += self.noise_warnings or []
        trainer = replace(self.trainer, template=None)  # it may not survive the way from a worker
        outcome.extras = CheckedExtras(run=replace(self, trainer=trainer))
        return outcome

    def progress(self, target: Target) -> tuple[float, float]:
        log_p = self.enrichment.domain.log_p
        return self.n_spent / self.n_samples, log_p if log_p > -math.inf else 0.0

    def extended(self, fresh: Self) -> Self:
        """Learning resumes if it has more to do, and if the new check is then no smaller."""
        assert self.check is not None
        run = replace(self, n_samples=fresh.n_samples, batch_size=fresh.batch_size, done=False)
        run.trainer, run.batch = replace(self.trainer, template=fresh.trainer.template), None
        run.n_kept_back = self.check.n_draws
        is_good = self.enrichment.is_finished and self.check.wrong_share() < _TOLERATED
        is_outgrown = needs_wider_search(self.enrichment.n_samples, run.n_samples)
        if run.n_learnable < run.batch_size or (is_good and not is_outgrown) or self.enclosure:
            return run
        if is_good:  # the check's points would only make the surrogate slow
            right = self.check.states[: self.check.n_draws][~self.check.is_wrong]
            rows = np.flatnonzero(np.isin(self.design.states[:, 0], right[:, 0]))
            run.trainer.skipped = np.append(run.trainer.skipped, rows)
        run.check = None
        run.enrichment = replace(self.enrichment, n_samples=run.n_samples, is_finished=False)
        return run

    @property
    def n_learnable(self) -> int:
        """The evaluations that are left for learning."""
        n_checked = max(int(_CHECK_SHARE * self.n_samples), self.n_kept_back)
        return min(self.n_samples - n_checked - self.n_spent, MAX_LEARNT - self.n_learning)

    def _initial_design(self) -> PlannedBatch | None:
        """Return space-filling points, unless the design has enough to begin with."""
        dim, size = self.design.states.shape[1], self.batch_size
        n = math.ceil((dim + _SPARE_POINTS - len(self.design)) / size) * size
        n = min(n, int(_INITIAL_SHARE * self.n_learnable))
        if self.n_spent or n <= 0:
            return None
        n += n == dim  # on a square batch, a function of one row could pass by accident
        states = sobol_normals(n, dim, self.rng) * np.linspace(*_INITIAL_SCALES, n)[:, None]
        return PlannedBatch(states, np.full(n, -np.inf))

    def _cut(self, target: Target) -> PlannedBatch | None:
        """Return the next points of cutting planes, if learning finds only a peak of the score.

        A surrogate that is nearly exact needs none, but only a density that fits its small event.
        """
        design, domain = self.design, self.enrichment.domain
        evaluated = Particles(design.states, design.scores(target))
        is_lost = evaluated.scores.max(initial=-np.inf) <= domain.level or domain.is_too_small
        is_late = len(self.enrichment.history) >= _N_FRUITLESS
        if self.cuts is None and is_lost and is_late and can_cut(target) and has_peak(evaluated):
            last = slice(-self.batch_size, None)
            domain.is_narrow = np.allclose(
                design.predicted[last] - domain.level,
                evaluated.scores[last] - domain.level,
                _EXACT,
                0,
            )
            if not domain.is_narrow:
                self.cuts = CuttingPlanes.none(domain.level, design.states.shape[1])
        if self.cuts is None or self.cuts.is_done:
            return None
        states = self.cuts.next_points(evaluated, self.n_learnable, self.rng)
        return PlannedBatch(states, np.full(len(states), -np.inf)) if len(states) else None

    def _enrich(self, target: Target) -> PlannedBatch | None:
        """Train on the design so far, and return its next points; None when learning is over."""
        design, enrichment, domain = self.design, self.enrichment, self.enrichment.domain
        if self.enclosure:
            return None
        if domain.level == math.inf:  # a first guess at a quantile
            scores = design.scores(target)
            domain.level = float(max(scores[np.abs(scores) < HUGE], default=0))
        surrogate = self.trainer.train(design, domain, target, self.rng)
        size = max(min(self.batch_size, self.n_learnable + self.n_samples // _OVERRUN), 1)
        states = enrichment.next_points(surrogate, design, size, target, self.rng)
        if enrichment.is_finished or self.n_learnable < size / 2:
            return None
        return PlannedBatch(states, surrogate.scores(states))

    def _draw_check(self, target: Target) -> PlannedBatch:
        design, domain, rng = self.design, self.enrichment.domain, self.rng
        surrogate, scores = self.trainer.last(design, target), design.scores(target)
        if self.check is None and self.enclosure:
            self.check, self.modes = self.enclosure.check(target, rng)
        elif self.check is None:
            pool = domain.update(surrogate, design.states[scores > domain.level], target, rng)
            mixture = (
                domain.narrow
                or domain.mixture
                or IsotropicMixture.around(design.states[scores > domain.level])
            )
            self.check = ControlVariate.of(pool, mixture, domain.max_index)
            self.modes = modes_of(surrogate, pool, design.names, target, rng)
        own = design.n_given + np.flatnonzero(np.abs(scores[design.n_given :]) < HUGE)
        n_left, repeated = self.n_samples - self.n_spent, None
        if self.noise_warnings is None and len(own) and n_left > 1:  # to see that it scores alike
            n_left, repeated = n_left - 1, int(own[scores[own].argmax()])
        model = self.enclosure.polytope if self.enclosure else surrogate
        return PlannedBatch(*self.check.draw(model, max(n_left, 1), rng), repeated)

    def _evaluate(self, batch: PlannedBatch, target: Target) -> None:
        """Add a batch to the design; of a check's, one instalment."""
        design, before, start = self.design, target.n_evaluations, len(self.design)
        n, again = len(batch.states), [] if batch.repeated is None else [batch.repeated]
        if self.check is not None:
            size = self.batch_size * math.ceil(self.n_samples / self.batch_size / _N_INSTALMENTS)
            n = min(max(size - len(again), 1), n)
        states = np.vstack([batch.states[:n], design.states[again]])
        design.evaluate(states, np.append(batch.predicted[:n], design.predicted[again]), target)
        rest = PlannedBatch(batch.states[n:], batch.predicted[n:])
        self.batch, scores = rest if len(rest.states) else None, design.scores(target)
        self.n_spent += target.n_evaluations - before
        if self.check is None:
            self.n_learning += n
        else:
            self.check.record(scores[start:][:n], design.failed[start:][:n])
            self.done = self.n_spent >= self.n_samples
        if again:
            first = Particles(states[-1:], scores[again])
            largest = np.abs(scores[np.abs(scores) < HUGE]).max()
            self.noise_warnings = changed_scores(first, scores[-1:], largest, target)
        self.log_failed = weigh_failures(design, self.enrichment.domain, self.check, target)
