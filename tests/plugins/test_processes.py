import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit_walks import count_walks
from support import Z, assert_holds


def adaptive():
    return rk.AdaptiveSplitting(n_particles=5000, random_state=0)


@pytest.mark.parametrize(("bridge", "truth"), [(True, 2.41195e-10), (False, 1.75045e-10)])
@pytest.mark.slow
def test_brownian(bridge, truth):
    problem = rk.get_problem("brownian", dt=0.1, bridge=bridge)
    assert problem.reference == (pytest.approx(truth, rel=1e-5) if bridge else None)
    model = rk.AdaptiveSplitting(n_particles=40_000, survival=0.4, random_state=0)
    estimate = assert_holds(model, problem, truth)
    assert estimate.high / estimate.low < 2.41195 / 1.75045  # it tells the two answers apart


@pytest.mark.parametrize("variant", ["non-strict", "strict", "poisson"])
def test_two_well(variant):
    model = rk.DiscontinuousMVUE(n_particles=10_000, variant=variant, random_state=0)
    assert_holds(model, rk.get_problem("two-well"), 0.05912)
    assert model.atoms_[0] == pytest.approx(0.05)
    assert model.jump_ratios_[0] == pytest.approx(0.3954, abs=Z * (0.3954 * 0.6046 / 10_000) ** 0.5)


def test_memoryless_queue():
    problem = rk.get_problem("queue")
    assert problem.reference == pytest.approx(1 / (2**50 - 1))
    assert_holds(adaptive(), problem, problem.reference)


def overflow(arrivals, capacity):
    """Solve the chain seen at departures, given the law of the arrivals during one service."""
    lengths = np.arange(1, capacity)
    needed = lengths - lengths[:, None] + 1  # arrivals that lead from one length to another
    moves = np.where(lengths[:, None] + needed < capacity, arrivals.pmf(needed), 0)
    return np.linalg.solve(np.eye(capacity - 1) - moves, arrivals.sf(capacity - lengths - 1))[0]


@pytest.mark.parametrize(
    ("params", "arrivals"),
    [
        ({"service_variation": 0}, stats.poisson(0.5)),
        ({"service_variation": 0.5}, stats.nbinom(4, 4 / 4.5)),
        ({"service": stats.expon()}, stats.nbinom(1, 1 / 1.5)),
    ],
)
@pytest.mark.slow
def test_queue_with_general_service(params, arrivals):
    assert_holds(adaptive(), rk.get_problem("queue", capacity=9, **params), overflow(arrivals, 9))


def test_number_of_self_avoiding_walks():
    model = adaptive().fit(rk.get_problem("self-avoiding-walk", n_steps=30))
    count = count_walks(model.estimate(confidence_level=0.9999), 30)
    assert count.low < 16741957935348 < count.high
    assert count.value == pytest.approx(model.estimate().value * 4**30)
    assert len(np.unique(model.samples_[0, 2:].reshape(-1, 2), axis=0)) == 31


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("brownian", "dt", 0),
        ("brownian", "dt", 9),
        ("brownian", "start", -1),
        ("queue", "capacity", 2.5),
        ("queue", "service", stats.norm()),
        ("two-well", "beta", 0),
        ("self-avoiding-walk", "n_steps", 10**9),
    ],
)
def test_bad_parameter_is_named(name, parameter, value):
    with pytest.raises(ValueError, match=parameter):
        rk.get_problem(name, **{parameter: value})
