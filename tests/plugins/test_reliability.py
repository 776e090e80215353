import runpy

import numpy as np
import pytest

import rarekit as rk
from rarekit_reliability import CASES
from support import SHARED, assert_holds


@pytest.mark.parametrize("name", [name for name in CASES if name != "RP110"])
def test_case(name):
    problem = rk.get_problem(name)
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, problem.reference)


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
def test_misleading_score_is_right_given_enough_particles():
    model = rk.AdaptiveSplitting(n_particles=500_000, random_state=0)
    assert_holds(model, rk.get_problem("RP110"), 3.196e-5)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the reference definitions")
def test_definitions_match_the_reference():
    cases = runpy.run_path(str(SHARED / "reference" / "reliability.py"))["CASES"]
    assert [case.name for case in cases] == list(CASES)
    for case in cases:
        problem = rk.get_problem(case.name)
        normals = 2 * np.random.default_rng(0).standard_normal((300, len(case.marginals)))
        x = problem.inputs.from_normal(normals)
        assert x == pytest.approx(rk.GaussianCopula(case.marginals).from_normal(normals))
        assert problem.score(x) == pytest.approx(case.g(x))
        assert problem.reference == case.reference
