"""The answers for the processes whose score is a poor guide, by methods other than splitting."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import rarekit as rk
from exact_reliability import convolution, union_of_planes


def inertia_draws(n, rng, dt=0.15):
    """Draws whose mean is the probability: each position is linear in the kicks."""
    move = np.array([[1 - dt * dt, dt * (1 - 0.3 * dt)], [-dt, 1 - 0.3 * dt]])
    noise = np.array([dt, 1]) * np.sqrt(0.6 * dt)
    response = np.array([(np.linalg.matrix_power(move, k) @ noise)[0] for k in range(40)])
    return union_of_planes(convolution(response), 5.5 * np.linalg.norm(response), n, rng)


def tandem_overflow(arrival=1.0, first=2.0, second=3.0, capacity=30, longest=250):
    """Solve the chain, with the first queue cut off at `longest`."""
    a, b = np.array([arrival, first]) / (arrival + first + second)
    index = np.arange((longest + 1) * (capacity + 1)).reshape(longest + 1, -1)
    system, is_full = sparse.lil_matrix(sparse.identity(index.size)), np.zeros(index.size)
    is_full[index[:, -1]] = 1
    for (i, j), k in np.ndenumerate(index[:, :-1]):
        if i + j:
            system[k, index[min(i + 1, longest), j]] -= a
            system[k, index[i - 1, j + 1] if i else k] -= b
            system[k, index[i, j - 1] if j else k] -= 1 - a - b
    return spsolve(system.tocsc(), is_full)[index[1, 0]]


def _double_well_chain(lowest, beta, dt, spacing=0.002):
    """Return cells from `lowest` to 0.9, I minus the moves among them, and the chances past 0.9."""
    edges = np.linspace(lowest, 0.9, round((0.9 - lowest) / spacing) + 1)
    x = (edges[1:] + edges[:-1]) / 2
    distribution = stats.norm((x - 4 * x * (x * x - 1) * dt)[:, None], np.sqrt(2 * dt / beta))
    moves, above, below = distribution.pdf(x), distribution.sf(0.9), distribution.cdf(lowest)
    moves *= (1 - above - below) / moves.sum(axis=1, keepdims=True)
    return x, np.eye(len(x)) - moves, above[:, 0]


def double_well_crossing(start, beta=14.0, dt=0.01):
    """The chance of reaching 0.9 before -0.9."""
    x, system, above = _double_well_chain(-0.9, beta, dt)
    return np.interp(start, x, np.linalg.solve(system, above))


def double_well_mean_steps(beta=14.0, dt=0.01):
    """The mean number of steps from -1 to 0.9. The wall keeps paths well above -2.5."""
    x, system, _ = _double_well_chain(-2.5, beta, dt)
    return np.interp(-1, x, np.linalg.solve(system, np.ones(len(x))))


def extinction_mean_steps(capacity=100, births=2.0):
    """The mean number of steps from the usual size to 0."""
    usual, steps_down, total = round(capacity * (1 - 1 / births)), 0.0, 0.0
    for n in range(capacity, 0, -1):
        up, down = births * n * (1 - n / capacity) / (2 * capacity), n / (2 * capacity)
        steps_down = (1 + up * steps_down) / down  # from n to n - 1
        total += steps_down * (n <= usual)
    return total


def linear(move, noise, n_steps, deviations, when="ever", units=None):
    """x' = move @ x + noise @ normals, whose first number gets far out; `units` turn the axes."""
    weights, noise = np.eye(len(move))[0], np.reshape(noise, (len(move), -1))
    responses = np.array([(np.linalg.matrix_power(move, k) @ noise)[0] for k in range(n_steps)])
    limit, truth = deviations * np.linalg.norm(responses), stats.norm.sf(deviations)
    if when == "ever":
        planes = np.hstack([convolution(response) for response in responses.T])
        truth = union_of_planes(planes, limit, 20_000, np.random.default_rng(0)).mean()
    if units is not None:
        change = stats.ortho_group.rvs(len(move), random_state=0) * np.asarray(units)[:, None]
        back = np.linalg.inv(change)
        move, noise, weights = change @ move @ back, change @ noise, weights @ back

    def step(x, rng):
        return x @ move.T + rng.standard_normal((len(x), noise.shape[1])) @ noise.T

    start = np.zeros(len(move))
    return rk.PathProblem(
        start, step, lambda x: x @ weights, limit, horizon=n_steps, when=when, reference=truth
    )


