"""Which stage comes next. The limits here follow the table of `tests/benchmarks/auto.py`."""

import math
from typing import Any

import numpy as np

from rarekit._auto.stage import Room, Stage
from rarekit._checking.estimator import LEAST_SAMPLES, grown_size
from rarekit._crude import CrudeMonteCarlo
from rarekit._fitting import N_RECHECKED
from rarekit._importance import SplittingImportanceSampling
from rarekit._laws.inputs import Bernoulli
from rarekit._splitting import AdaptiveSplitting
from rarekit._surrogates import MAX_LEARNT, ActiveLearning
from rarekit.extending import Target
from rarekit.problems._path import PathProblem

_FEW = 5000  # evaluations; with fewer, importance sampling often can't find the event and sample it
_MANY = 300_000  # with more, it is as precise as the draws on a surrogate
_MAX_LEARNT_DIM = 0.6 * MAX_LEARNT  # inputs; with more, a surrogate can't even learn a plane
_SECONDS_PER_LEARNT = 0.02  # that a surrogate costs, for each run that it learns from
_TRIAL, _TRIAL_ERROR = 500, 0.04  # runs that try a surrogate, and the error that a good one has
_RIVAL_SHARE = 0.45  # of a large budget, for the importance sampling that tests a good surrogate
_AGREEMENT = 2.5  # standard errors
_TIMING_SHARE, _N_TIMED = 0.005, (2, 4096)  # of the time, and limits for the runs that are timed
_LEAP = 12  # the most by which a stage outgrows the one that it is sized from
_WORTHWHILE = 1.5  # the least
_SAFETY = 0.9, 0.7  # of the evaluations and of the time that a stage is sized to, as costs vary
_ROUGHNESS = 2.0  # over the root of a stage's size: how far off its cost may be
_SPARE = 1.2  # times the size that should just reach `rtol`
_COST = 8.0  # squared error × evaluations of importance sampling, on the safe side
# A method's first size under a limit, and its least and largest:
_SIZES = {
    CrudeMonteCarlo: (100, 1, 10**9),
    AdaptiveSplitting: (50, 20, 200_000),
    SplittingImportanceSampling: (_FEW, 100, 5_000_000),
}


def next_stage(done: list[Stage], room: Room, target: Target) -> Stage | None:
    """Return a stage whose `run` is unset, or is the finished one that it goes on from."""
    if done and room.rtol and done[-1].is_sound and done[-1].error <= room.rtol:
        return None
    if not target.is_normal:
        return _sized(*_method_of(target.problem), done, room)
    timed = _of_kind(CrudeMonteCarlo, done)
    if room.seconds < math.inf and len(timed) == len(done):
        if not timed or (
            timed[-1].seconds < _TIMING_SHARE * room.seconds and timed[-1].size < _N_TIMED[1]
        ):
            n = 8 * timed[-1].size if timed else max(_N_TIMED[0], target.n_workers)
            if n < _TIMING_SHARE * room.n_evaluations or not timed:
                return Stage(
                    CrudeMonteCarlo(n_samples=n), "CrudeMonteCarlo, as there was time for no more"
                )
    pace = timed[-1].seconds / timed[-1].size if timed else 0.0
    return _on_normals(done[len(timed) :], room, pace, target)


def best_stage(done: list[Stage], target: Target) -> Stage:
    """Return the last stage that reached the event, or importance sampling if it disagrees."""
    reached = [stage for stage in done if stage.error < math.inf] or done
    best, rivals = reached[-1], _of_kind(SplittingImportanceSampling, reached)
    if (
        isinstance(best.estimator, ActiveLearning)
        and rivals
        and not _confirms(rivals[-1], best, target)
    ):
        return rivals[-1]
    return best


def _method_of(problem: Any) -> tuple[type, str]:
    inputs = getattr(problem, "inputs", None)
    if isinstance(problem, PathProblem):
        return AdaptiveSplitting, "paths can only be split"
    if not isinstance(inputs, Bernoulli):
        return CrudeMonteCarlo, "no move is known for these inputs"
    if np.isin(inputs.p, (0, 0.5, 1)).all():
        return AdaptiveSplitting, "fair bits give importance sampling little to aim at"
    return SplittingImportanceSampling, "scouts can find the bits that fail together"


