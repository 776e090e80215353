import json

import numba
import numpy as np
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline

import rarekit as rk
from exact_clocks import births_on_clock, disks, on_clock
from rarekit._cli.main import main
from support import Z, assert_holds, each_on_paths

# The score, which knows nothing of the time that is left, is climbed here for speed.
pytestmark = pytest.mark.filterwarnings("ignore:Poor coordinate")


def arrivals(limit, horizon=3.0, start=0.0, **options):
    """A Poisson process of rate 1."""
    problem = on_clock(np.ones_like, np.zeros_like, 0, limit, horizon=horizon, **options)
    problem.start = [0.0, start]
    return problem


def arrive(state, rng):
    return state[0] + 1.0, state[1] + rng.exponential()


def count(state):
    return state[0]


def time_of(state):
    return state[1]


def test_the_known_answers():
    assert births_on_clock().reference == pytest.approx(4.27e-7, rel=2e-3)
    assert 1 / disks().reference == pytest.approx(3.58e10, rel=2e-3)


@each_on_paths
@pytest.mark.parametrize("when", ["ever", "end"])
def test_a_state_past_the_horizon_does_not_count(make, when):
    model = make(random_state=0)
    assert_holds(model, arrivals(8, when=when), stats.poisson.sf(7, 3))
    assert model.samples_[:, 1].max() <= 3
    np.testing.assert_array_equal(model.durations_, model.samples_[:, 1])


@pytest.mark.parametrize("when", ["ever", "end"])
@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["python", "numba"])
def test_each_loop_reads_the_clock(wrap, when):
    options = {"clock": wrap(time_of), "horizon": 2.5, "when": when, "vectorized": False}
    problem = rk.PathProblem((0.0, 0.0), wrap(arrive), wrap(count), 10, **options)
    model = rk.AdaptiveSplitting(n_particles=1000, random_state=0)
    assert_holds(model, problem, stats.poisson.sf(9, 2.5))


def test_births_and_deaths():
    problem = births_on_clock()
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, problem.reference)


@pytest.mark.slow
@pytest.mark.parametrize("when", ["ever", "end"])
def test_a_coordinate_is_learnt(when):
    steps = rk.LearnCoordinate(random_state=0), rk.AdaptiveSplitting(random_state=0)
    learnt = steps[0].fit(arrivals(20, when=when))
    assert learnt.is_learnt_
    assert_holds(steps[1], learnt.transform(arrivals(20, when=when)), stats.poisson.sf(19, 3))


def test_the_end_is_the_last_state_in_time():
    """Few arrivals: a copy must not go on from a state that is only last by chance."""
    problem = arrivals(2, 12.0, event="<=", when="end", coordinate=lambda x, t: t - 2 * x[:, 0])
    assert_holds(rk.AdaptiveSplitting(random_state=0), problem, stats.poisson.cdf(2, 12))


def test_a_quantile():
    problem = arrivals(None, probability=1e-5)
    model = rk.AdaptiveSplitting(n_particles=5000, random_state=0).fit(problem)
    assert model.estimate().value == stats.poisson.isf(1e-5, 3)


def test_the_horizon_and_a_coordinate_get_the_reading_and_durations_begin_at_the_start():
    def coordinate(x, time):
        np.testing.assert_array_equal(time, x[:, 1])
        return x[:, 0] - time

    problem = arrivals(9, 103.0, start=100.0, coordinate=coordinate)
    model = rk.AdaptiveSplitting(n_particles=2000, random_state=0)
    assert_holds(model, problem, stats.poisson.sf(8, 3))
    np.testing.assert_allclose(model.durations_, model.samples_[:, 1] - 100)


@pytest.mark.parametrize("when", ["ever", "end"])
def test_whole_paths_hold_each_state_once(when):
    problem = arrivals(9, when=when, keep_paths=True)
    model = rk.AdaptiveSplitting(n_particles=500, random_state=0).fit(problem)
    for path, sample in zip(model.paths_, model.samples_, strict=True):
        np.testing.assert_array_equal(path[:, 0], np.arange(len(path)))
        np.testing.assert_array_equal(path[-1], sample)


