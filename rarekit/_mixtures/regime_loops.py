"""The compiled loops of a hidden Markov density: its likelihood, Baum-Welch counts, and draws.

Arrays are indexed `[chain, regime, column]`. Before each draw a chain may pass to its next regime.
The hazard of that is the column's, times a factor for the chain's `log(q / p)` so far. After the
last regime, draws are standard normals.

A filter is a row of numbers: the chance of each regime given the draws so far, the chance that all
are over, and then that log ratio.
"""

import math
from typing import Any

import numpy as np

from rarekit._numerics.jit import compiled, inlined
from rarekit._numerics.variates import fast_log, random_bits, to_uniform

REACH, BINS_PER_UNIT = 12, 16  # the outermost bins go on for ever; a step falls on an edge
N_BINS = 2 * REACH * BINS_PER_UNIT
N_DEPTHS, DEPTHS_PER_UNIT = 192, 2  # bins of the log ratio so far, from 0 up to that of 1e-41
N_REGIMES = 3  # before, during and after a burst
_MAX_HAZARD = 0.95
_CHAIN, _REGIME, _SEED, _COUNTER = range(4)  # the integers of a call that is being drawn


@inlined
def _depth(row: np.ndarray) -> int:
    return int(min(max(row[-1] * DEPTHS_PER_UNIT, 0.0), N_DEPTHS - 1.0))


@inlined
def _hazard(chains: tuple, c: int, r: int, column: int, depth: int) -> float:
    _, hazards, factors, _, _, least = chains
    return min(max(hazards[c, r, column] * factors[c, r, depth], least), _MAX_HAZARD)


@inlined
def _advance(chains: tuple, c: int, column: int, own_bin: int, row: np.ndarray, out: np.ndarray):  # type: ignore[no-untyped-def]
    """Write the filter after one more draw. `out` may be `row` itself."""
    tilts, ratios, depth, arriving, total = chains[3], chains[4], _depth(row), 0.0, 0.0
    for r in range(N_REGIMES):
        leaving = row[r] * _hazard(chains, c, r, column, depth)
        out[r] = (row[r] - leaving + arriving) * ratios[tilts[c, r, column], own_bin]
        arriving, total = leaving, total + out[r]
    out[N_REGIMES] = row[N_REGIMES] + arriving
    total += out[N_REGIMES]
    for r in range(N_REGIMES + 1):
        out[r] *= 1 / total
    out[-1] = row[-1] + fast_log(total)


@compiled
def _filter(
    chains: tuple, c: int, columns: np.ndarray, bins: np.ndarray, rows: np.ndarray
) -> float:
    """Fill in the filter before each draw and after the last, and return the log ratio."""
    for r in range(N_REGIMES + 2):
        rows[0, r] = chains[0][c, r] if r < N_REGIMES else 0.0
    for t in range(len(columns)):
        _advance(chains, c, columns[t], bins[t], rows[t], rows[t + 1])
    return rows[len(columns), -1]


@compiled
def log_ratios(traces: tuple, chains: tuple) -> np.ndarray:
    """Return `log(q / p)`, with a row for each chain and a column for each trace."""
    offsets, columns, bins, longest = traces
    out, rows = np.empty((len(chains[0]), len(offsets) - 1)), np.empty((longest + 1, N_REGIMES + 2))
    for i in range(out.shape[1]):
        own = slice(offsets[i], offsets[i + 1])
        for c in range(len(out)):
            out[c, i] = _filter(chains, c, columns[own], bins[own], rows)
    return out


@compiled
def add_counts(traces: tuple, chains: tuple, weights: np.ndarray, counts: tuple) -> None:
    """Add each trace's expected counts, by backward smoothing. See `regime_fit._Counts`."""
    (offsets, all_columns, all_bins, longest), (starts, passed, exposed, drawn) = traces, counts
    rows, later = np.empty((longest + 1, N_REGIMES + 2)), np.empty(N_REGIMES + 1)
    for c in range(weights.shape[0]):
        for i in range(weights.shape[1]):
            if not weights[c, i]:
                continue
            own = slice(offsets[i], offsets[i + 1])
            columns, bins = all_columns[own], all_bins[own]
            _filter(chains, c, columns, bins, rows)
            for r in range(N_REGIMES + 1):
                later[r] = weights[c, i] * rows[len(columns), r]
            for t in range(len(columns) - 1, -1, -1):
                column, depth, staying = columns[t], _depth(rows[t]), rows[t, N_REGIMES]
                at_draw = later[N_REGIMES]  # the weight in the regime after `r`, at this draw
                for r in range(N_REGIMES - 1, -1, -1):
                    leaving = rows[t, r] * _hazard(chains, c, r, column, depth)
                    left = at_draw * leaving / (leaving + staying) if leaving > 0 else 0.0
                    later[r + 1] -= left
                    at_draw, staying = later[r], rows[t, r] - leaving
                    drawn[c, r, column, bins[t]] += at_draw
                    passed[c, r, column, depth] += left
                    later[r] += left
                for r in range(N_REGIMES):
                    exposed[c, r, column, depth] += later[r]
            for r in range(N_REGIMES):
                starts[c, r] += later[r]


@inlined
def _uniform(state: np.ndarray) -> float:
    state[_COUNTER] += 1
    return to_uniform(random_bits(np.uint64(state[_SEED]), state[_COUNTER]))


@compiled
def _within(number: int, state: np.ndarray) -> float:
    """Draw a standard normal within one bin, by rejection."""
    is_upper = number >= N_BINS // 2
    outward = number - N_BINS // 2 if is_upper else N_BINS // 2 - 1 - number
    inner = outward / BINS_PER_UNIT
    while True:
        if outward == N_BINS // 2 - 1:
            z = math.sqrt(inner**2 - 2 * math.log(_uniform(state)))
            chance = inner / z
        else:
            z = inner + _uniform(state) / BINS_PER_UNIT
            chance = math.exp((inner**2 - z**2) / 2)
        if _uniform(state) <= chance:
            return z if is_upper else -z


@compiled
def begin(seed: int, cumulative_starts: np.ndarray) -> np.ndarray:
    """Draw a chain and its first regime."""
    state = np.array([0, 0, seed, 0])
    cell = np.searchsorted(cumulative_starts, _uniform(state) * cumulative_starts[-1])
    state[_CHAIN], state[_REGIME] = divmod(cell, N_REGIMES)
    return state


@compiled
def draw(state: np.ndarray, row: np.ndarray, column: int, cumulative: np.ndarray, *chains: Any):  # type: ignore[no-untyped-def]
    """Return the next normal of a call, whose filter is `row`."""
    c, r = state[_CHAIN], state[_REGIME]
    if r < N_REGIMES and _uniform(state) <= _hazard(chains, c, r, column, _depth(row)):
        state[_REGIME] = r = r + 1
    shares = cumulative[chains[3][c, r, column] if r < N_REGIMES else 0]
    own_bin = np.searchsorted(shares, _uniform(state) * shares[-1])
    _advance(chains, c, column, own_bin, row, row)
    return _within(own_bin, state)


@compiled
def draws(state: np.ndarray, row: np.ndarray, columns: np.ndarray, *arrays: Any) -> np.ndarray:
    out = np.empty(len(columns))
    for k, column in enumerate(columns):
        out[k] = draw(state, row, column, *arrays)
    return out
