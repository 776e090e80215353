"""Which stage comes next. The limits here follow the table of `tests/benchmarks/auto.py`."""

import math
from dataclasses import dataclass
from typing import Any

from rarekit._auto.sizes import TIME_SAFETY, sized
from rarekit._auto.stage import RemainingBudget, Stage, of_kind
from rarekit._coordinates import PilotResult
from rarekit._correction.estimator import LEAST_SAMPLES, MAX_GROWN, CheckedEstimator, grown_size
from rarekit._crude import CrudeMonteCarlo
from rarekit._distributions.bernoulli import Bernoulli, are_fair
from rarekit._distributions.exponential_families import has_many_marginals
from rarekit._evaluation.simulations import TraceInputs
from rarekit._form import FORM
from rarekit._importance import SplittingImportanceSampling
from rarekit._splitting import AdaptiveSplitting
from rarekit._surrogates import MAX_LEARNT, ActiveLearning
from rarekit.extending import Target
from rarekit.problems._path import PathProblem

# In evaluations:
_FORM_FROM, _FORM_SHARE = 1000, 0.35  # from here, FORM is tried first, on at most this share
_FEW = 5000  # with fewer, importance sampling often can't find the event and then sample it
_MANY = 300_000  # with more, it is as precise as the draws on an approximation
_PER_INPUT = 20  # with which importance sampling can learn a tilt, and then draw from it
_TRIAL = 400  # that try a surrogate
_INPUTS_PER_EVALUATION = 0.6  # with more, a surrogate can't even learn a plane
_SECONDS_PER_LEARNT = 0.02  # that a surrogate costs, for each evaluation that it learns from
_GOOD_ERROR = 0.05  # of a trial that saw hardly any mistake
_N_FORM_DRAWS, _EXACT = 200, 0.004  # of its trial; the share of the event that it may get wrong
_RIVAL_SHARE = 0.4  # of a large budget, for the importance sampling that tests an approximation
_AGREEMENT = 2.5  # standard errors
_TIMING_SHARE, _TIMING_GROWTH = 0.005, 8  # of the budget, that timing takes; and its steps
_N_TIMED = 2, 4096  # limits for the evaluations of one step
_LEARNING_SHARE = 0.3  # of what is left, for a fit of the committor
_LEAST_LEARNING = 30_000  # steps, which the easiest of those take
_LEARNING_SECONDS = 6.0  # that one may take beside its steps
_LEAST_CALLS, _FEW_CALLS = 200, 10_000  # of a simulator, with which a density is begun, and sound
_LEAP = 5  # if the time allows so many times the latter, a first stage measures the cost
_SIMULATING_SHARE = 0.25  # of the time, as calls in the event are longer, and fits take some too
_WORTHWHILE = 1.3  # the least growth of a check that is sized by the clock


def next_stage(done: list[Stage], left: RemainingBudget, target: Target) -> Stage | None:
    """Return a stage whose `run` is unset, or is the finished one that it goes on from."""
    if done and left.rtol and done[-1].is_sound and done[-1].error <= left.rtol:
        return None
    if own := _own_estimator(target):
        own.set_params(rtol=left.rtol)
        if not left.rtol and left.n_evaluations < math.inf:  # else a checkpoint may go further
            own.set_params(max_evaluations=int(max(left.n_evaluations, 1)))
        return None if done else Stage(own, "the inputs bring an estimator of their own")
    if not (target.is_normal or target.has_traces):
        return sized(*_method_of(target.problem), done, left)
    timed = of_kind(CrudeMonteCarlo, done)
    if len(timed) == len(done) and (n := _n_to_time(timed, left, target)):
        return Stage(CrudeMonteCarlo(n_samples=n), "there was time for no more")
    pace = timed[-1].seconds / timed[-1].size if timed else 0.0
    if target.has_traces:
        return _on_traces(done, left, pace, target)
    return _NormalSpacePlanner(done[len(timed) :], left, pace, target).next_stage()


def steps_to_learn(done: list[Stage], left: RemainingBudget, target: Target) -> float:
    """Return the steps that learning a coordinate may take now. A clock needs a stage's pace."""
    problem, is_timed = target.problem, left.seconds < math.inf
    if not isinstance(problem, PathProblem) or problem.coordinate or problem.threshold is None:
        return 0
    if len(done) != is_timed:
        return 0
    pace = done[0].seconds / max(done[0].n_evaluations, 1) if is_timed else 1.0
    n_steps = _LEARNING_SHARE * min(left.n_evaluations, (left.seconds - _LEARNING_SECONDS) / pace)
    return n_steps if n_steps >= _LEAST_LEARNING else 0


