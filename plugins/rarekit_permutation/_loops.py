"""Compiled moves of labels. Each takes a key, which names its stream of random numbers."""

import numpy as np

from rarekit.compiling import compiled, inlined, uniform


@compiled
def swap_nearby(states: np.ndarray, size: int, reach: int, n_swaps: float, key: np.uint64) -> None:
    """Swap about so many pairs in each row: at most `reach` apart, and in one block of `size`."""
    width, draw = states.shape[1], 0
    for row in states:
        n, draw = 1 + int((2 * n_swaps - 1) * uniform(key, draw) + 0.5), draw + 1
        for _ in range(n):
            place, draw = uniform(key, draw) * width, draw + 1
            one = int(place)
            distance = 1 + int((place - one) * reach)
            if one % size + distance < size:
                row[one], row[one + distance] = row[one + distance], row[one]


@inlined
def _linear_sum(labels: np.ndarray, weights: np.ndarray, values: np.ndarray) -> int:
    total = 0
    for place in range(len(weights)):
        total += weights[place] * values[np.uint64(labels[place])]
    return total


@compiled
def linear_sums(states: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum over places of the weight there, times the value of its label."""
    sums = np.empty(len(states))
    for row in range(len(states)):
        sums[row] = _linear_sum(states[row], weights, values)
    return sums


@compiled
def sweep_swaps(
    states: np.ndarray,
    sums: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    distances: np.ndarray,
    n_tries: int,
    key: np.uint64,
) -> int:
    """Try swaps one by one, keep those that leave the sum above its level, and count them."""
    width, n_kept = len(weights), 0
    for row in range(len(states)):
        labels, floor = states[row], levels[row]
        total = _linear_sum(labels, weights, values)  # with more digits than `sums` has
        for draw in range(row * n_tries, (row + 1) * n_tries):
            place = uniform(key, draw) * len(distances)
            distance = distances[np.uint64(place)]
            one = np.uint64((place - int(place)) * (width - distance))
            other = one + np.uint64(distance)
            first, second = labels[one], labels[other]
            change = (weights[one] - weights[other]) * (
                values[np.uint64(second)] - values[np.uint64(first)]
            )
            is_kept = float(total + change) > floor
            labels[one], labels[other] = second if is_kept else first, first if is_kept else second
            total, n_kept = total + change * is_kept, n_kept + is_kept
        sums[row] = total
    return n_kept


@compiled
def sweep_flips(
    states: np.ndarray,
    sums: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    n_tries: int,
    key: np.uint64,
) -> int:
    """As `sweep_swaps`, for signs. Some tries are skipped, so that no parity is kept."""
    n_kept = 0
    for row in range(len(states)):
        signs, total, floor = states[row], np.int64(sums[row]), levels[row]
        for draw in range(row * n_tries, (row + 1) * n_tries):
            spot = uniform(key, draw) * len(weights)
            place = np.uint64(spot)
            change = -2 * weights[place] * signs[place]
            is_kept = (float(total + change) > floor) & (spot - place < 0.9)
            signs[place] *= 1 - 2 * is_kept
            total, n_kept = total + change * is_kept, n_kept + is_kept
        sums[row] = total
    return n_kept
