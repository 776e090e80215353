"""Which simulators are taken, which are refused, and what they leave behind."""

import functools
import itertools
import random
import threading
import time
from random import expovariate

import numba
import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from support import assert_holds

TRUTH = stats.gamma.sf(7, 3)


def waits(rng):
    return rng.exponential(size=3).sum()


def crude(**options):
    return rk.CrudeMonteCarlo(**{"n_samples": 2000, "random_state": 0} | options)


class Model:
    def __init__(self):
        self.wait = functools.partial(np.random.exponential, 1.0)
        self.others = [(random.expovariate, 1.0), (stats.expon().rvs, None)]

    def run(self):
        return self.wait() + sum(draw(argument) for draw, argument in self.others)


FORMS = {
    "by position": waits,
    "as a seed": lambda seed=None: waits(np.random.default_rng(seed)),
    "by keyword": lambda n=3, *, random_state=None: stats.gamma.rvs(n, random_state=random_state),
    "with settings": lambda n=3: sum(expovariate(1.0) for _ in range(n)),
    "as a default": lambda draw=random.expovariate: draw(1.0) + draw(1.0) + draw(1.0),
    "held by an object": Model().run,
}


@pytest.mark.parametrize("simulate", FORMS.values(), ids=FORMS)
def test_ways_to_draw(simulate):
    assert_holds(crude(), rk.SimulationProblem(simulate, 7), TRUTH)


def test_global_generators_are_left_as_they_were():
    functions = random.random, np.random.normal, expovariate, np.random.mtrand._rand
    states = random.getstate(), np.random.get_state()

    def simulate():
        random.seed()
        return expovariate(1.0) + np.random.exponential() + stats.expon.rvs()

    crude().fit(rk.SimulationProblem(simulate, 5))
    with pytest.raises(rk.ScoreError):
        crude().fit(rk.SimulationProblem(lambda: random.random() / 0, 5))
    np.testing.assert_equal((random.getstate(), np.random.get_state()), states)
    now = random.random, np.random.normal, expovariate, np.random.mtrand._rand
    assert all(one is other for one, other in zip(functions, now, strict=True))


def test_another_thread_keeps_its_draws():
    seen = []

    def simulate():
        thread = threading.Thread(target=lambda: seen.append(random.random()))
        thread.start()
        thread.join()
        return random.random()

    random.seed(3)
    assert rk.SimulationProblem(simulate, 0).replay(np.zeros(1)) == 0.5
    assert seen == [random.Random(3).random()]


_OWN, _COUNTER = np.random.default_rng(0), itertools.count()
UNSEEDABLE = {
    "fresh entropy": lambda rng: rng.normal() + np.random.default_rng().normal(),
    "a generator of its own": lambda rng: rng.normal() + _OWN.normal(),
    "the system's": lambda: random.random() + random.SystemRandom().random(),
    "a memory": lambda rng: rng.normal() + next(_COUNTER),
    "a fixed seed": lambda: np.random.default_rng(1).normal(),
}


@pytest.mark.parametrize("simulate", UNSEEDABLE.values(), ids=UNSEEDABLE)
def test_randomness_out_of_reach_is_refused(simulate):
    with pytest.raises(ValueError, match="seed any other generator from that one"):
        rk.AutoEstimator().fit(rk.SimulationProblem(simulate, 4))


def test_randomness_out_of_reach_in_the_event_alone_warns():
    def simulate(rng):
        return (x := rng.normal(size=1 + rng.poisson(1)).sum()) + (x > 5) * _OWN.normal()

    with pytest.warns(rk.EstimateWarning) as caught:
        model = rk.AdaptiveSplitting(n_particles=300, n_steps=2, random_state=0)
        model.fit(rk.SimulationProblem(simulate, 6))
    assert any("seed any other generator" in str(warning.message) for warning in caught)


@numba.njit
def _compiled_normal():
    return np.random.normal()


def _seeding_python(rng):
    return random.Random(int(rng.integers(2**32))).gauss()


HIDDEN = {
    "seeded": lambda rng: np.random.default_rng(rng.integers(2**63)).normal(),
    "Python's": _seeding_python,
    "the bits": lambda rng: np.random.Generator(rng.bit_generator).normal(),
    "Numba's": lambda _: _compiled_normal(),
}


