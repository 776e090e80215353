"""`permutation_test`: by enumeration, by plain or tilted resampling, or by splitting."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import rarekit as rk
from rarekit.validation import check_number
from rarekit_permutation._null import Null, checked_alternative
from rarekit_permutation._pvalues import (
    LIMITS,
    bounded,
    counted,
    doubts_of,
    logs_of,
    quietly,
    split,
    warn_of,
)
from rarekit_permutation._tilting import tilted_tail

_MOST_ENUMERATED = 10_000  # as SciPy's default
_FIRST_BATCH, _BATCH_CELLS = 500, 2_000_000
_RAREST_RESAMPLED = 0.004  # below it, splitting takes fewer evaluations
_N_PILOT = 500  # particles, that measure the depth and the mixing
_MOST_PILOT_VARIANCE = 12.0  # times the depth: a rougher pilot is no guide
_LEAST_VARIANCE = 3.5  # times the depth: with independent draws it is 3


@dataclass(frozen=True)
class PermutationResult:
    """The result of `permutation_test`.

    Parameters
    ----------
    statistic : float
        Its value on the data as they are.
    pvalue : float
        The estimated p-value.
    estimate : Estimate
        The p-value with its 95% interval, its log, and the evaluations of the statistic.

    See Also
    --------
    permutation_test : The function that returns it.
    """

    statistic: float
    pvalue: float
    estimate: rk.Estimate


def permutation_test(
    data: Any,
    statistic: Any,
    *,
    permutation_type: str = "independent",
    vectorized: bool | None = None,
    alternative: str = "two-sided",
    rtol: float = 0.1,
    random_state: Any = None,
) -> PermutationResult:
    """A permutation test, as SciPy's, whose p-value can be as small as the data make it.

    Parameters
    ----------
    data : tuple of 1-D arrays
        The samples.
    statistic : callable or {"mean-difference", "rank-sum", "t", "correlation"}
        A function of the samples. The named ones are compiled, and far faster.
    permutation_type : {"independent", "samples", "pairings"}, default="independent"
        What is random: each value's sample; the order within each pair, or a single sample's signs;
        or which values are paired.
    vectorized : bool, optional
        Whether `statistic` takes batches, with `axis`. By default, whether it has that parameter.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The two-sided p-value is twice the smaller one-sided one, and at most 1.
    rtol : float, default=0.1
        The relative error to reach. Up to 10,000 arrangements are all counted, with no error.
    random_state : int, Generator, RandomState or None, default=None
        The seed. NumPy's global state is never used.

    Returns
    -------
    PermutationResult
        The statistic, and the p-value with its interval.

    See Also
    --------
    permutation_problem : One side of the test, as a problem for any splitting estimator.
    scipy.stats.permutation_test : The same test, by plain resampling.

    Examples
    --------
    >>> import numpy as np
    >>> from rarekit_permutation import permutation_test
    >>> x = np.arange(60)
    >>> f"{permutation_test((x + 32.5, x), 'rank-sum', random_state=0).pvalue:.0e}"
    '1e-16'
    """
    alternative = checked_alternative(alternative)
    rtol, rng = (
        check_number("rtol", rtol, 0),
        np.random.default_rng(rk.extending.entropy_from(random_state)),
    )
    null = Null.of(data, statistic, permutation_type, vectorized)
    sides = ["greater", "less"] if alternative == "two-sided" else [alternative]
    if null.arrangements.log_count <= math.log(_MOST_ENUMERATED):
        states = null.arrangements.all()
        p = min(max(int(_count(null, sides, states).min()), 1) * len(sides) / len(states), 1.0)
        log = math.log(p)
        estimate = rk.Estimate(p, p, p, log, 0.0, 0.95, len(states), "ok", log, log)
    else:
        estimate, doubts = _estimate(null, sides, rtol, rng)
        warn_of("The p-value is in doubt", doubts)
    return PermutationResult(null.statistic, float(estimate.value), estimate)


def _count(null: Null, sides: list[str], states: np.ndarray) -> np.ndarray:
    """Count, for each side, the arrangements that are as extreme as the data."""
    scores = null.score(states)
    if "less" in sides:
        negated, is_odd = -scores, scores == -np.inf  # which may stand for NaN
        negated[is_odd] = (-null.score)(states[is_odd]) if is_odd.any() else ()
    return np.array(
        [
            np.sum((scores if side == "greater" else negated) >= null.threshold(side))
            for side in sides
        ]
    )


def _estimate(
    null: Null, sides: list[str], rtol: float, rng: np.random.Generator
) -> tuple[rk.Estimate, list[str]]:
    width, shift = null.arrangements.sample(1, rng).shape[1], math.log(len(sides))
    counts, n, n_next, log_least = (
        np.zeros(len(sides), int),
        0,
        _FIRST_BATCH,
        shift - null.arrangements.log_count,
    )
    while n < _FIRST_BATCH or counts.min() >= _RAREST_RESAMPLED * n:
        n_next = min(n_next, _BATCH_CELLS // width + 1)
        counts, n = counts + _count(null, sides, null.arrangements.sample(n_next, rng)), n + n_next
        if n >= _FIRST_BATCH and counts.min():
            logs, error = counted(int(counts.min()), n)
            if error <= rtol:
                return bounded(np.add(logs, shift), log_least, error, n), []
            n_next = max(round(n * min((error / rtol) ** 2 - 1, 1)), _FIRST_BATCH // 5)
    problem = null.problem(side := sides[counts.argmin()])
    if tilted := tilted_tail(null.arrangements, problem.score, null.threshold(side), rtol, rng):
        log, error, n_drawn = tilted
        return bounded(log + shift + LIMITS * error, log_least, error, n + n_drawn), []
    pilot = quietly(problem, n_particles=_N_PILOT, random_state=rng)
    with rk.extending.muted(rk.EstimateWarning):
        rough = pilot.estimate()
        depth, variance = max(-logs_of(rough)[0], 1), _N_PILOT * math.log1p(rough.relative_error**2)
        variance = min(max(variance, _LEAST_VARIANCE * depth), _MOST_PILOT_VARIANCE * depth)
        model, n_spent = split(problem, variance, width, rtol, rng)
        found = model.estimate()
    n += rough.n_evaluations + n_spent
    return bounded(
        np.add(logs_of(found), shift), log_least, found.relative_error, n, found.status
    ), doubts_of(model, rtol)
