"""Searches, pipelines and notebooks."""

import numpy as np
import pytest
from scipy import stats
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from sklearn.pipeline import make_pipeline

import rarekit as rk
from support import assert_holds, first, plane

ONCE = [([0], [0])]
GRID = {"kernel__step": [1e-4, 0.5]}
quiet = pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")


def untuned():
    kernel = rk.PCN(adaptive=False)
    return rk.AdaptiveSplitting(
        n_particles=1000, kernel=kernel, max_evaluations=50_000, random_state=0
    )


@quiet
@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(untuned(), GRID, cv=ONCE),
        GridSearchCV(untuned(), GRID, cv=ONCE, n_jobs=2),
        RandomizedSearchCV(untuned(), GRID, n_iter=2, cv=ONCE, random_state=0),
        HalvingGridSearchCV(
            untuned(), GRID, cv=ONCE, resource="n_particles", min_resources=500, max_resources=1500
        ),
    ],
)
@pytest.mark.slow
def test_searches_of_scikit_learn(search):
    assert search.fit([plane(2, 4)]).best_params_["kernel__step"] == 0.5


@pytest.mark.parametrize("n_iter", [None, 2])
def test_search_takes_a_bare_problem_and_refits_afresh(n_iter):
    search = rk.SplittingSearchCV(untuned(), GRID, n_iter=n_iter)
    assert_holds(search, plane(2, 4), stats.norm.sf(4))
    assert search.best_params_ == {"kernel__step": 0.5}
    assert search.score() != search.best_score_


@quiet
def test_failed_runs_rank_last():
    problem = plane(2, 4)
    poor = rk.AdaptiveSplitting(
        n_particles=500, survival=0.9, n_steps=30, kernel="pcn", random_state=0
    )
    failed = [
        untuned().set_params(kernel__step=1e-4),
        untuned().set_params(max_evaluations=9000),
        rk.FixedLevelSplitting(levels=[-1], n_particles=100, random_state=0),
    ]
    scores = [model.fit(problem).score() for model in failed]
    assert np.isfinite(scores).all()
    assert max(scores) < poor.fit(problem).score()


@pytest.mark.parametrize("vectorized", [True, False])
def test_pipeline_gives_the_same_run_in_normal_units(vectorized):
    score = first if vectorized else (lambda row: row[0])
    problem = rk.Problem({"wait": stats.expon()}, score, 5, vectorized=vectorized)
    direct = rk.AdaptiveSplitting(n_particles=300, random_state=0).fit(problem)
    pipeline = make_pipeline(
        rk.ToStandardNormal(), rk.AdaptiveSplitting(n_particles=300, random_state=0)
    )
    assert pipeline.fit(problem).score(problem) == direct.score()
    assert np.array_equal(pipeline[0].inverse_transform(pipeline[-1].samples_), direct.samples_)
    assert pipeline[-1].input_names_ == ["wait"]
    search = rk.SplittingSearchCV(pipeline, {"adaptivesplitting__survival": [0.2, 0.4]})
    assert_holds(search, problem, np.exp(-5))


def test_notebook_shows_the_estimate():
    model = rk.AdaptiveSplitting(kernel=rk.PCN(), random_state=0)
    assert "Estimate:" not in model._repr_mimebundle_()["text/html"]
    assert str(model.fit(plane(2, 3)).estimate()) in model._repr_mimebundle_()["text/html"]
