"""Sizing a method whose cost grows in step with its particles or samples."""

import math
from typing import Any

from rarekit._auto.stage import RemainingBudget, Stage, of_kind
from rarekit._crude import CrudeMonteCarlo
from rarekit._importance import SplittingImportanceSampling
from rarekit._results.sizing import size_for_rtol
from rarekit._splitting import AdaptiveSplitting
from rarekit.extending import N_RECHECKED

TIME_SAFETY, _EVALUATION_SAFETY = 0.7, 0.9  # of what is left, for a stage, as costs vary
_ROUGHNESS = 2.0  # over the root of a stage's size: how far off its cost may be
_STEP, _LONGEST_LEAP = 12, 40  # a stage grows by the first, if the budget allows over the second
_WORTHWHILE = 1.5  # the least growth
_SPARE = 1.2  # times the size that should just reach `rtol`
_BLIND = 1_000_000  # evaluations; with no budget, a stage so large that reached nothing is the last
_COST = 8.0  # squared error × evaluations of importance sampling, on the safe side
_SIZES = {  # a first size that measures the cost, and the least and the largest
    CrudeMonteCarlo: (100, 1, 10**9),
    AdaptiveSplitting: (50, 20, 200_000),
    SplittingImportanceSampling: (5000, 100, 5_000_000),
}


def sized(
    kind: Any, why: str, done: list[Stage], left: RemainingBudget, needed: int = 0
) -> Stage | None:
    """Return a stage as large as the budget allows, or a small one to measure the method's cost.

    Unless a clock limits it, a first stage has at least the size that the problem has `needed`.
    """
    earlier, least, most = of_kind(kind, done), _SIZES[kind][1], float(_SIZES[kind][2])
    if kind is not AdaptiveSplitting:  # whose size alone is not its cost
        most = min(most, left.n_evaluations - N_RECHECKED * (kind is CrudeMonteCarlo))
    if kind is AdaptiveSplitting:
        most = min(most, left.n_particles)
    first = max(_first_size(kind, left), needed * (left.seconds == math.inf))
    n = _next_size(earlier[-1], most, left) if earlier else min(first, most)
    if done and n < least:
        return None
    sizes = {"n_particles" if kind is AdaptiveSplitting else "n_samples": int(max(n, least))}
    if kind is SplittingImportanceSampling and left.n_evaluations < math.inf:
        sizes["max_evaluations"] = int(max(left.n_evaluations, 1))
    return Stage(kind(**sizes), why)


def _first_size(kind: Any, left: RemainingBudget) -> float:
    first = _SIZES[kind][0]
    if not (left.is_limited or left.rtol):
        return Stage(kind(), "").size
    if kind is AdaptiveSplitting or left.seconds < math.inf:
        return first
    if left.rtol:
        return max(_COST / left.rtol**2, first)
    return left.n_evaluations


def _next_size(last: Stage, most: float, left: RemainingBudget) -> float:
    """Return 0 if no stage is worth it."""
    is_splitting = isinstance(last.estimator, AdaptiveSplitting)
    is_blind = not left.is_limited and last.error == math.inf and last.n_evaluations > _BLIND
    if last.is_hopeless or is_blind or not (left.is_limited or left.rtol):
        return 0
    trust = 1 / (1 + _ROUGHNESS / math.sqrt(last.size))
    growths = [most / last.size, trust * TIME_SAFETY * left.seconds / max(last.seconds, 1e-6)]
    if is_splitting:
        growths.append(trust * _EVALUATION_SAFETY * left.n_evaluations / max(last.n_evaluations, 1))
    growth = min(growths)
    if left.rtol and last.error < math.inf and growth > 0:
        if last.error <= left.rtol:
            return 0
        growth = size_for_rtol(
            1, last.error, left.rtol, spare=_SPARE, least=_WORTHWHILE, most=growth
        )
    return last.size * (_STEP if growth > _LONGEST_LEAP else growth) * (growth >= _WORTHWHILE)
