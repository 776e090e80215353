"""Steps that would give a wrong number in silence, and sound ones that look like them."""

import numba
import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import assert_holds, each_on_paths, first


def ruin(step, start=(1.0,), **options):
    return rk.PathProblem(start, step, first, 15, stop=lambda x: x[:, 0] <= 0, **options)


def keyed(x, rng):
    own = np.random.default_rng(rng.integers(2**63))
    return x + np.where(own.random(x.shape) < 0.4, 1, -1)


def counted(x, rng):
    if n_up := rng.binomial(len(x), 0.4):
        x[rng.choice(len(x), n_up, replace=False)] += 2
    return x - 1


def masked(x, rng):
    is_up = rng.random(len(x)) < 0.8
    x[~is_up] -= 1
    x[is_up] += rng.choice([-1, 1], (is_up.sum(), 1))
    return x


SHARED = {
    "scalar": lambda x, rng: x + (1 if rng.random() < 0.4 else -1),
    "choice": lambda x, rng: x + rng.choice([1, -1], p=[0.4, 0.6]),
    "count": lambda x, rng: x + 2 * rng.binomial(1, 0.4) - 1,
    "one row": lambda x, rng: x + rng.normal(-0.2, 1, x.shape[1]),
    "in part": lambda x, rng: x + rng.normal(-0.2, 1, x.shape) + rng.normal(),
}
SOUND = {
    "vector": lambda x, rng: x + np.where(rng.random(x.shape) < 0.4, 1, -1),
    "loop": lambda x, rng: x + np.array([[1 if rng.random() < 0.4 else -1] for _ in x]),
    "table": lambda x, rng: np.arange(-1, 17)[x + 1 + rng.choice([1, -1], x.shape, p=[0.4, 0.6])],
    "keyed": keyed,
    "spawned": lambda x, rng: SOUND["vector"](x, rng.spawn(1)[0]),
    "counted": counted,
    "scipy": lambda x, rng: x + 2 * stats.bernoulli.rvs(0.4, size=x.shape, random_state=rng) - 1,
    "masked": masked,
}


@each_on_paths
@pytest.mark.parametrize("step", SHARED.values(), ids=SHARED)
def test_shared_noise_is_refused(make, step):
    with pytest.raises(rk.ScoreError, match="share their noise"):
        make(random_state=0).fit(ruin(step))


def test_shared_noise_after_random_starts_in_starts_and_in_a_law():
    class Copies:
        def sample(self, n, rng):
            return np.full((n, 1), rng.normal())

    for problem in (
        ruin(SHARED["scalar"], lambda n, rng: rng.uniform(1, 2, (n, 1))),
        ruin(SOUND["vector"], lambda n, rng: np.full((n, 1), rng.uniform(1, 2))),
        rk.Problem(Copies(), first, 1),
    ):
        with pytest.raises(rk.ScoreError, match="share their noise"):
            rk.CrudeMonteCarlo(random_state=0).fit(problem)


@pytest.mark.parametrize("step", SOUND.values(), ids=SOUND)
def test_sound_steps_pass_and_every_call_is_counted(step):
    rows = []
    problem = ruin(lambda x, rng: rows.append(len(x)) or step(x, rng), start=[1])
    model = rk.AdaptiveSplitting(n_particles=1000, random_state=0)
    assert assert_holds(model, problem, 1.144e-3).n_evaluations == sum(rows)


def in_place(x, rng):
    x[..., 0] = x[..., 0] + rng.normal(-0.1, 1, x.shape[:-1])
    return x


def in_a_copy(x, rng):
    return in_place(np.array(x), rng)


def adding(x, rng):
    x += rng.normal(size=x.shape)
    return x


@pytest.mark.parametrize("step", [in_place, in_a_copy, adding])
@pytest.mark.parametrize("vectorized", [True, False])
def test_integer_start_does_not_cut_the_states(step, vectorized):
    problem = rk.PathProblem(
        np.array([1]), step, lambda x: x[..., 0], 15, horizon=20, vectorized=vectorized
    )
    with pytest.raises(rk.ScoreError, match="start as floats"):
        rk.AdaptiveSplitting(random_state=0).fit(problem)


@pytest.mark.slow
def test_nor_in_a_compiled_step():
    @numba.njit
    def step(x, rng):
        x[0] += rng.normal()
        return x

    problem = rk.PathProblem([1], step, numba.njit(lambda x: x[0]), 5, horizon=9, vectorized=False)
    with pytest.raises(rk.ScoreError, match="start as floats"):
        rk.AdaptiveSplitting(random_state=0).fit(problem)


@pytest.mark.slow
def test_vectorised_step_may_be_compiled():
    step = numba.njit(lambda x, rng: x + np.where(rng.random(x.shape) < 0.4, 1.0, -1.0))
    assert_holds(rk.AdaptiveSplitting(n_particles=1000, random_state=0), ruin(step), 1.144e-3)


def test_integer_start_that_turns_into_floats_is_fine():
    problem = rk.PathProblem([0], lambda x, rng: x + rng.normal(size=x.shape), first, 2, horizon=1)
    estimate = assert_holds(rk.CrudeMonteCarlo(random_state=0), problem, stats.norm.sf(2))
    assert estimate.n_evaluations == 100_000
