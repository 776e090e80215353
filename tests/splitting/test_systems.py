"""Systems: their parts are seen, named and put on one scale."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import rarekit as rk
from support import (
    FALSE_ALARM,
    SPLITTING,
    Counted,
    assert_coverage,
    assert_holds,
    assert_mean,
    assert_same_fit,
    each_splitting,
    quiet_fits,
)

SF = stats.norm.sf
INDICES, UNITS = np.array([5.0, 4.8, 12.0]), np.array([1e-3, 1e6, 1e-4])


def margins(x):
    return (INDICES - x[..., :3]) * UNITS


def named(x):
    return dict(zip(["sag", "stress", "drift"], np.moveaxis(margins(x), -1, 0), strict=True))


def failing(system, threshold=0, **options):
    return rk.Problem(rk.StandardNormal(4), system, threshold, event="<", **options)


def any_below(threshold):
    return -np.expm1(stats.norm.logcdf(INDICES - threshold / UNITS).sum())


def two_of_three(chances):
    a, b, c = chances
    return a * b + a * c + b * c - 2 * a * b * c


FORMS = {
    "functions": rk.series(*(lambda x, k=k: margins(x)[..., k] for k in range(3))),
    "dict of functions": rk.series({k: lambda x, k=k: named(x)[k] for k in named(np.zeros(4))}),
    "array": rk.series(margins),
    "dict": rk.series(named),
    "frame": rk.series(lambda x: pd.DataFrame(named(x))),
    "nested": rk.series(lambda x: margins(x)[..., 0], rk.series(lambda x: margins(x)[..., 1:])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_one_system(form):
    x = np.random.default_rng(0).normal(size=(7, 4))
    assert np.array_equal(FORMS[form](x), margins(x).min(axis=1))
    model, plain = (
        SPLITTING["adaptive"](random_state=0).fit(failing(FORMS[name])) for name in (form, "array")
    )
    assert_same_fit(model, plain)
    names = ["stress", "sag"] if "dict" in form or form == "frame" else [None, None]
    assert [mode.name for mode in model.modes_[:2]] == names


@each_splitting
def test_right_with_no_warning_and_one_row_is_one_evaluation(make):
    counted = Counted(margins)
    model = make(random_state=0)
    estimate = assert_holds(model, failing(rk.series(counted)), any_below(0))
    assert estimate.n_evaluations == len(counted.rows)
    assert (margins(model.samples_).min(axis=1) < 0).all()
    assert model.levels_[-1] <= model.levels_[0] < 2e-3
    assert not len(getattr(model, "atoms_", ()))


def test_the_same_score_without_its_parts_is_missed():
    with pytest.warns(rk.EstimateWarning) as caught:
        SPLITTING["adaptive"](random_state=0).fit(failing(lambda x: margins(x).min(axis=1)))
    assert any("missed a failure mode" in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive", "last-particle", "fixed-effort"])
def test_other_thresholds_stay_right(name):
    """Each part leads somewhere: the stress below 0, the sag up to 6e-4, and then the drift."""
    fits = [model for model, _ in quiet_fits(SPLITTING[name], failing(FORMS["array"]), 60)]
    for threshold in -1e-4, 0, 4e-4, 7.6e-4, 8.5e-4, 1.1e-3:
        with warnings.catch_warnings(action="ignore", category=rk.EstimateWarning):
            results = [model.estimate(threshold=threshold) for model in fits]
        assert_coverage(results, any_below(threshold), high=1)
        assert_mean([result.value for result in results], any_below(threshold))


def test_quantiles_and_the_whole_curve():
    model = rk.AdaptiveSplitting(random_state=0).fit(failing(FORMS["array"]))
    for threshold in 4e-4, 8.5e-4:
        found = model.estimate(probability=any_below(threshold), confidence_level=1 - FALSE_ALARM)
        assert found.low < threshold < found.high
    curve = model.tail_curve(confidence_level=1 - FALSE_ALARM / 100)
    truths = np.log([any_below(threshold) for threshold in curve["threshold"]])
    assert ((curve["log_low"] <= truths + 1e-3) & (truths <= curve["log_high"] + 1e-3)).all()
    problem = failing(FORMS["array"], None, probability=any_below(2e-4))
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, 2e-4)


@pytest.mark.parametrize("event", ["<", ">"])
def test_two_of_three(event):
    indices, sign = np.array([3.3, 3.5, 3.8]), 1 if event == "<" else -1
    system = rk.k_of_n(2, lambda x: sign * (indices - x) * [1e4, 1, 1e-4])
    model = rk.AdaptiveSplitting(random_state=0)
    assert_holds(
        model, rk.Problem(rk.StandardNormal(3), system, 0, event=event), two_of_three(SF(indices))
    )
    assert len(model.modes_) == 3
    other = model.estimate(threshold=sign * 0.5, confidence_level=1 - FALSE_ALARM)
    assert other.low < two_of_three(SF(indices - 0.5 / np.array([1e4, 1, 1e-4]))) < other.high


def test_parallel_names_all_its_parts():
    system = rk.parallel({"a": lambda x: 3 - x[:, 0], "b": lambda x: 1e5 * (3 - x[:, 1])})
    model = rk.AdaptiveSplitting(random_state=0)
    assert_holds(model, failing(system), SF(3) ** 2)
    assert model.modes_[0].name == "a & b"


def test_bits():
    system = rk.series(
        lambda x: 1e3 * (3.5 - x[:, :7].sum(1)), lambda x: 1e-3 * (8.5 - x[:, 7:].sum(1))
    )
    problem = rk.Problem(rk.Bernoulli([0.02] * 7 + [0.15] * 10), system, 0, event="<")
    truth = stats.binom.sf(3, 7, 0.02) + stats.binom.sf(8, 10, 0.15)
    assert_holds(rk.AdaptiveSplitting(n_particles=4000, random_state=0), problem, truth)


def test_rows_pipelines_and_failures():
    model = SPLITTING["adaptive"](random_state=0)
    whole = clone(model).fit(failing(FORMS["dict"]))
    assert_same_fit(clone(model).fit(failing(FORMS["dict"], vectorized=False)), whole)
    assert_same_fit(
        make_pipeline(rk.ToStandardNormal(), model).fit(failing(FORMS["dict"]))[-1], whole
    )

    def brittle(x):
        if (x[:, 3] > 3.3).any():
            raise ArithmeticError
        return margins(x)

    with pytest.warns(rk.EstimateWarning) as caught:
        assert_holds(model, failing(rk.k_of_n(2, brittle), on_error="event"), SF(3.3))
    assert any("failed" in str(warning.message) for warning in caught)
    with pytest.raises(rk.ScoreError, match="ArithmeticError"):
        model.fit(failing(rk.series(brittle)))


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@pytest.mark.parametrize("name", ["adaptive", "mvue", "fixed-splitting"])
@pytest.mark.slow
def test_budgets_checkpoints_workers_and_files(name, tmp_path):
    problem, model = failing(FORMS["dict"]), SPLITTING[name](random_state=0)
    whole = clone(model).fit(problem)
    with ThreadPoolExecutor(2) as executor:
        model.set_params(checkpoint=tmp_path / "run", executor=executor)
        for share in 0.01, 0.1, 0.2, 0.5, 0.8:
            model.set_params(max_evaluations=int(share * whole.n_evaluations_)).fit(problem)
            partial = model.estimate(confidence_level=1 - FALSE_ALARM)
            assert partial.status == "budget"
            assert partial.low <= any_below(0) <= partial.high
        assert_same_fit(model.set_params(max_evaluations=None).fit(problem), whole)
    rk.save(model, tmp_path / "result")
    loaded = rk.load(tmp_path / "result")
    assert loaded.modes_ == whole.modes_
    assert loaded.estimate(threshold=9e-4) == whole.estimate(threshold=9e-4)


def test_mistakes_are_named():
    x = np.zeros((5, 4))
    with pytest.raises(ValueError, match="k must be at most"):
        rk.k_of_n(4, margins)(x)
    with pytest.raises(ValueError, match="one column a part"):
        rk.series(lambda x: margins(x).T)(x)
    with pytest.raises(TypeError, match="function"):
        rk.series({"stress": 3})


@pytest.mark.parametrize("sizes", [(2, 5, 2), (5, 2, 1, 2), (1, 2)])
@pytest.mark.parametrize("listed", [lambda x: list(x.T), lambda x: tuple(x.T), list])
def test_a_list_of_parts_or_of_points_even_if_those_are_as_many(listed, sizes):
    system, rng = rk.series(listed), np.random.default_rng(0)
    for n in sizes:
        x = rng.standard_normal((n, 2))
        assert system(x).tolist() == x.min(axis=1).tolist()
