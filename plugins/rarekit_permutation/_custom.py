"""A user's statistic, as a score on arrangements."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarekit.validation import as_numbers
from rarekit_permutation._distributions import Arrangements, Pairings, Signs, Subsets

_SCIPY_TIES = 100  # roundings of the statistic, within which SciPy sees a tie
_N_PROBES = 8  # rescalings of the data, which show how the statistic is rounded; and reorderings
_LARGEST_ROUNDING = 1e-7  # of the statistic's size and spread; a larger change is a jump
_NO_CHANGE = 1e-9  # of its spread; a stricter limit would only cost time


@dataclass(frozen=True)
class Statistic:
    """A user's test statistic, called on batches of samples whether or not it is vectorised."""

    function: Callable[..., Any]
    vectorized: bool

    def returned(self, batches: list[np.ndarray]) -> Any:
        """Each batch holds one sample, with a row for each arrangement."""
        if self.vectorized:
            return self.function(*batches, axis=-1)
        return [self.function(*samples) for samples in zip(*batches, strict=True)]

    def __call__(self, batches: list[np.ndarray]) -> np.ndarray:
        hint = "It must give one number; for SciPy's tests, take their .statistic."
        return as_numbers("statistic", self.returned(batches), len(batches[0]), lambda: None, hint)


@dataclass(frozen=True)
class Rearranged:
    """The statistic of the data under each arrangement, times `sign`.

    Labels are in the order of the items' sizes, so that neighbours are alike.
    """

    statistic: Statistic
    deal: Callable[[np.ndarray], list[np.ndarray]]
    sign: float = 1.0

    def __call__(self, states: np.ndarray) -> np.ndarray:
        values = self.sign * self.statistic(self.deal(states))
        return np.where(np.isnan(values), -np.inf, values)  # as in SciPy, NaN is never as extreme

    def __neg__(self) -> "Rearranged":
        return replace(self, sign=-self.sign)


def custom_null(
    function: Callable[..., Any], vectorized: bool | None, samples: list[np.ndarray], kind: str
) -> tuple[Arrangements, Rearranged, float, float, float]:
    """Return the fields of a `Null`, for a user's statistic."""
    statistic = Statistic(function, _takes_axis(function) if vectorized is None else vectorized)
    returned = np.asarray(statistic.returned([own[None].copy() for own in samples]))
    observed = float(statistic([own[None].copy() for own in samples])[0])
    if np.isnan(observed):
        raise ValueError("statistic is NaN on the data as they are, so there is nothing to test")
    eps = float(np.finfo(returned.dtype).eps) if returned.dtype.kind == "f" else 0.0
    tolerance, rng = _SCIPY_TIES * eps * abs(observed), np.random.default_rng(0)
    if kind == "pairings":
        is_free = len(samples) > 1 and _ignores_order(statistic, samples, observed, rng)
        arrangements, deal = _pairings(samples, n_fixed=int(is_free))
    else:
        arrangements, deal = (_groups if kind == "independent" else _rows)(samples)
    score = Rearranged(statistic, deal)
    if eps and np.isfinite(observed) and all(own.dtype.kind == "f" for own in samples):
        tolerance = max(tolerance, _rounding(score, arrangements, samples, observed, rng))
    return arrangements, score, observed, tolerance if np.isfinite(observed) else 0.0, observed


def _takes_axis(function: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def _ignores_order(
    statistic: Statistic, samples: list[np.ndarray], observed: float, rng: Any
) -> bool:
    """Whether reordering whole pairs changes nothing, beside what breaking them changes."""
    places = np.tile(np.arange(len(samples[0])), (_N_PROBES, 1))
    orders = rng.permuted(places, axis=1)
    together = statistic([own[orders] for own in samples])
    apart = statistic([samples[0][places], *(own[orders] for own in samples[1:])])
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.array([together, apart]) - observed)
    return bool(changes[0].max() < _NO_CHANGE * changes[1, np.isfinite(changes[1])].max(initial=0))


def _rounding(
    score: Rearranged,
    arrangements: Arrangements,
    samples: list[np.ndarray],
    observed: float,
    rng: Any,
) -> float:
    """See how the statistic moves as the data grow in their last digits, which keeps their ties."""
    others = score(arrangements.sample(_N_PROBES, rng))
    size = abs(observed) + np.abs(others[np.isfinite(others)]).max(initial=0)
    factors = [
        1 + np.finfo(own.dtype).eps * np.arange(1, _N_PROBES + 1, dtype=own.dtype)
        for own in samples
    ]
    changes = np.abs(score.statistic(list(map(np.outer, factors, samples))) - observed)
    return 4 * float(changes[changes < _LARGEST_ROUNDING * size].max(initial=0))


def _groups(samples: list[np.ndarray]) -> tuple[Arrangements, Any]:
    pooled, sizes = np.concatenate(samples), [len(own) for own in samples]
    ranks, cuts = _ranks(pooled), np.cumsum(sizes)[:-1]

    def deal(states: np.ndarray) -> list[np.ndarray]:
        return np.split(pooled[np.argsort(states[:, ranks], axis=1, kind="stable")], cuts, axis=1)

    return Subsets(sizes), deal


def _pairings(samples: list[np.ndarray], n_fixed: int) -> tuple[Arrangements, Any]:
    """The first sample can stay, if the order of the pairs does not matter."""
    fixed, moved = [np.sort(own) for own in samples[:n_fixed]], samples[n_fixed:]

    def deal(states: np.ndarray) -> list[np.ndarray]:
        orders = zip(moved, np.split(states, len(moved), axis=1), strict=True)
        return [np.tile(own, (len(states), 1)) for own in fixed] + [
            own[order] for own, order in orders
        ]

    return Pairings(len(samples[0]), len(moved)), deal


def _rows(samples: list[np.ndarray]) -> tuple[Arrangements, Any]:
    """Each observation goes among the samples; with a single sample, it takes either sign."""
    table, n = np.array(samples), len(samples[0])
    if len(samples) > 2:
        return Pairings(len(samples), n), lambda states: list(
            table[states.reshape(-1, n, len(samples)).transpose(2, 0, 1), np.arange(n)]
        )
    x, y = table[0], table[1] if len(samples) == 2 else -table[0]
    ranks = _ranks(np.abs(x.astype(float) - y)) if table.dtype.kind in "fiu" else np.arange(n)

    def deal(states: np.ndarray) -> list[np.ndarray]:
        stays = states[:, ranks] > 0
        return [np.where(stays, x, y), np.where(stays, y, x)][: len(samples)]

    return Signs(n), deal


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))
