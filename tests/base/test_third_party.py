"""The tutorial's estimator gets all that the built-in ones have, from a step and an outcome."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import matplotlib
import numpy as np
import pytest
from rarekit_tutorial import WideRun, WideSampling
from scipy import stats
from sklearn.base import clone

import rarekit as rk
from rarekit.extending import prepared_kernel
from rarekit.testing import check_estimator
from support import (
    Counted,
    assert_coverage,
    assert_holds,
    assert_mean,
    assert_same_fit,
    estimates,
    plane,
    random_walk,
)

SF = stats.norm.sf


def wide(**params):
    return WideSampling(**{"n_samples": 10_000, "random_state": 0} | params)


def test_conformance():
    check_estimator(WideSampling())


@pytest.mark.parametrize(
    ("question", "truth"), [({"threshold": 4}, SF(4)), ({"probability": SF(4)}, 4)]
)
@pytest.mark.slow
def test_intervals_hold(question, truth):
    assert_coverage(estimates(WideSampling, plane(2, **question), 200, n_samples=8000), truth)


def test_other_questions_samples_and_plots():
    model = wide(n_samples=50_000, n_replicates=2)
    assert_holds(model, plane(2, -4, event="<="), SF(4))
    other = model.estimate(threshold=-2, confidence_level=0.9999)
    assert other.low < SF(2) < other.high
    assert_mean(model.samples_.sum(axis=1) / 2**0.5, -stats.norm.pdf(4) / SF(4))
    matplotlib.use("agg")
    for display in rk.TailDisplay, rk.LevelSamplesDisplay, rk.ImportanceDisplay:
        assert display.from_estimator(model).ax_.has_data()
    with pytest.raises(ValueError, match="explored range"):
        model.estimate(threshold=-9)


def test_too_few_hits_are_no_confident_answer():
    with pytest.warns(rk.EstimateWarning, match="not reached"):
        estimate = wide().fit(plane(2, 12)).estimate()
    assert (estimate.status, estimate.value) == ("not-reached", 0)
    assert SF(12) < estimate.high < 1e-5
    with pytest.warns(rk.EstimateWarning, match="Few draws|relative error"):
        wide().fit(plane(60, 3))


def test_failed_evaluations_are_reported():
    problem = rk.Problem(
        rk.StandardNormal(1), lambda x: np.where(x < -4, np.nan, x), 4, on_error="safe"
    )
    with pytest.warns(rk.EstimateWarning, match="evaluations failed"):
        assert wide().fit(problem).n_failures_ > 0


def test_budget_checkpoint_and_saved_result(tmp_path):
    score = Counted()
    problem = rk.Problem(rk.StandardNormal(2), score, 3)
    model = wide(max_evaluations=4500, checkpoint=tmp_path / "run")
    with pytest.warns(rk.EstimateWarning, match="budget"):
        assert model.fit(problem).n_evaluations_ == len(score.rows) == 4000
    model.set_params(max_evaluations=None).fit(problem)
    assert len(score.rows) == model.n_evaluations_ + 1  # resuming checks the problem once
    assert_same_fit(model.fit(problem), wide().fit(problem))
    rk.save(model, tmp_path / "result")
    assert_same_fit(rk.load(tmp_path / "result"), model)


@pytest.mark.parametrize("n_replicates", [1, 4])
def test_workers_and_precision(n_replicates):
    model = wide(n_replicates=n_replicates, rtol=0.02)
    with ThreadPoolExecutor(2) as executor:
        spread = clone(model).set_params(executor=executor).fit(plane(2, 3))
    assert_same_fit(spread, model.fit(plane(2, 3)))
    assert model.estimate().relative_error <= 0.02


@rk.stored("test.two-kernels")
@dataclass(kw_only=True)
class TwoKernels(rk.Run):
    rng: np.random.Generator
    kernels: list
    draws: rk.Particles = field(init=False)

    def step(self, target):
        self.draws, self.done = target.sample(3000, self.rng), True

    def outcome(self, target):
        outcome = rk.Outcome.from_draws(target, self.draws)
        outcome.extras = {"kernels": self.kernels}
        return outcome


class Plain(rk.TailEstimator):
    def new_run(self, target, rng):
        names = ["pcn", "gibbs"] if target.is_normal else []
        return TwoKernels(rng=rng, kernels=[prepared_kernel(name, target) for name in names])

    def fitted_attributes(self, outcomes, result):
        return {"kernels_": [type(kernel) for kernel in outcomes[0].extras["kernels"]]}


def test_kernels_come_back_from_a_checkpoint_and_paths_work(tmp_path):
    model = Plain(random_state=0, checkpoint=tmp_path / "run").fit(plane(1, 1))
    assert model.fit(plane(1, 1)).kernels_ == [rk.PCN, rk.Gibbs]
    assert len(Plain(random_state=0).fit(random_walk(1)).durations_) > 30


def test_what_is_missing_is_named(tmp_path):
    class Untagged(WideRun):
        pass

    class Forgetful(rk.TailEstimator):
        def new_run(self, target, rng):
            return Untagged(rng=rng, n_left=1000, scale=1)

    with pytest.raises(NotImplementedError, match="new_run"):
        rk.TailEstimator().fit(plane(1, 1))
    with pytest.raises(ValueError, match=r"Untagged.*stored"):
        Forgetful(checkpoint=tmp_path / "run").fit(plane(1, 1))
    with pytest.raises(TypeError, match="stored"):
        rk.save(Forgetful(random_state=0).fit(plane(1, 1)), tmp_path / "result")
