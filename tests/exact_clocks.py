"""Processes with known answers, whose state holds their time in its last column.

Those of `CLOCKED` have no `clock`, so their steps take care to ignore a jump that comes too late.
"""

import numpy as np
from scipy import linalg, stats

import rarekit as rk


def generator(up, down, limit):
    """The rates of a count that rises and falls, and stays at `limit`."""
    counts = np.arange(limit, dtype=float)
    rates = np.diag(up(counts), 1) + np.diag(np.append(down(counts[1:]), 0), -1)
    return rates - np.diag(rates.sum(axis=1))


def gillespie(up, down, duration=np.inf):
    def step(x, rng):
        rises, falls = up(x[:, 0]), down(x[:, 0])
        times = x[:, 1] + rng.exponential(1 / (rises + falls))
        moves = np.where(rng.random(len(x)) * (rises + falls) < rises, 1, -1)
        return np.column_stack([x[:, 0] + moves * (times <= duration), times])

    return step


def jumps(up, down, start, limit, duration):
    """A count, which rises and falls at these rates, reaches `limit` within `duration`."""
    truth = linalg.expm(duration * generator(up, down, limit))[start, limit]
    return until(duration, [start, 0.0], gillespie(up, down, duration), limit, truth)


def on_clock(up, down, start, limit, **options):
    options = {"clock": lambda x: x[:, 1]} | options
    return rk.PathProblem([start, 0.0], gillespie(up, down), lambda x: x[:, 0], limit, **options)


def births_on_clock(limit=14, **options):
    rates = np.ones_like, lambda n: 0.1 * n
    truth = linalg.expm(2 * generator(*rates, limit))[2, limit]
    return on_clock(*rates, 2, limit, horizon=2.0, reference=truth, **options)


def disks(n=20, failure=0.004, repair=365.25 / 6.5, limit=4):
    """The rate, in a year, at which so many disks are down at once."""
    up, down = (lambda k: failure * (n - k)), (lambda k: repair * k)
    waits = [1 / up(0)]  # for each next count
    for k in range(1, limit):
        waits.append((1 + down(k) * waits[-1]) / up(k))
    return on_clock(up, down, 0, limit, stop=lambda x: x[:, 0] == 0, reference=1 / sum(waits))


def until(duration, start, step, limit, truth):
    def stop(x):
        return x[:, -1] > duration

    return rk.PathProblem(
        start, step, lambda x: x[:, 0], limit, event=">=", stop=stop, reference=truth
    )


def births():
    return jumps(np.ones_like, lambda n: 0.1 * n, 2, 14, 2)


def buffer():
    """Packets come at 700 a second and leave at 1,000, and 22 pile up within 15 ms."""
    return jumps(lambda n: 700 + 0 * n, lambda n: 1000.0 * (n > 0), 0, 22, 0.015)


def machines():
    """Eight of twenty are down at once, within ten days."""
    return jumps(lambda n: 0.03 * (20 - n), lambda n: 1.0 * n, 0, 8, 10)


def claims(rate=5, limit=3.5e7):
    """Claims of a million on average add up within a year."""

    def step(x, rng):
        times = x[:, 1] + rng.exponential(1 / rate, len(x))
        return np.column_stack([x[:, 0] + rng.exponential(1e6, len(x)) * (times <= 1), times])

    counts = np.arange(1, 200)
    truth = stats.poisson.pmf(counts, rate) @ stats.gamma.sf(limit / 1e6, counts)
    return until(1, [0.0, 0.0], step, limit, truth)


def seasons(n_steps=30):
    """A walk, whose kicks grow from step to step, ends far out."""
    spreads = np.linspace(0.5, 1.5, n_steps)

    def step(x, rng):
        kicks = spreads[x[:, 1].astype(int)] * rng.standard_normal(len(x))
        return x + np.column_stack([kicks, np.ones(len(x))])

    limit = stats.norm.isf(1e-6) * np.linalg.norm(spreads)
    options = {"horizon": n_steps, "when": "end", "reference": 1e-6}
    return rk.PathProblem([0.0, 0.0], step, lambda x: x[:, 0], limit, **options)


CLOCKED = births, buffer, machines, claims, seasons