def _on_normals(done: list[Stage], room: Room, pace: float, target: Target) -> Stage | None:
    """`pace` is the seconds of one evaluation, if time is limited."""
    learnt, sampled = _of_kind(ActiveLearning, done), _of_kind(SplittingImportanceSampling, done)
    seconds = _SAFETY[1] * room.seconds
    n_afforded = min(room.n_evaluations, seconds / max(pace, 1e-12))
    n_learnable = int(min(room.n_evaluations, seconds / (pace + _SECONDS_PER_LEARNT), _MANY))
    n_learnt, dim = learnt[-1].size if learnt else 0, target.problem.inputs.dim
    is_poor = bool(learnt) and not (learnt[-1].is_sound and learnt[-1].error < _TRIAL_ERROR)
    can_learn = dim <= _MAX_LEARNT_DIM or n_afforded < _FEW / 5
    if n_afforded < _FEW and not sampled and can_learn and n_learnt + n_learnable >= LEAST_SAMPLES:
        why = "a surrogate makes the most of so few evaluations"
        return _learning(learnt, n_learnt + n_learnable, why, room)
    if (
        can_learn
        and room.rtol
        and not target.problem.vectorized
        and not sampled
        and not (learnt and not learnt[-1].is_sound)
    ):
        why = "a score that takes one input at a time is likely to be costly"
        if stage := _learning(learnt, n_learnt + n_learnable, why, room):
            return stage
    elif can_learn and not room.rtol and room.n_evaluations <= min(_MANY, n_learnable):
        if not done:
            return _learning([], _TRIAL, "a surrogate was tried first", room)
        if learnt and not is_poor and not sampled:
            rival = room._replace(n_evaluations=_RIVAL_SHARE * room.n_evaluations)
            return _sized(SplittingImportanceSampling, "it disagreed with a surrogate", [], rival)
        if learnt and not is_poor and _confirms(sampled[-1], learnt[-1], target):
            why = "its surrogate proved good, and importance sampling agrees with it"
            return _learning(learnt, n_learnt + n_learnable, why, room)
    why = (
        "a surrogate proved poor" if is_poor else "it finds every way into the event at little cost"
    )
    return _sized(SplittingImportanceSampling, why, done, room)


def _confirms(rival: Stage, learnt: Stage, target: Target) -> bool:
    return not rival.is_sound or (learnt.is_sound and learnt.agrees_with(rival, _AGREEMENT, target))


def _learning(learnt: list[Stage], n_most: int, why: str, room: Room) -> Stage | None:
    last, n = learnt[-1] if learnt else None, n_most
    if room.rtol:
        n = min(
            n, grown_size(last.size, last.error, room.rtol) if last else ActiveLearning().n_samples
        )
        n = n if not last or last.error < math.inf else min(2 * last.size, n_most, 2 * MAX_LEARNT)
    if last and n <= last.size * (1 if room.seconds == math.inf else _WORTHWHILE):
        return None
    run = last.outcome.extras["run"] if last and last.outcome else None
    return Stage(ActiveLearning(n_samples=n), f"ActiveLearning, as {why}", run)


def _sized(kind: Any, why: str, done: list[Stage], room: Room) -> Stage | None:
    """Return a stage as large as the room allows, or a small one to measure the method's cost."""
    first, least, most = _SIZES[kind]
    last, is_splitting = [None, *_of_kind(kind, done)][-1], kind is AdaptiveSplitting
    n_left = room.n_evaluations - N_RECHECKED * (kind is CrudeMonteCarlo)
    limit = most if is_splitting else min(n_left, most)  # the others' sizes are evaluations
    if last is None and not (room.is_limited or room.rtol):
        n = Stage(kind(), "").size
    elif last is None and (
        is_splitting or room.seconds < math.inf or (room.rtol and kind is CrudeMonteCarlo)
    ):
        n = min(first, limit)
    elif last is None:
        n = min(max(_COST / room.rtol**2, _FEW), limit) if room.rtol else limit
    else:
        trust = 1 / (1 + _ROUGHNESS / math.sqrt(last.size))
        shares = [trust * _SAFETY[1] * room.seconds / max(last.seconds, 1e-6)]
        shares += [trust * _SAFETY[0] * n_left / max(last.n_evaluations, 1)] * is_splitting
        if room.rtol and last.error < math.inf:
            shares.append(max(_SPARE * (last.error / room.rtol) ** 2, _WORTHWHILE))
        is_hopeless = last.outcome is not None and last.outcome.status == "not-reached"
        if (
            is_hopeless
            or not (room.is_limited or room.rtol)
            or (room.rtol and last.error <= room.rtol)
        ):
            return None
        # A large leap goes in two, and the first takes a small share of the room.
        share = min(*shares, limit / last.size)
        n = last.size * (share if share < _LEAP**1.5 else _LEAP)
        if share < _WORTHWHILE:
            return None
    if done and n < least:
        return None
    n = int(max(n, least))
    sizes = {"n_particles" if is_splitting else "n_samples": n}
    if kind is SplittingImportanceSampling and room.n_evaluations < math.inf:
        sizes["max_evaluations"] = int(max(room.n_evaluations, 1))
    return Stage(kind(**sizes), f"{kind.__name__}, as {why}")


def _of_kind(kind: type, stages: list[Stage]) -> list[Stage]:
    return [stage for stage in stages if isinstance(stage.estimator, kind)]
