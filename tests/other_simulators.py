"""Simulators from other fields, with exact answers. Each returns `(simulate, limit, truth)`."""

import math
import random

import numpy as np
from scipy import linalg, special, stats

from exact_simulators import reaches


def heavy_losses(rate=20, limit=1e8):
    """Trades with Cauchy losses, of which one alone makes the event."""

    def simulate(rng):
        return rng.standard_cauchy(1 + rng.poisson(rate)).sum()

    n = np.arange(200)
    return simulate, limit, stats.poisson.pmf(n, rate) @ stats.cauchy.sf(limit / (n + 1))


def defects(n_parts=300, chance=0.01, limit=16):
    """Each part is faulty if a uniform falls below a small chance."""

    def simulate():
        return sum(random.random() < chance for _ in range(n_parts))

    return simulate, limit, stats.binom.sf(limit - 1, n_parts, chance)


def busy_period(up=0.3, limit=20):
    """The longest queue until it first empties. Tilted for ever, it would never end."""

    def simulate(rng):
        length = longest = 1
        while length:
            length += 1 if rng.random() < up else -1
            longest = max(longest, length)
        return longest

    odds = (1 - up) / up
    return simulate, limit, (odds - 1) / (odds**limit - 1)


def cascade(mean=0.5, limit=60):
    """The size of a branching process, by recursion."""

    def descendants(rng):
        return 1 + sum(descendants(rng) for _ in range(rng.poisson(mean)))

    n = np.arange(limit, 3000)
    return descendants, limit, (stats.poisson.pmf(n - 1, mean * n) / n).sum()


def matches(n_cards=52, limit=9):
    """The cards that a shuffle leaves in place."""

    def simulate(rng):
        return int((rng.permutation(n_cards) == np.arange(n_cards)).sum())

    return simulate, limit, stats.poisson.sf(limit - 1, 1)  # to 40 digits


def two_links(limit=14):
    """Two queues of other speeds, each with its own code, of which either may overflow."""

    def longest(arrivals, services, time=0.0, length=0, most=0):
        while (time := time + arrivals(length)) < 20:
            length += services(length)
            most = max(most, length)
        return most

    def simulate(rng):
        first = longest(
            lambda n: rng.exponential(1 / (1 + 3 * (n > 0))),
            lambda n: 1 if rng.random() < 1 / (1 + 3 * (n > 0)) else -1,
        )
        second = longest(
            lambda n: rng.exponential(1 / (0.6 + 1.5 * (n > 0))),
            lambda n: -1 if rng.random() > 0.6 / (0.6 + 1.5 * (n > 0)) else 1,
        )
        return max(first, second)

    a, b = (
        reaches(lambda k, r=r: r[0], lambda k, r=r: r[1], 0, limit, 20)
        for r in [(1, 3), (0.6, 1.5)]
    )
    return simulate, limit, a + b - a * b


def pumps(n_pumps=6, failure=2e-4, repair=1 / 24, hours=8760, limit=4):
    """Pumps that fail and are mended over a year, each with its own clock."""

    def simulate():
        clocks = [np.random.exponential(1 / failure) for _ in range(n_pumps)]
        is_down, most = [False] * n_pumps, 0
        while (now := min(clocks)) < hours:
            k = clocks.index(now)
            is_down[k] = not is_down[k]
            if is_down[k]:
                clocks[k] = now + np.random.exponential(1 / repair)
            else:
                clocks[k] = now + np.random.exponential(1 / failure)
            most = max(most, sum(is_down))
        return most

    rates = (lambda k: failure * (n_pumps - k)), (lambda k: repair * k)
    return simulate, limit, reaches(*rates, 0, limit, hours)


def bridge_loads(limit=0.0):
    """Strengths and loads in one array, in newtons, and a random number of lorries."""
    means, stds = np.array([9e5, 7e5, 3e5, 2e5, 1e5]), np.array([9e4, 3e4, 6e4, 5e4, 1e3])
    signs = np.array([-1, -1, 1, 1, 1])

    def simulate(rng):
        return signs @ rng.normal(means, stds) + rng.normal(5e4, 1e4, rng.poisson(4)).sum()

    n = np.arange(100)
    tails = stats.norm.sf(limit, signs @ means + 5e4 * n, np.sqrt(stds @ stds + 1e8 * n))
    return simulate, limit, stats.poisson.pmf(n, 4) @ tails


def streak(n_tosses=200, limit=28):
    """The longest run of heads."""

    def simulate():
        run = longest = 0
        for _ in range(n_tosses):
            run = run + 1 if random.choice("HT") == "H" else 0
            longest = max(longest, run)
        return longest

    moves = np.diag(np.full(limit, 0.5), 1)
    moves[:-1, 0], moves[-1, -1] = 0.5, 1
    return simulate, limit, np.linalg.matrix_power(moves, n_tosses)[0, -1]


def reservoir(n_days=365, memory=0.9):
    """The last day of an autoregression, which hardly depends on the early draws."""
    weights = memory ** np.arange(n_days)[::-1]

    def simulate(rng):
        return weights @ rng.standard_normal(n_days)

    return simulate, -special.ndtri(1e-7) * np.linalg.norm(weights), 1e-7