@pytest.mark.parametrize("hidden", HIDDEN.values(), ids=HIDDEN)
@pytest.mark.slow
def test_unsteered_draws_add_no_bias(hidden):
    problem = rk.SimulationProblem(lambda rng: 2 * rng.normal() + hidden(rng), 7)
    model = rk.SplittingImportanceSampling(n_samples=15_000, random_state=0)
    assert_holds(model, problem, stats.norm.sf(7, 0, 5**0.5))
    assert (problem.replay(model.samples_[:20]) > 7).all()


@pytest.mark.parametrize("weight", [0, 0.1])
@pytest.mark.parametrize(
    "name, place", [("Python's", "test_simulation_problem"), ("Numba's", "Numba")]
)
def test_unsteered_draws_that_hold_a_run_back_are_named(name, place, weight):
    def simulate(rng):
        return HIDDEN[name](rng) + (weight and weight * rng.normal())

    with pytest.warns(rk.EstimateWarning) as caught:
        rk.AutoEstimator(max_evaluations=3000, random_state=0).fit(
            rk.SimulationProblem(simulate, 5)
        )
    assert any(f"hold the run back: those seeded at {place}" in str(own.message) for own in caught)


def _spinning(rng):
    while rng.normal() > 2.5:
        while True:
            try:
                sum(range(100))
            except Exception:
                continue
    return rng.normal()


def _sleeping(rng):
    time.sleep(1000 * (rng.normal() > 2.5))
    return rng.normal()


@pytest.mark.parametrize("simulate", [_spinning, _sleeping])
def test_a_call_that_never_returns_meets_max_time(simulate):
    with pytest.warns(rk.EstimateWarning) as caught:
        model = crude(n_samples=10**6, max_time=1.5).fit(rk.SimulationProblem(simulate, 0))
    assert model.result_.status == "budget"
    assert any("every call returns" in str(warning.message) for warning in caught)


def test_a_first_call_that_never_returns_meets_max_time():
    with pytest.raises(ValueError, match="every call returns"):
        crude(max_time=0.5).fit(rk.SimulationProblem(lambda: time.sleep(1000), 0))


def test_the_limit_on_draws():
    def endless(rng):
        while True:
            rng.random(10_000)

    with pytest.raises(rk.ScoreError, match="more than 1,000,000 draws"):
        crude().fit(rk.SimulationProblem(endless, 0))


def _fragile(rng):
    if (total := sum(rng.exponential() for _ in range(1 + rng.poisson(1)))) > 7:
        raise OverflowError("too long")
    return total


def test_a_failed_call_can_be_replayed():
    problem = rk.SimulationProblem(_fragile, 5)
    with pytest.raises(rk.ScoreError, match="OverflowError: too long") as caught:
        crude().fit(problem)
    with pytest.raises(OverflowError):
        problem.replay(caught.value.input)


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@pytest.mark.parametrize("on_error", ["event", "safe"])
def test_on_error(on_error):
    n = np.arange(40)
    past = [stats.poisson.pmf(n, 1) @ stats.gamma.sf(limit, n + 1) for limit in (5, 7)]
    problem = rk.SimulationProblem(_fragile, 5, on_error=on_error)
    assert_holds(
        model := crude(n_samples=10_000), problem, past[0] - past[1] * (on_error == "safe")
    )
    assert model.n_failures_ > 0


@pytest.mark.parametrize(
    "simulate, message",
    [
        (lambda rng: rng.normal(size=2), "one number"),
        (lambda rng: print(rng.normal()), "one number"),
        (lambda rng: rng.normal() * np.nan, "NaN"),
        (lambda rng: {"a" if rng.random() < 0.5 else "b": 1.0}, "the same ones"),
        (lambda rng: {"a": 1.0} if rng.random() < 0.5 else 1.0, "a dict every time"),
        (lambda seed: random.Random(seed).random(), r"rng.integers\(2\*\*32\)"),
    ],
)
def test_bad_results(simulate, message):
    with pytest.raises(rk.ScoreError, match=message):
        crude().fit(rk.SimulationProblem(simulate, 0))


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a function"):
        rk.SimulationProblem(3, 0)
    with pytest.raises(TypeError, match="partial"):
        rk.SimulationProblem(lambda rng, n: 0, 0)
    problem = rk.SimulationProblem(waits, 7)
    with pytest.raises(TypeError, match="samples_"):
        problem.replay(3)
    with pytest.raises(ValueError, match="another simulator"):
        problem.replay(np.zeros(2))
