"""The null hypothesis of a permutation test: its arrangements, and a score on them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import rarekit as rk
from rarekit.validation import check_callable, check_choice, check_flag
from rarekit_permutation._custom import custom_null
from rarekit_permutation._named import named_null


@dataclass(frozen=True)
class Null:
    """The null distribution of a test: its arrangements, a score on them, and the observed one."""

    arrangements: Any
    score: Any  # which rises with the statistic, and can be negated
    observed: float  # of the score
    tolerance: float  # within which scores tie
    statistic: float

    @classmethod
    def of(cls, data: Any, statistic: Any, permutation_type: Any, vectorized: Any) -> Self:
        kind = lower_choice(
            "permutation_type", permutation_type, ("independent", "samples", "pairings")
        )
        samples = _checked_samples(data, kind)
        vectorized = None if vectorized is None else check_flag("vectorized", vectorized)
        if isinstance(statistic, str):
            return cls(*named_null(statistic, samples, kind))
        check_callable("statistic", statistic)
        return cls(*custom_null(statistic, vectorized, samples, kind))

    def threshold(self, side: str) -> float:
        least = (self.observed if side == "greater" else -self.observed) - self.tolerance
        return float(np.clip(least, -np.finfo(float).max, np.finfo(float).max))

    def problem(self, side: str) -> rk.Problem:
        score = self.score if side == "greater" else -self.score
        return rk.Problem(
            self.arrangements, score, self.threshold(side), event=">=", name="permutation test"
        )


def permutation_problem(
    data: Any,
    statistic: Any = "mean-difference",
    *,
    permutation_type: str = "independent",
    vectorized: bool | None = None,
    alternative: str = "greater",
) -> rk.Problem:
    """A random rearrangement of the data is as extreme as they are: a one-sided p-value.

    Parameters
    ----------
    data : tuple of 1-D arrays
        The samples.
    statistic : callable or str, default="mean-difference"
        As for `permutation_test`.
    permutation_type : {"independent", "samples", "pairings"}, default="independent"
        As for `permutation_test`.
    vectorized : bool, optional
        As for `permutation_test`.
    alternative : {"greater", "less"}, default="greater"
        The side that counts as extreme.

    Returns
    -------
    Problem
        Its score is the statistic, negated for "less"; for a named one, a sum that rises with it.

    See Also
    --------
    permutation_test : The whole test.
    """
    side = lower_choice("alternative", alternative, ("greater", "less"))
    return Null.of(data, statistic, permutation_type, vectorized).problem(side)


def checked_alternative(alternative: Any) -> str:
    return lower_choice("alternative", alternative, ("two-sided", "greater", "less"))


def lower_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    return check_choice(name, value.lower() if isinstance(value, str) else value, choices)


def _checked_samples(data: Any, kind: str) -> list[np.ndarray]:
    try:
        samples = [np.asarray(sample) for sample in data]
    except TypeError:
        raise TypeError(f"data must be a tuple of samples, got {data!r:.200}") from None
    if any(np.ma.is_masked(sample) for sample in data):
        raise ValueError("data has masked values; drop them first")
    if not samples or any(sample.ndim != 1 or len(sample) < 2 for sample in samples):
        shapes = [sample.shape for sample in samples[:5]]
        raise ValueError(
            "data must be a tuple of 1-D samples of two or more values, such as (x, y) or (x,); "
            f"got the shapes {shapes}"
        )
    if kind == "independent" and len(samples) < 2:
        raise ValueError("permutation_type='independent' needs two or more samples")
    if kind != "independent" and len(sizes := {len(sample) for sample in samples}) > 1:
        raise ValueError(
            f"permutation_type={kind!r} needs samples of one size, got {sorted(sizes)}"
        )
    return samples