def hot_bucket(n_buckets=50, mean=2.0, limit=15):
    """The fullest bucket of a hash table."""

    def simulate(rng):
        keys = rng.integers(n_buckets, size=rng.poisson(n_buckets * mean))
        return np.bincount(keys, minlength=1).max()

    return simulate, limit, -math.expm1(n_buckets * stats.poisson.logcdf(limit - 1, mean))


def half_hidden(limit=17.0):
    """Part of the noise comes from a generator that is seeded from ours."""

    def simulate(rng):
        own = np.random.default_rng(rng.integers(2**32))
        return rng.normal(size=9).sum() + own.normal()

    return simulate, limit, stats.norm.sf(limit, 0, 10**0.5)


def shield(thickness=20.0, scattered=0.6):
    """A neutron crosses a rod, in which each collision absorbs it or sends it either way."""

    def simulate():
        x, direction, deepest = 0.0, 1, 0.0
        while 0 <= (x := x + direction * random.expovariate(1.0)) < thickness:
            deepest = max(deepest, x)
            if random.random() > scattered:
                break
            direction = random.choice([-1, 1])
        return max(deepest, x)

    k = (1 - scattered) ** 0.5
    passed = 1 / (math.cosh(k * thickness) + (1 + k**2) / (2 * k) * math.sinh(k * thickness))
    return simulate, thickness, passed


def drift(n_genes=100, selection=-0.06):
    """A harmful mutation spreads through a Wright-Fisher population."""

    def chance(count):
        return count * (1 + selection) / (n_genes + count * selection)

    def simulate(rng):
        count = most = 1
        while 0 < count < n_genes:
            count = rng.binomial(n_genes, chance(count))
            most = max(most, count)
        return most

    counts = np.arange(1, n_genes + 1)
    moves = stats.binom.pmf(counts, n_genes, chance(counts[:-1, None]))
    return simulate, n_genes, np.linalg.solve(np.eye(n_genes - 1) - moves[:, :-1], moves[:, -1])[0]


def tandem(limit=12, duration=15.0):
    """Two machines in a line, in SimPy. The slower comes second."""
    import simpy

    def simulate():
        env, inside = simpy.Environment(), [0]
        machines = [(simpy.Resource(env), rate) for rate in (4.0, 3.0)]

        def part():
            inside.append(inside[-1] + 1)
            for machine, rate in machines:
                with machine.request() as turn:
                    yield turn
                    yield env.timeout(random.expovariate(rate))
            inside.append(inside[-1] - 1)

        def source():
            while True:
                yield env.timeout(random.expovariate(0.8))
                env.process(part())

        env.process(source())
        env.run(until=duration)
        return max(inside)

    states = [(a, b) for a in range(limit + 1) for b in range(limit + 1 - a)]
    rates = np.zeros((len(states), len(states)))
    for k, (a, b) in enumerate(states):
        for new, rate in ((a + 1, b), 0.8), ((a - 1, b + 1), 4.0), ((a, b - 1), 3.0):
            if a + b < limit and min(new) >= 0:
                rates[k, states.index(new)] = rate
    chances = linalg.expm((rates - np.diag(rates.sum(axis=1))) * duration)[0]
    return simulate, limit, chances[np.sum(states, axis=1) == limit].sum()


def portfolio(n_steps=40, limit=6.2):
    """Three assets move together each week, until a random day of sale."""
    mixing = np.array([[1.0, 0.0, 0.0], [0.6, 0.8, 0.0], [-0.5, 0.2, 0.8]])
    holdings = np.array([2e5, -3e5, 1e5])
    spread = np.linalg.norm(holdings @ mixing) * n_steps**0.5

    def simulate(rng):
        weeks = n_steps + rng.integers(5)
        return -sum(holdings @ mixing @ rng.standard_normal(3) for _ in range(weeks)) / spread

    return simulate, limit, stats.norm.sf(limit / np.sqrt(1 + np.arange(5) / n_steps)).mean()


def two_hazards(limit=21.7):
    """A year's claims, or one storm. The storm is as likely, but far rarer at low levels."""

    def simulate(rng):
        claims = sum(rng.exponential() for _ in range(rng.poisson(2)))
        return max(claims, limit + 8 * (rng.normal(size=2).sum() / 2**0.5 - 4.7))

    n = np.arange(1, 100)
    return simulate, limit, stats.poisson.pmf(n, 2) @ stats.gamma.sf(limit, n) + stats.norm.sf(4.7)


def audit(n_files=1000, n_faulty=50, n_read=120, limit=21):
    """The faulty files in a sample without replacement."""

    def simulate(rng):
        return (rng.choice(n_files, n_read, replace=False) < n_faulty).sum()

    return simulate, limit, stats.hypergeom.sf(limit - 1, n_files, n_faulty, n_read)


def orders(n_months=12, mean=2.0, limit=58):
    """A fixed number of counts, from one place."""

    def simulate(rng):
        return rng.poisson(mean, n_months).sum()

    return simulate, limit, stats.poisson.sf(limit - 1, n_months * mean)


OTHERS = heavy_losses, defects, busy_period, cascade, matches, two_links, pumps, bridge_loads
OTHERS += streak, reservoir, hot_bucket, half_hidden, shield, drift, tandem, portfolio, two_hazards
OTHERS += audit, orders