def masses(n=10, dt=0.2, **options):
    """A chain of damped masses on springs, each of them shaken."""
    one, keep = np.eye(n), 1 - 0.15 * dt
    springs = 2 * one - np.eye(n, k=1) - np.eye(n, k=-1)
    move = np.block([[one - dt * dt * springs, dt * keep * one], [-dt * springs, keep * one]])
    return linear(move, np.vstack([dt * one, one]), 60, 5.5, **options)


def hidden_drive(memory=0.98, deviations=5.0):
    """A fast variable follows a slow one. The score is the fast one."""
    spread = np.sqrt(1 - memory**2)

    def step(x, rng):
        slow = memory * x[:, 1] + spread * rng.standard_normal(len(x))
        return np.column_stack([0.9 * slow + 0.4 * rng.standard_normal(len(x)), slow])

    slow = np.linspace(-7, 7, 480)
    moves = stats.norm.pdf(slow, memory * slow[:, None], spread)
    moves *= stats.norm.cdf(deviations, 0.9 * slow, 0.4) / moves.sum(axis=1, keepdims=True)
    times = np.linalg.solve(np.eye(len(slow)) - moves, np.ones(len(slow)))
    problem = rk.PathProblem(
        [0.0, 0.0], step, lambda x: x[:, 0], deviations, stop=lambda x: x.sum(axis=1) <= 0
    )
    return problem, np.interp(0, slow, times)


def warped(problem, scales):
    """The same process and event, seen through `scales * sinh(x / scales)`, so not linear."""

    def plain(y):
        return scales * np.arcsinh(y / scales)

    return rk.PathProblem(
        scales * np.sinh(np.asarray(problem.start) / scales),
        lambda y, rng: scales * np.sinh(problem.step(plain(y), rng) / scales),
        lambda y: problem.score(plain(y)),
        problem.threshold,
        horizon=problem.horizon,
        when=problem.when,
        reference=problem.reference,
    )


def epidemic(n_people=150, contacts=0.6, size=90):
    """A subcritical Reed–Frost outbreak passes `size`. The state is (all cases, the newest)."""
    escape = 1 - contacts / n_people

    def step(x, rng):
        new = rng.binomial(n_people - x[:, 0].astype(int), 1 - escape ** x[:, 1])
        return np.column_stack([x[:, 0] + new, new])

    committor, counts = np.ones((2 * n_people + 1, n_people + 1)), np.arange(n_people + 1)
    for cases in range(size, 0, -1):
        moves = stats.binom.pmf(counts[1:], n_people - cases, 1 - escape ** counts[:, None])
        committor[cases] = moves @ committor[cases + counts[1:], counts[1:]]
    return rk.PathProblem(
        [1.0, 1.0],
        step,
        lambda x: x[:, 0],
        size,
        event=">",
        stop=lambda x: x[:, 1] == 0,
        reference=committor[1, 1],
    )


def backlog(arrivals=3.5, served=4, limit=70, horizon=30, when="ever"):
    """Poisson arrivals pile up before a server that takes a fixed number at each step."""
    sizes = np.arange(4 * limit)
    moves = stats.poisson.pmf(sizes + served - sizes[:, None], arrivals)
    moves[:, 0] = stats.poisson.cdf(served - sizes, arrivals)
    if when == "ever":
        moves[limit + 1 :] = np.eye(len(sizes))[limit + 1 :]
    return rk.PathProblem(
        [0.0],
        lambda x, rng: np.maximum(x + rng.poisson(arrivals, x.shape) - served, 0),
        lambda x: x[:, 0],
        limit,
        event=">",
        horizon=horizon,
        when=when,
        reference=np.linalg.matrix_power(moves, horizon)[0, limit + 1 :].sum(),
    )


def with_bystanders(problem, n=6):
    """The same process, with `n` autoregressions beside it that bear on nothing."""

    def step(x, rng):
        noise = 0.9 * x[:, :n] + rng.standard_normal((len(x), n))
        return np.column_stack([noise, problem.step(x[:, n:], rng)])

    return rk.PathProblem(
        np.append(np.zeros(n), problem.start),
        step,
        lambda x: problem.score(x[:, n:]),
        problem.threshold,
        horizon=problem.horizon,
        when=problem.when,
        reference=problem.reference,
    )