def steps_worth(on_score: PilotResult, rtol: float | None) -> float:
    """Return the steps that learning may take, beside what splitting on the score would."""
    return _LEARNING_SHARE * on_score.steps_for(AdaptiveSplitting.n_particles, rtol)


def best_stage(done: list[Stage], target: Target) -> Stage:
    """Return the last stage that reached the event, or importance sampling if it disagrees."""
    reached = [stage for stage in done if stage.error < math.inf] or done
    best, rivals = reached[-1], of_kind(SplittingImportanceSampling, reached)
    is_tested = isinstance(best.estimator, CheckedEstimator) and rivals
    return rivals[-1] if is_tested and not _confirms(rivals[-1], best, target) else best


def kinds_for(target: Target) -> list[type]:
    """Return the estimators with a kernel or a regressor that a plan may choose."""
    if own := _own_estimator(target):
        return [type(own)]
    if target.is_normal:
        return [SplittingImportanceSampling, ActiveLearning]
    return [_method_of(target.problem)[0]]


def _own_estimator(target: Target) -> Any:
    inputs: Any = getattr(target.problem, "inputs", None)
    return inputs.default_estimator() if hasattr(inputs, "default_estimator") else None


def _method_of(problem: Any) -> tuple[type, str]:
    inputs = getattr(problem, "inputs", None)
    if isinstance(problem, PathProblem):
        return AdaptiveSplitting, "paths can only be split"
    if isinstance(inputs, TraceInputs):
        if not inputs.can_be_steered:
            return CrudeMonteCarlo, "none of the simulator's draws can be steered"
        return SplittingImportanceSampling, "it learns which draws of the simulator to tilt"
    if hasattr(inputs, "default_kernel"):
        return AdaptiveSplitting, "the inputs bring a move of their own"
    if not isinstance(inputs, Bernoulli):
        return CrudeMonteCarlo, "no move is known for these inputs"
    if are_fair(inputs):
        return AdaptiveSplitting, "fair bits give importance sampling little to aim at"
    return SplittingImportanceSampling, "it finds the bits that fail together, and checks that list"


def _on_traces(
    done: list[Stage], left: RemainingBudget, pace: float, target: Target
) -> Stage | None:
    """Calls differ in cost by orders of magnitude, so under a clock their pace sizes a stage."""
    kind, why = _method_of(target.problem)
    if pace and not of_kind(kind, done):
        n_afforded = _SIMULATING_SHARE * left.seconds / pace
        n = min(n_afforded if n_afforded < _LEAP * _FEW_CALLS else _FEW_CALLS, left.n_evaluations)
        return Stage(kind(n_samples=int(n)), why) if n >= _LEAST_CALLS else None
    return sized(kind, why, done, left, _FEW_CALLS)


def _n_to_time(timed: list[Stage], left: RemainingBudget, target: Target) -> int:
    if left.seconds == math.inf or left.n_evaluations < 2 * LEAST_SAMPLES:
        return 0
    if not timed:
        return max(_N_TIMED[0], target.n_workers)
    n = _TIMING_GROWTH * timed[-1].size
    is_cheap = timed[-1].seconds < _TIMING_SHARE * left.seconds
    return n * (is_cheap and n <= min(_N_TIMED[1], _TIMING_SHARE * left.n_evaluations))


def _confirms(rival: Stage, checked: Stage, target: Target) -> bool:
    """A rival that warns may be far too low, but what it has found beyond the other is there."""
    if rival.error == math.inf:
        return True
    excess = checked.errors_above(rival, target)
    if not rival.is_sound:
        return excess > -_AGREEMENT
    return checked.is_sound and abs(excess) <= _AGREEMENT