@pytest.mark.slow
def test_workers_and_checkpoints_change_nothing(tmp_path):
    problem, model = arrivals(12, when="end"), rk.AdaptiveSplitting(n_particles=500, random_state=0)
    whole, n = model.fit(problem).estimate(), model.n_evaluations_
    with pytest.warns(rk.EstimateWarning):
        model.set_params(checkpoint=tmp_path / "c", max_evaluations=n // 2).fit(problem)
    assert model.set_params(max_evaluations=None, n_jobs=2).fit(problem).estimate() == whole
    with pytest.raises(ValueError, match="clock"):
        model.fit(arrivals(12, when="end", horizon=3, clock=None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clock": lambda x: -x[:, 1], "horizon": 1.0, "limit": 5}, "never falls"),
        ({"clock": lambda x: np.nan * x[:, 1]}, "never falls"),
        ({"start": 4.0}, "past the horizon"),
        ({"clock": lambda x: 0 * x[:, 1], "max_steps": 5}, "that the clock passes"),
        ({"clock": None, "horizon": 2.5}, "a time needs a clock"),
        ({"horizon": np.nan}, "horizon must be"),
    ],
)
def test_bad_clocks_are_refused(options, message):
    with pytest.raises((ValueError, rk.ScoreError), match=message):
        rk.CrudeMonteCarlo(n_samples=100).fit(arrivals(**{"limit": 9} | options))


@pytest.mark.parametrize("n_replicates", [1, 3])
def test_the_mean_time_of_disks(n_replicates, tmp_path):
    splitting = rk.AdaptiveSplitting(n_particles=300)
    model, problem = (
        rk.TransitionRate(splitting, n_replicates=n_replicates, random_state=0),
        disks(),
    )
    assert_holds(model, problem, problem.reference)
    assert model.flux_ == pytest.approx(0.08, rel=0.1)
    assert np.median(model.durations_) < 0.1 < model.warm_up_
    rk.save(model, tmp_path / "rate")
    assert "by the problem's clock" in str(rk.load(tmp_path / "rate").summary())


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_rate_is_in_any_unit(unit):
    problem = disks(10, 0.05 * unit, unit, 7)
    model = rk.TransitionRate(rk.AdaptiveSplitting(n_particles=2000), random_state=0)
    assert_holds(model, problem, problem.reference)


def test_a_cycle_of_states_is_no_memory():
    """Run, alarm, repair: in steps, all trajectories would stay in phase."""

    def step(x, rng):
        is_lost = (x[:, 0] == 2) & (rng.random(len(x)) < 1e-4)
        times = x[:, 1] + rng.exponential(np.choose(x[:, 0].astype(int), [50, 1, 9]))
        return np.column_stack([np.where(is_lost, 3, (x[:, 0] + 1) % 3), times])

    options = {"stop": lambda x: x[:, 0] == 0, "clock": lambda x: x[:, 1]}
    problem = rk.PathProblem([0.0, 0.0], step, lambda x: x[:, 0], 3, **options)
    model = rk.TransitionRate(rk.AdaptiveSplitting(n_particles=300), random_state=0)
    assert_holds(model, problem, 1e-4 / 60)


def test_an_ageing_system_has_no_one_rate():
    problem = disks(10, 0.05, 1, 7)
    problem.clock = lambda x: np.sqrt(x[:, 1])
    with pytest.warns(rk.EstimateWarning, match="not metastable"):
        rk.TransitionRate(rk.AdaptiveSplitting(n_particles=500), random_state=0).fit(problem)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The score is kept")
def test_a_rate_takes_a_learnt_coordinate():
    problem, steps = (
        disks(10, 0.05, 1, 7),
        make_pipeline(rk.LearnCoordinate(), rk.AdaptiveSplitting()),
    )
    assert_holds(rk.TransitionRate(steps, random_state=0), problem, problem.reference)


def test_dt_is_refused():
    with pytest.raises(ValueError, match="dt does not apply"):
        rk.TransitionRate(dt=0.5).fit(disks())


def test_the_command_line(capsys):
    import exact_clocks

    options = "--method transition-rate --n 10 --failure 0.05 --repair 1 --seed 0 --json"
    assert main(["run", f"{exact_clocks.__file__}:disks", *options.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    error = found["mean_time"] * disks(10, 0.05, 1).reference - 1
    assert found["dt"] is None and abs(error) < Z * found["relative_error"]
