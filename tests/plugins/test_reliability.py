import numpy as np
import pytest

import rarekit as rk
from exact_reliability import CALCULATED, SIMULATED, on_grid
from rarekit_reliability import BLIND, CASES, HIDDEN, MANY
from support import assert_holds, assert_mean

HARD = HIDDEN | BLIND | MANY


@pytest.mark.parametrize("name", [name for name in CASES if name != "RP110"])
def test_case(name):
    problem = rk.get_problem(name)
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, problem.reference)


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_misleading_score_is_right_given_enough_particles():
    model = rk.AdaptiveSplitting(n_particles=500_000, random_state=0)
    assert_holds(model, rk.get_problem("RP110"), 3.196e-5)


def test_every_hard_case_is_registered_and_has_a_calculation():
    assert [rk.get_problem(name).name for name in HARD] == list(HARD)
    assert HARD.keys() == {*CALCULATED, *SIMULATED, "metaball"}


@pytest.mark.parametrize("name", CALCULATED)
def test_calculated_reference(name):
    assert HARD[name]().reference == pytest.approx(CALCULATED[name](), rel=1e-8, abs=0)


@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_reference(name):
    assert_mean(SIMULATED[name](20_000, np.random.default_rng(0)), HARD[name]().reference)


def test_metaball_reference():
    problem = rk.get_problem("metaball")
    assert problem.reference == pytest.approx(on_grid(problem.score), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("linear", {"dim": 3, "beta": 4}),
        ("shifted-four-branch", {}),
        ("shifted-four-branch", {"shift": -2}),
    ],
)
def test_adjustable(name, params):
    problem = rk.get_problem(name, **params)
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, problem.reference)


def test_four_branch_without_a_shift():
    shifted, plain = rk.get_problem("shifted-four-branch", shift=0), rk.get_problem("four-branch")
    x = 3 * np.random.default_rng(0).standard_normal((100, 2))
    assert shifted.score(x) == pytest.approx(-plain.score(x))
    assert shifted.reference == pytest.approx(plain.reference)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [("linear", "dim", 0), ("linear", "beta", "6"), ("shifted-four-branch", "shift", -4)],
)
def test_bad_parameter_is_named(name, parameter, value):
    with pytest.raises(ValueError, match=parameter):
        rk.get_problem(name, **{parameter: value})