@dataclass
class _NormalSpacePlanner:
    """Chooses among FORM, active learning and importance sampling, for inputs that map to normals.

    An approximation with a control-variate correction is best while it is good, but costs seconds
    of CPU.
    """

    done: list[Stage]
    left: RemainingBudget
    pace: float  # seconds for one evaluation, if time is limited
    target: Target

    def __post_init__(self) -> None:
        left, seconds = self.left, TIME_SAFETY * self.left.seconds
        self._n_afforded = min(left.n_evaluations, seconds / max(self.pace, 1e-12))
        self._n_learnable = min(left.n_evaluations, seconds / (self.pace + _SECONDS_PER_LEARNT))
        self._last = [None, *of_kind(CheckedEstimator, self.done)][-1]
        self._rival = [None, *of_kind(SplittingImportanceSampling, self.done)][-1]

    def next_stage(self) -> Stage | None:
        left, last, problem = self.left, self._last, self.target.problem
        n_whole = self._n_afforded + sum(stage.n_evaluations for stage in self.done)
        if problem.inputs.dim > _INPUTS_PER_EVALUATION * min(n_whole, MAX_LEARNT):
            why = "the inputs are too many for a surrogate"
            if problem.gradient and not self.done and LEAST_SAMPLES <= n_whole < _FEW:
                form = FORM(n_samples=int(n_whole), max_evaluations=int(n_whole))
                return Stage(form, f"{why}, and the gradient is known")
        elif n_whole < _FEW and not self._rival and (last or self._n_learnable >= LEAST_SAMPLES):
            why = "an approximation makes the most of so few evaluations"
            return self._trial() or self._grown(why)
        elif has_many_marginals(problem.inputs) and problem.inputs._discrete_columns:
            why = "no smooth approximation suits so many inputs, of which some are discrete"
        elif left.rtol and not problem.vectorized and not self._rival:
            why = "a score that takes one input at a time is likely to be costly"
            if (not last or last.is_sound) and (stage := self._grown(why)):
                return stage
            why = "a surrogate proved poor"
        elif not left.rtol and left.n_evaluations <= min(_MANY, self._n_learnable):
            if stage := self._trial() or self._tested():
                return stage
            why = "no approximation proved good" if self.done else "the budget allows no more"
        else:
            why = "it finds every failure mode, at little cost beside the score"
        least = _PER_INPUT * problem.inputs.dim
        return sized(SplittingImportanceSampling, why, self.done, left, least)

    @property
    def _is_good(self) -> bool:
        last = self._last
        if last is None or last.outcome is None or not last.is_sound:
            return False
        is_form = isinstance(last.estimator, FORM)  # a surrogate would do better, unless exact
        is_exact_enough = not is_form or last.outcome.extras["run"].check.wrong_share() < _EXACT
        return is_exact_enough and last.log_error < _GOOD_ERROR

    def _trial(self) -> Stage | None:
        n, is_few = self._n_learnable, self._n_afforded < _FEW
        if self._is_good or self._rival or of_kind(ActiveLearning, self.done) or self.left.rtol:
            return None
        if not self.done and n >= _FORM_FROM:
            form = FORM(n_samples=_N_FORM_DRAWS, max_evaluations=int(_FORM_SHARE * n))
            return Stage(form, "a first try went well")
        if is_few or has_many_marginals(self.target.problem.inputs):
            return None  # with so many, tilts are surer than a surrogate, and far quicker
        return Stage(ActiveLearning(n_samples=_TRIAL), "a first try went well")

    def _tested(self) -> Stage | None:
        """Have importance sampling test a good approximation, and then go on with that."""
        if not self._is_good or self._last is None:
            return None
        if self._rival is None:
            share = self.left._replace(n_evaluations=_RIVAL_SHARE * self.left.n_evaluations)
            return sized(
                SplittingImportanceSampling, "an approximation disagreed with it", [], share
            )
        if not _confirms(self._rival, self._last, self.target):
            return None
        return self._grown("its approximation proved good, and importance sampling agreed")

    def _grown(self, why: str) -> Stage | None:
        """Go on with the last approximation, if it is good or a surrogate; else begin one."""
        last, rtol = self._last, self.left.rtol
        if last and not (self._is_good or isinstance(last.estimator, ActiveLearning)):
            last = None
        run = last.outcome.extras["run"] if last and last.outcome else None
        n_spent = run.n_spent if run else 0
        n = min(n_spent + self._n_learnable, MAX_GROWN)
        if rtol and last:
            n = min(
                n, grown_size(n_spent, last.error, rtol) if last.error < math.inf else _FORM_FROM
            )
        elif rtol:
            n = min(n, ActiveLearning().n_samples)
        least = n_spent * (_WORTHWHILE if self.left.seconds < math.inf else 1) + LEAST_SAMPLES
        if n < least:
            return None
        kind = type(last.estimator) if last else ActiveLearning
        return Stage(kind(n_samples=int(n), max_evaluations=int(n)), why, run)
