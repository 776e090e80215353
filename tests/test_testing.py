"""Our own classes pass the public checks, and faulty ones fail them."""

import dataclasses

import numpy as np
import pytest

import rarekit as rk
from rarekit.testing import check_estimator, check_kernel, check_problem
from support import first

PLUGINS = rk.list_plugins()
SLOW = {"trace-metropolis": pytest.mark.slow}


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=SLOW.get(own, ())) for own in PLUGINS["kernels"]]
)
def test_kernel(name):
    check_kernel(rk.get_kernel(name))


@pytest.mark.parametrize("name", PLUGINS["estimators"])
@pytest.mark.slow
def test_estimator(name):
    check_estimator(rk.get_estimator(name))


@pytest.mark.parametrize("name", ["watermark", "tardos", "RP8", "two-well"])
def test_problem(name):
    check_problem(rk.get_problem(name))


@pytest.mark.parametrize(
    ("propose", "message"),
    [
        (
            lambda self, x, rng: x + 0.3 * rng.standard_normal(x.shape),
            "does not keep the distribution",
        ),
        (
            lambda self, x, rng: 0.8 * x + 0.5 * rng.standard_normal(x.shape),
            "does not keep the distribution",
        ),
        (lambda self, x, rng: x, "never moved"),
    ],
)
def test_faulty_kernel(propose, message):
    with pytest.raises(AssertionError, match=message):
        check_kernel(type("Faulty", (rk.Kernel,), {"propose": propose})())


@pytest.mark.parametrize(
    ("score", "reference", "message"),
    [
        (lambda x: x[:, 0] - x[:, 0].mean(), None, "batch"),
        (lambda x: np.random.default_rng().random(len(x)), None, "deterministic"),
        (first, 0.003, "reference"),
    ],
)
def test_faulty_problem(score, reference, message):
    with pytest.raises(AssertionError, match=message):
        check_problem(rk.Problem(rk.StandardNormal(1), score, 3, reference=reference))


class Overconfident(rk.CrudeMonteCarlo):
    def estimate(self, **options):
        estimate = super().estimate(**options)
        return dataclasses.replace(estimate, low=estimate.value, high=estimate.value)


def test_faulty_estimator():
    with pytest.raises(AssertionError, match="known answer"):
        check_estimator(Overconfident())
