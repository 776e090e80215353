"""Simulators with budgets, workers, checkpoints, files, reports, searches and the command line."""

import functools
import json
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import rarekit as rk
from exact_simulators import outbreak, reactions


def queue(rng, rate=0.5):
    waiting = longest = 0.0
    for _ in range(3 + np.random.poisson(3)):
        waiting = max(waiting + rng.exponential() - random.expovariate(rate), 0)
        longest = max(longest, waiting)
    return longest


def fixed(rng):
    return rng.normal(size=2).sum() + rng.gumbel()


PROBLEM = rk.SimulationProblem(queue, 12, name="queue")
MODELS = {
    "importance": rk.SplittingImportanceSampling(n_samples=2500, random_state=0),
    "splitting": rk.AdaptiveSplitting(n_particles=200, n_steps=2, random_state=0),
}
each_model = pytest.mark.parametrize("name", MODELS)
pytestmark = pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")


@pytest.fixture(scope="module")
def fits():
    return {name: clone(model).fit(PROBLEM) for name, model in MODELS.items()}


def assert_same(one, other):
    assert one.estimate() == other.estimate()
    np.testing.assert_array_equal(one.samples_, other.samples_)


@each_model
def test_threads(name, fits):
    with ThreadPoolExecutor(2) as threads:
        assert_same(clone(MODELS[name]).set_params(executor=threads).fit(PROBLEM), fits[name])


@pytest.mark.slow
@pytest.mark.parametrize("example, n_replicates", [(outbreak, 1), (reactions, 2)])
def test_processes(example, n_replicates):
    problem = rk.SimulationProblem(example()[0], 8)
    model = clone(MODELS["importance"]).set_params(n_replicates=n_replicates)
    assert_same(clone(model).set_params(n_jobs=2).fit(problem), model.fit(problem))


@each_model
@pytest.mark.slow
def test_a_checkpoint_goes_on_where_it_stopped(name, tmp_path):
    whole = clone(MODELS[name]).set_params(checkpoint=tmp_path / "whole").fit(PROBLEM)
    model = clone(MODELS[name]).set_params(checkpoint=tmp_path / "parts")
    for share in 0.2, 0.45, 0.55, 0.8:
        limit = int(share * whole.n_evaluations_)
        assert model.set_params(max_evaluations=limit).fit(PROBLEM).n_evaluations_ <= limit
    assert_same(model.set_params(max_evaluations=None).fit(PROBLEM), whole)
    with pytest.raises(ValueError, match="other values"):
        model.fit(rk.SimulationProblem(functools.partial(queue, rate=0.6), 12))
    with pytest.raises(ValueError, match="places that draw"):
        model.fit(rk.SimulationProblem(lambda rng: queue(rng), 12))


def test_every_call_is_counted():
    calls = []
    problem = rk.SimulationProblem(lambda rng: calls.append(1) or queue(rng), 12)
    model = rk.AutoEstimator(max_evaluations=2000, random_state=0).fit(problem)
    assert 1800 < len(calls) == model.n_evaluations_ <= 2000


@pytest.mark.slow
def test_rtol():
    model = rk.AutoEstimator(rtol=0.2, random_state=0).fit(rk.SimulationProblem(queue, 9))
    assert model.estimate().relative_error <= 0.2


@each_model
def test_a_saved_result_replays(name, fits, tmp_path):
    rk.save(fits[name], tmp_path / "result")
    assert_same(loaded := rk.load(tmp_path / "result"), fits[name])
    assert loaded.rank_inputs() == fits[name].rank_inputs()
    assert (rk.SimulationProblem(queue, 12).replay(loaded.samples_[:30]) > 12).all()


@pytest.mark.parametrize("simulate", [queue, fixed])
def test_the_report_names_places(simulate, tmp_path):
    model = rk.AutoEstimator(max_evaluations=2000, random_state=0)
    model.fit(rk.SimulationProblem(simulate, 12)).summary().save(tmp_path / "report.html")
    assert model.input_names_[0] in (tmp_path / "report.html").read_text()
    assert model.input_names_[0].startswith("test_simulator_features.py:")


def test_sensitivities_are_refused(fits):
    with pytest.raises(ValueError, match="a simulator's draws"):
        fits["splitting"].sensitivities()


@pytest.mark.slow
def test_a_search():
    search = GridSearchCV(MODELS["splitting"], {"n_steps": [1, 2]}, cv=[([0], [0])])
    assert np.isfinite(search.fit([PROBLEM]).cv_results_["mean_test_score"]).all()


@pytest.mark.slow
def test_check_problem():
    rk.testing.check_problem(rk.SimulationProblem(queue, 5))


SCRIPT = """
import random
import rarekit as rk

def simulate(rng):
    n = rng.poisson(2)
    return sum(random.expovariate(1) for _ in range(n))

problem = rk.SimulationProblem(simulate, 12)
"""


def test_the_command_line(cli, tmp_path):
    (script := tmp_path / "losses.py").write_text(SCRIPT)
    words = "run", f"{script}:problem", "--method", "auto", "--max-evaluations", 2500, "--seed", 0
    code, out, _ = cli(*words, "--json", "--output", tmp_path / "result")
    assert code == 0
    assert list(json.loads(out)["importances"]) == ["losses.py:7", "losses.py:6"]
    cli("show", tmp_path / "result", "--report", report := tmp_path / "report.html")
    assert "losses.py:7" in report.read_text()
    assert "name a SimulationProblem" in cli("run", f"{script}:simulate")[2]
