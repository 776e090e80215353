"""The numerical parts of `LearnCoordinate`, against known answers."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from rarekit._coordinates import markov_model
from rarekit._coordinates.adaptive_sampling import spread_over
from rarekit._coordinates.collective_variables import CollectiveVariables
from rarekit._coordinates.gain import predicted_gain
from rarekit._coordinates.linear_model import LinearCommittor
from rarekit._coordinates.markov_model import MarkovStateModel
from rarekit._coordinates.regression import local_planes
from rarekit._coordinates.table import CommittorTable
from rarekit._coordinates.trajectories import ShortTrajectories

POSITION = CollectiveVariables(np.zeros(2), np.array([[1.0], [0.0]]))
SITES = np.arange(1.0, 10)  # of a walk that ends at 0, or in the event at 10


def model_of(before, after, seeds, n_lags=None):
    features = (np.column_stack([own, own]) for own in (before, after))
    pairs = ShortTrajectories(*features, after >= 10, (after >= 10) | (after <= 0))
    return MarkovStateModel(pairs, POSITION, seeds[:, None], np.ones((1, 2)), n_lags)


def ruin(n_lags=None):
    """One step in four goes up, and the counts are exact."""
    before = SITES.repeat(4)
    return model_of(before, before + np.tile([1, -1, -1, -1], len(SITES)), SITES, n_lags)


def test_committor_of_the_gamblers_ruin():
    committor = ruin().solve()
    # The sweeps end at a change of 0.001, and each leaves 0.82 of the error.
    assert committor.values[0] == pytest.approx((3**SITES - 1) / (3**10 - 1), rel=0.01)
    assert committor.probability == committor.values[0, 0]


def test_committor_before_a_horizon():
    committor, matrix = ruin(n_lags=40).solve(), np.eye(11, k=1) / 4 + 3 * np.eye(11, k=-1) / 4
    matrix[[0, 10]] = np.eye(11)[[0, 10]]
    for time, values in zip(committor.times, committor.values, strict=True):
        exact = np.linalg.matrix_power(matrix, round(40 * (1 - time)))[1:10, 10]
        assert values == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("is_tilted", [True, False])
def test_tilts_undo_the_noise_of_wide_cells(is_tilted, monkeypatch):
    """For normal steps, the log committor rises by 2 |mean| / variance, here 1, a unit."""
    if not is_tilted:
        monkeypatch.setattr(markov_model, "_MAX_TILT", 0.0)
    steps = stats.norm.ppf((np.arange(200) + 0.5) / 200, -0.125, 0.5)
    before, seeds = np.arange(0.025, 10, 0.05).repeat(len(steps)), np.arange(0.5, 10)
    logs = np.log(model_of(before, before + np.tile(steps, 200), seeds).solve().values[0])
    assert ((logs[7] - logs[4]) / 3 == pytest.approx(1, abs=0.1)) == is_tilted


def test_local_planes_follow_the_committor_between_cells():
    model, points = ruin(), np.array([[5.0], [5.5], [6.25]])
    exact = np.log((3 ** points[:, 0] - 1) / (3**10 - 1))
    assert local_planes(model, model.solve().values, points)[0] == pytest.approx(exact, abs=0.1)


def test_no_gain_is_predicted_over_a_perfect_score():
    model = ruin()
    committor = model.solve()
    assert predicted_gain(model, committor, np.log(committor.values)) == pytest.approx(1, rel=0.2)
    assert predicted_gain(model, committor, np.zeros((1, len(SITES)))) < 0.01


@pytest.mark.parametrize("dim", [1, 2, 4])
def test_table_is_exact_for_a_plane_within_and_beyond_its_grid(dim):
    rng, times = np.random.default_rng(0), np.array([0.0, 6.0, 9.0])
    gradient, variables = (
        rng.normal(size=dim),
        CollectiveVariables(np.zeros(dim + 1), np.eye(dim + 1, dim)),
    )
    table = CommittorTable.of(
        lambda z: z @ gradient - times[:, None], variables, rng.random((50, dim)), times, 10
    )
    rows, when = rng.normal(size=(100, dim)), rng.uniform(0, 9, 100)
    assert table.at(rows, np.zeros(100), when) == pytest.approx(rows @ gradient - when)
    assert table.at(rows[:1], np.zeros(1), np.array([10])) == table.values.min()


def test_farthest_points_halve_the_gaps_and_skip_copies():
    points = np.linspace(0, 1, 9).repeat(2)[:, None]
    assert sorted(points[spread_over(points, 5), 0]) == [0, 0.25, 0.5, 0.75, 1]
    assert len(spread_over(points, 100)) == 9


def test_collective_variables_keep_what_drives_the_score():
    """The score is the first of eight numbers, and follows the second."""
    rng, transition = np.random.default_rng(0), 0.9 * np.eye(8)
    transition[1, 0] = 0.3
    x = rng.normal(size=(20_000, 8))
    y = x @ transition + 0.1 * rng.normal(size=x.shape)
    before, after = (np.column_stack([own, own[:, 0]]) for own in (x, y))
    variables = CollectiveVariables.of(before, before, after, 20)
    assert variables.dim == 2 and not variables.is_partial
    assert np.abs(variables.axes[2:8]).max() < 0.1
    assert np.cov(variables(before).T) == pytest.approx(np.eye(2), abs=1e-3)


def autoregression(change):
    """Fit `x' = 0.8 x + change(x, noise)`, for the event that `x` ends above 9."""
    x, noise = np.random.default_rng(0).normal(size=(2, 50_000)) * [[3], [1]]
    features = (np.column_stack([own, own]) for own in (x, 0.8 * x + change(x, noise)))
    pairs = ShortTrajectories(*features, *np.zeros((2, len(x)), bool))
    return LinearCommittor.of(
        pairs, 1, POSITION, SimpleNamespace(horizon=6, when="end", clock=None), 9.0
    )


def test_linear_model_has_the_reliability_indices_of_an_autoregression():
    committor, k = autoregression(lambda x, noise: noise), np.arange(1, 7)
    point = np.append(committor.variables(np.array([[2.0, 2.0]])), 1)
    variances = np.cumsum(0.64 ** (k - 1)) + 0.64 ** (k - 1)  # the next step counts twice
    exact = (9 - 2 * 0.8**k) / np.sqrt(variances)
    # Five standard errors of the fitted noise and memory, together.
    assert committor.index_coefficients[k] @ point == pytest.approx(exact, rel=0.03)
    x = np.linspace(-5, 8, 20)
    assert np.all(np.diff(committor.at(x[:, None], x, np.full(20, 2))) > 0)


@pytest.mark.parametrize(
    "change",
    [lambda x, e: e + np.sin(x), lambda x, e: e * (1 + (x > 0)), lambda x, e: e**3],
    ids=["nonlinear", "uneven noise", "heavy tails"],
)
def test_linear_model_is_refused(change):
    assert autoregression(change) is None
