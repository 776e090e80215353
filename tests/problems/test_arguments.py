"""Scores that take their inputs by name, or as a DataFrame."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rarekit as rk
from support import assert_holds, assert_same_fit

INPUTS = {"load": stats.norm(2), "idle": 7, "strength": stats.norm(5)}


def fit(score, **options):
    problem = rk.Problem(INPUTS, score, 0, event="<", **options)
    return rk.CrudeMonteCarlo(n_samples=500, random_state=0).fit(problem)


def margin(strength, load):
    return strength - load


def decorated(function):
    return functools.wraps(function)(lambda *given, **named: function(*given, **named))


def unpacking(function):
    return functools.wraps(function)(lambda x: function(x.T[2], x.T[0]))


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    "score",
    [
        margin,
        decorated(margin),
        unpacking(margin),
        lambda load, *, strength, idle=0, factor=1: factor * strength - load + (idle - 7),
        lambda **x: x["strength"] - x["load"],
        functools.partial(lambda load, strength, factor: strength - factor * load, factor=1),
        rk.series(margin, lambda x: 99 + x.T[0]),
        rk.series(lambda load, strength: (strength - load, 99 + load)),
    ],
)
def test_by_name(score, vectorized):
    assert_same_fit(fit(score, vectorized=vectorized), fit(lambda x: x[:, 2] - x[:, 0]))


def test_one_parameter_gets_the_array_whatever_its_name():
    assert_same_fit(fit(lambda load, strength=0: load[:, 2] - load[:, 0]), fit(margin))


@pytest.mark.parametrize("vectorized", [True, False])
def test_as_a_frame(vectorized):
    found = fit(lambda x: x["strength"] - x.load, as_frame=True, vectorized=vectorized)
    assert_same_fit(found, fit(margin))


def test_fitted_pipeline_is_a_score():
    data = pd.DataFrame(np.random.default_rng(0).random((9, 2)), columns=["strength", "load"])
    model = make_pipeline(StandardScaler(), LinearRegression()).fit(data, margin(**data))
    for score in model, model.predict:
        assert fit(score, as_frame=True).estimate() == fit(margin).estimate()


def test_gradient_by_name_has_a_column_for_each_input():
    def gradient(load, strength):
        return np.tile([-1, 0, 1], (len(load), 1))

    problem = rk.Problem(INPUTS, margin, 0, event="<", gradient=gradient)
    assert_holds(rk.FORM(random_state=0), problem, stats.norm.sf(3 / 2**0.5))


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (lambda x: x["load"], "lambda load, idle, strength: .* as_frame=True"),
        (lambda x: x.load, "lambda load, idle, strength: "),
        (lambda strenght, load: load, "did you mean 'strength'.*lambda load, idle, strength"),
        (lambda x: x, r"rarekit\.series\(score\)"),
        (lambda load, strength: (load, strength), r"rarekit\.series\(score\)"),
        (lambda load, strength: {"a": load, "b": strength}, r"rarekit\.series\(score\)"),
    ],
)
@pytest.mark.parametrize("vectorized", [True, False])
def test_mistakes_get_the_line_to_write(score, message, vectorized):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(score, vectorized=vectorized)
