import pytest

import rarekit as rk
from exact import tardos_error
from support import assert_holds


def test_exact_answers():
    assert rk.get_problem("watermark").reference == pytest.approx(4.704e-11, rel=1e-3)
    assert rk.get_problem("watermark", probability=4.704e-11).reference == pytest.approx(0.95)


@pytest.mark.parametrize("method", ["adaptive-splitting", "last-particle", "fixed-level-splitting"])
@pytest.mark.parametrize("params", [{}, {"probability": 4.704e-11}])
def test_watermark_with_default_settings(method, params):
    problem = rk.get_problem("watermark", **params)
    assert_holds(rk.get_estimator(method, random_state=0), problem, problem.reference)


@pytest.mark.parametrize(
    ("error", "colluders", "threshold"),
    [("false-positive", 2, 20), ("false-negative", 2, 3), ("false-negative", 4, 0)],
)
def test_tardos_against_a_convolution(error, colluders, threshold):
    problem = rk.get_problem(
        "tardos", length=80, colluders=colluders, error=error, threshold=threshold
    )
    truth = tardos_error(problem.score, colluders, threshold)
    assert_holds(rk.AdaptiveSplitting(n_particles=3000, random_state=0), problem, truth)
