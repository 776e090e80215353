"""Whatever the user's function does, the answer is right or the error is clear."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarekit as rk
from support import Counted, assert_holds, each_estimator, first


def problem_of(score, dim=2, threshold=2.5, **options):
    return rk.Problem(rk.StandardNormal(dim), score, threshold, **options)


def nan_above(x):
    return np.where(x[:, 1] > 2, np.nan, x[:, 0])


def raise_above(x):
    if (x[:, 1] > 2).any():
        raise ArithmeticError("diverged")
    return x[:, 0]


def one_row(score):
    return lambda row: score(row[None])[0]


FAILING = pytest.mark.parametrize(
    ("score", "vectorized"),
    [
        (nan_above, True),
        (raise_above, True),
        (one_row(nan_above), False),
        (one_row(raise_above), False),
    ],
)


@each_estimator
@FAILING
def test_failure_shows_the_input(make, score, vectorized):
    with pytest.raises(rk.ScoreError, match="on_error") as caught:
        make(random_state=0).fit(problem_of(score, vectorized=vectorized))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.input[1] > 2
    assert repr(float(error.input[1])) in str(error)


@FAILING
@pytest.mark.parametrize("on_error", ["event", "safe"])
def test_failures_can_be_allowed(score, vectorized, on_error):
    truth = stats.norm.sf(2.5) * stats.norm.cdf(2) + (on_error == "event") * stats.norm.sf(2)
    model = rk.AdaptiveSplitting(n_particles=2000, random_state=0)
    with pytest.warns(rk.EstimateWarning, match="evaluations failed"):
        estimate = assert_holds(
            model, problem_of(score, vectorized=vectorized, on_error=on_error), truth
        )
    assert estimate.n_failures == model.n_failures_ > 10


def test_failures_too_rare_to_matter_are_only_counted():
    problem = problem_of(
        lambda x: np.where(x[:, 1] > 3.7, np.nan, x[:, 0]), threshold=0, on_error="safe"
    )
    assert rk.CrudeMonteCarlo(random_state=0).fit(problem).estimate().n_failures > 0


@pytest.mark.parametrize("n", [5, 50])
@pytest.mark.parametrize(
    "score",
    [
        lambda x: x.sum(),
        lambda x: x[1:, 0],
        lambda x: x[0] + x[1],
        lambda x: x.sum(axis=0),
        lambda x: ["a"] * len(x),
        lambda x: x[:, 0] + 1j,
        lambda x: None,
        lambda x: x,
    ],
)
def test_wrong_shape_or_type_is_explained_also_on_a_square_batch(score, n):
    with pytest.raises(rk.ScoreError, match="vectorized=False"):
        rk.CrudeMonteCarlo(n_samples=n).fit(problem_of(score, dim=5))


def test_error_gives_the_expected_and_actual_shape():
    with pytest.raises(rk.ScoreError, match=r"\(100,\).*\(99,\)"):
        rk.LastParticle(n_particles=100).fit(problem_of(lambda x: x[1:, 0]))


def overwriting(x):
    values = x[:, 0].copy()
    x[:] = 0
    return values


def buffered(x, buffer=np.empty(100_000)):  # noqa: B008
    buffer[: len(x)] = x[:, 0]
    return buffer[: len(x)]


@each_estimator
def test_other_ways_to_return_the_same_scores(make):
    def fit(score, **options):
        model = make(random_state=0).fit(problem_of(score, threshold=2, **options))
        return model.estimate(), model.samples_.tobytes()

    forms = [lambda x: x[:, :1], lambda x: x[:, 0].tolist(), lambda x: pd.Series(x[:, 0])]
    expected = fit(first)
    assert all(fit(score) == expected for score in [*forms, overwriting, buffered])
    assert fit(lambda row: row[0], vectorized=False) == expected


@each_estimator
@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_other_number_types(make, dtype):
    problem = problem_of(lambda x: (1000 * x[:, 0]).astype(dtype), threshold=2500, event=">=")
    assert_holds(make(random_state=0), problem, stats.norm.sf(2.5))


@each_estimator
def test_noisy_score_warns(make):
    rng = np.random.default_rng(0)
    with pytest.warns(rk.EstimateWarning, match="not deterministic"):
        make(random_state=0).fit(problem_of(lambda x: x[:, 0] + 0.01 * rng.random(len(x))))


@each_estimator
def test_every_row_is_counted_and_only_the_check_repeats(make):
    score = Counted()
    model = make(random_state=0, n_replicates=2).fit(problem_of(score))
    assert model.n_evaluations_ == len(score.rows) == len(np.unique(score.rows, axis=0)) + 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("threshold", {"threshold": math.nan}),
        ("threshold", {"threshold": "3"}),
        ("threshold", {"threshold": None}),
        ("probability", {"probability": 0.1}),
        ("probability", {"threshold": None, "probability": 1}),
        ("event", {"event": "=="}),
        ("on_error", {"on_error": "ignore"}),
        ("vectorized", {"vectorized": "no"}),
        ("score", {"score": 3}),
        ("dim", {"dim": 0}),
    ],
)
def test_bad_problem_is_refused_by_name(name, options):
    with pytest.raises((ValueError, TypeError), match=name):
        problem_of(**{"score": first} | options)
