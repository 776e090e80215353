"""Events that are small and bounded, by cutting planes."""

import numpy as np
import pytest
from scipy import stats

import rarekit as rk
from rarekit._correction.polytope import Polytope
from small_events import CONVEX, OTHERS
from support import assert_at_most, assert_holds, assert_mean, assert_same_fit, silent_misses

slow = pytest.mark.slow
CONJUNCTION = CONVEX["conjunction"]


def test_draws_in_a_thin_box_have_its_probability():
    low, high, rng = np.array([3, -1e-6]), np.array([3.5, 1e-6]), np.random.default_rng(0)
    axes = stats.ortho_group.rvs(4, random_state=0)[:2]
    box = Polytope(np.vstack([axes, -axes]), np.append(-low, high), 0.0)
    density = box.density(rng)
    draws = (density.draw_weighted(0, 4096, rng) for _ in range(30))
    masses = [np.exp(logs[box.scores(states) > 0]).sum() for states, logs in draws]
    assert_mean(masses, np.prod(stats.norm.sf(low) - stats.norm.sf(high)))
    assert np.std(masses) < 0.05 * np.mean(masses)
    assert box.chord(density.mean, axes[1]) == pytest.approx(2e-6)
    assert Polytope(box.gradients, np.append(-high, low), 0.0).density(rng) is None


@pytest.mark.parametrize("budget", [200, pytest.param(2000, marks=slow)])
def test_two_satellites_within_a_budget(budget):
    model = rk.AutoEstimator(max_evaluations=budget, random_state=0)
    estimate = assert_holds(model, CONJUNCTION, 1.284e-6)
    assert estimate.relative_error < 0.2 and estimate.n_evaluations <= budget
    assert np.hypot(*model.design_point_[:2]) < 15


# This score is not concave in the normals, so a sound run may fail to show a convex event.
MAY_WARN = {"resonance": pytest.mark.filterwarnings("ignore:The event is small and bounded")}


@pytest.mark.parametrize("name", [pytest.param(own, marks=MAY_WARN.get(own, ())) for own in CONVEX])
def test_form(name):
    problem, model = CONVEX[name], rk.FORM(random_state=0)
    assert assert_holds(model, problem, problem.reference).relative_error < 0.25
    assert 0.9 < model.first_order_ / problem.reference < 2


@slow
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("kind", [rk.FORM, rk.ActiveLearning])
def test_an_event_that_no_polytope_holds_is_right_or_warns(kind, name):
    assert_at_most(silent_misses(kind, OTHERS[name], OTHERS[name].reference, 5)[0], 5, 0.05)


@slow
@pytest.mark.parametrize("kind", [rk.FORM, rk.ActiveLearning])
def test_checkpoints_and_a_larger_check(kind, tmp_path):
    model = kind(n_samples=200, random_state=0, checkpoint=tmp_path / "run")
    for n in 50, 90, 130:
        with pytest.warns(rk.EstimateWarning):
            model.set_params(max_evaluations=n).fit(CONJUNCTION)
    model.set_params(max_evaluations=None).fit(CONJUNCTION)
    assert_same_fit(model, kind(n_samples=200, random_state=0).fit(CONJUNCTION))
    error = model.estimate().relative_error
    estimate = assert_holds(model.set_params(n_samples=1800), CONJUNCTION, CONJUNCTION.reference)
    assert estimate.relative_error < error / 2  # nine times the draws should give a third


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_an_intersection_whose_corner_is_at_the_medians(dim, seed):
    parts = rk.parallel(lambda x: list(x.T))
    problem = rk.Problem(rk.StandardNormal(dim), parts, 0, event="<")
    assert_holds(rk.FORM(random_state=seed), problem, 0.5**dim)
