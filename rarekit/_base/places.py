"""What a simulator's samples say about its inputs, which are the places in its code that draw."""

import math
from typing import Any

import numpy as np
from scipy import special

from rarekit._evaluation.scoring import rows_in_array
from rarekit._numerics import TINY
from rarekit._simulators.sites import place_of
from rarekit._simulators.traces import Traces, as_samples, length_of

_EDGES = np.arange(-8, 8.5, 0.5)  # of a histogram of normals; finer bins would add noise
_NOTE = "The inputs are the places in the simulator's code that draw."


def most_traces(states: np.ndarray) -> int:
    """Return how many of them `samples_` can hold."""
    return rows_in_array(8 * max(map(length_of, states), default=1))


def of_traces(states: np.ndarray) -> dict[str, Any]:
    """A site's divergence is that of the histogram of its normals, times their number."""
    traces = Traces.of(states)
    fitted: dict[str, Any] = {"samples_": as_samples(states), "_draw_names": None}
    counts = np.zeros((len(traces.labels), len(_EDGES) + 1))
    np.add.at(counts, (traces.sites, _EDGES.searchsorted(traces.normals)), 1)
    masses = np.maximum(np.diff(special.ndtr(_EDGES), prepend=0, append=1), special.ndtr(_EDGES[0]))
    totals = counts.sum(axis=1)
    divergences = special.rel_entr(counts, totals[:, None] * masses).sum(axis=1).clip(0)
    places = list(map(place_of, traces.labels))
    shares = divergences if len(states) > 1 else None
    return fitted | _summed(places, totals / max(len(states), 1), shares)


def by_place(fitted: dict[str, Any], problem: Any) -> dict[str, Any]:
    """Turn the findings on fixed draws into those of places. Points keep a number for each draw."""
    summed = _summed(problem.places, np.ones(len(problem.places)), fitted.get("importances_"))
    summed["_draw_importances"] = fitted.get("importances_")
    return fitted | summed | {"_draw_names": problem.inputs.names, "_derivatives": None}


def _summed(places: list[str], n_draws: np.ndarray, shares: np.ndarray | None) -> dict[str, Any]:
    names = sorted(set(places), key=lambda place: (place.rpartition(":")[0], len(place), place))
    numbers = np.array([names.index(place) for place in places], int)
    described = [
        (name, f"{n:.4g} draw{'s' * (n != 1)} in the event", math.nan, math.nan)
        for name, n in zip(names, np.bincount(numbers, n_draws).tolist(), strict=True)
    ]
    fitted: dict[str, Any] = {"input_names_": names, "_distributions": (described, _NOTE)}
    if shares is not None:
        fitted["importances_"] = np.bincount(numbers, shares) / max(shares.sum(), TINY)
    return fitted
