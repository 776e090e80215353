"""Compiled loops over sets of faults. Set `i` is `columns[offsets[i] : offsets[i + 1]]`, sorted."""

import math

import numpy as np

from rarekit.compiling import compiled, inlined, uniform

Lists = tuple[np.ndarray, np.ndarray]  # offsets, columns


@compiled
def packed_parities(
    offsets: np.ndarray, columns: np.ndarray, starts: np.ndarray, flipped: np.ndarray, width: int
) -> np.ndarray:
    """Return what each set flips an odd number of times, packed as stim packs bits."""
    out = np.zeros((len(offsets) - 1, (width + 7) // 8), np.uint8)
    for row in range(len(out)):
        for place in range(offsets[row], offsets[row + 1]):
            for edge in range(starts[columns[place]], starts[columns[place] + 1]):
                out[row, flipped[edge] >> 3] ^= 1 << (flipped[edge] & 7)
    return out


@inlined
def _wait(key: np.uint64, counter: int) -> float:
    return -math.log(1.0 - uniform(key, counter))


@inlined
def _first_above(values: np.ndarray, low: int, high: int, value: float) -> int:
    """Bisect `values[low:high]`, and return `high` if none is above."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if values[middle] > value else (middle + 1, high)
    return low


@compiled
def _doubled(columns: np.ndarray) -> np.ndarray:
    return np.concatenate((columns, columns))


@compiled
def drawn(hazards: np.ndarray, n: int, key: np.uint64) -> Lists:
    """Draw independent sets, from the running sum of `-log(1 - p)` over the mechanisms."""
    offsets, columns, size, counter = np.zeros(n + 1, np.int64), np.empty(n + 1, np.int32), 0, 0
    chance_of_any = -math.expm1(-hazards[-1])
    for row in range(n):
        fault, passed = -1, 0.0
        while True:
            counter += 1
            if fault < 0 and uniform(key, counter) >= chance_of_any:  # which saves a logarithm
                break
            reach = passed + _wait(key, counter)
            if reach >= hazards[-1]:
                break
            fault = _first_above(hazards, fault + 1, len(hazards), reach)
            if size == len(columns):
                columns = _doubled(columns)
            columns[size], passed, size = fault, hazards[fault], size + 1
        offsets[row + 1] = size
    return offsets, columns[:size]


@compiled
def representatives(sets: Lists, dim: int) -> tuple[Lists, np.ndarray]:
    """Return the sets left once repeats of at most one fault go, and each set's place in those."""
    offsets, columns = sets
    kept_offsets, kept = np.zeros(len(offsets), np.int64), np.empty(len(columns), np.int32)
    places, n, end = np.empty(len(offsets) - 1, np.int64), 0, 0
    known = np.full(dim + 1, -1)  # by the one fault; the last is for none
    for row in range(len(places)):
        size = offsets[row + 1] - offsets[row]
        fault = columns[offsets[row]] if size == 1 else dim
        if size <= 1 and known[fault] >= 0:
            places[row] = known[fault]
            continue
        if size <= 1:
            known[fault] = n
        for k in range(size):
            kept[end + k] = columns[offsets[row] + k]
        places[row], n, end = n, n + 1, end + size
        kept_offsets[n] = end
    return (kept_offsets[: n + 1], kept[:end]), places


@compiled
def hop_table(graph: tuple, weights: np.ndarray) -> np.ndarray:
    """Return, for each detector, the running sum of its mechanisms' weights over their degrees."""
    starts, _, detector_starts, mechanisms = graph
    sums = np.empty(len(mechanisms))
    for detector in range(len(detector_starts) - 1):
        total = 0.0
        for edge in range(detector_starts[detector], detector_starts[detector + 1]):
            fault = mechanisms[edge]
            total += weights[fault] / (starts[fault + 1] - starts[fault])
            sums[edge] = total
    return sums


@inlined
def _neighbour(graph: tuple, hops: np.ndarray, fault: int, u: float, v: float) -> int:
    """Go to one of a mechanism's detectors and back, which is reversible for the weights."""
    starts, detectors, detector_starts, mechanisms = graph
    degree = starts[fault + 1] - starts[fault]
    if not degree:
        return fault
    detector = detectors[starts[fault] + int(u * degree)]
    first, last = detector_starts[detector], detector_starts[detector + 1] - 1
    return mechanisms[_first_above(hops, first, last, v * hops[last])]


@inlined
def _inserted(columns: np.ndarray, first: int, end: int, fault: int) -> bool:
    """Add a fault to the sorted `columns[first:end]`, unless it is there."""
    place = _first_above(columns, first, end, fault)
    if place > first and columns[place - 1] == fault:
        return False
    for later in range(end, place, -1):
        columns[later] = columns[later - 1]
    columns[place] = fault
    return True


@inlined
def _remove(columns: np.ndarray, place: int, end: int) -> None:
    for later in range(place, end - 1):
        columns[later] = columns[later + 1]


@compiled
def evolved(sets: Lists, graph: tuple, tables: tuple, rates: np.ndarray, key: np.uint64) -> Lists:
    """Run a birth, death and hop process on each set for one unit of time, by Gillespie's method.

    A set's row of `rates` holds the factor on the births, the death rate and the hop rate. `tables`
    are the running sum of the birth rates, the chance that a fault may leave, and `hop_table`.
    """
    (old_offsets, old), (births, mobilities, hops) = sets, tables
    offsets, columns = np.zeros(len(old_offsets), np.int64), np.empty(len(old) + 1, np.int32)
    end, counter = 0, 0
    for row in range(len(rates)):
        first, n = end, old_offsets[row + 1] - old_offsets[row]
        while end + n >= len(columns):
            columns = _doubled(columns)
        for k in range(n):
            columns[first + k] = old[old_offsets[row] + k]
        end, time = end + n, 0.0
        arriving, dying, leaving = rates[row, 0] * births[-1], rates[row, 1], rates[row, 1:].sum()
        while True:
            total, counter = arriving + leaving * (end - first), counter + 5
            time += _wait(key, counter) / total
            if not time < 1:
                break
            if end + 1 >= len(columns):
                columns = _doubled(columns)
            pick, u = total * uniform(key, counter + 1), uniform(key, counter + 2)
            if pick < arriving:
                fault = _first_above(births, 0, len(births) - 1, u * births[-1])
                end += _inserted(columns, first, end, fault)
                continue
            place = first + int(u * (end - first))
            fault, side = columns[place], (pick - arriving) / (end - first) - dying
            if uniform(key, counter + 3) >= mobilities[fault]:
                continue
            if side < 0:
                _remove(columns, place, end)
                end -= 1
                continue
            side = min(side / (leaving - dying), 1 - 1e-12)
            new = _neighbour(graph, hops, fault, side, uniform(key, counter + 4))
            if _inserted(columns, first, end, new):
                _remove(columns, place + (new < fault), end + 1)
        offsets[row + 1] = end
    return offsets, columns[:end]


@compiled
def clusters(graph: tuple, hops: np.ndarray, seeds: np.ndarray, size: int, key: np.uint64) -> Lists:
    """Grow a connected set of at most `size` faults from each seed."""
    offsets, columns = np.zeros(len(seeds) + 1, np.int64), np.empty(len(seeds) * size, np.int32)
    end, counter = 0, 0
    for row, seed in enumerate(seeds):
        first, columns[end], end = end, seed, end + 1
        for _ in range(size - 1):
            counter += 3
            parent = columns[first + int(uniform(key, counter) * (end - first))]
            u, v = uniform(key, counter + 1), uniform(key, counter + 2)
            end += _inserted(columns, first, end, _neighbour(graph, hops, parent, u, v))
        offsets[row + 1] = end
    return offsets, columns[:end]


@compiled
def n_contained(sets: Lists, known: Lists, dim: int) -> np.ndarray:
    """Count the `known` sets within each set. Those are not empty, and are in lexical order."""
    (offsets, columns), (known_offsets, known_columns) = sets, known
    counts, is_set = np.zeros(len(offsets) - 1, np.int64), np.zeros(dim, np.bool_)
    firsts = known_columns[known_offsets[:-1]]
    for row in range(len(counts)):
        own = columns[offsets[row] : offsets[row + 1]]
        for fault in own:
            is_set[fault] = True
        for fault in own:
            k = _first_above(firsts, 0, len(firsts), fault - 1)
            while k < len(firsts) and firsts[k] == fault:
                place = known_offsets[k]
                while place < known_offsets[k + 1] and is_set[known_columns[place]]:
                    place += 1
                counts[row], k = counts[row] + (place == known_offsets[k + 1]), k + 1
        for fault in own:
            is_set[fault] = False
    return counts
