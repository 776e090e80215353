"""The hidden Markov density on traces: its draws, its likelihood ratio and its fit."""

import numpy as np
import pytest

import rarekit as rk
from rarekit._mixtures.regime_fit import fit_regimes, widened_fits
from rarekit._simulators.traces import Trace
from rarekit.extending import target_of
from support import assert_mean


def walk(rng):
    n_steps = 2 + rng.poisson(2)
    return max(rng.normal(size=n_steps).cumsum()) + rng.exponential([1, 0.1]).sum()


@pytest.fixture(scope="module")
def fitted():
    target = target_of(rk.SimulationProblem(walk, 5))
    plain = target.sample(5000, np.random.default_rng(0))
    states, weights = (hits := plain.above(5)).states, np.ones(len(hits))
    first = fit_regimes(states, weights, len(hits))
    log_p = np.log(len(hits) / len(plain))
    density = first.mixing([first, *widened_fits(states, weights, first, log_p, 2)])
    return density, plain, target.drawing_from(density).sample(5000, np.random.default_rng(1))


def test_the_ratio_is_that_of_the_draws(fitted):
    """For any bounded f, E_p[f q / (p + q)] = E_q[f p / (p + q)]."""
    density, plain, tilted = fitted
    sides = []
    for sign, sample in (-1, plain), (1, tilted):
        normals = [Trace.of(state).normals for state in sample.states]
        features = [[1, len(z), z[0], z[-1], z.sum()] for z in normals]
        sides.append(
            np.transpose(features) / (1 + np.exp(sign * density.log_ratios(sample.states)))
        )
    for differences in sides[0] - sides[1]:
        assert_mean(differences, 0)


def test_the_fit_makes_the_event_common(fitted):
    _, plain, tilted = fitted
    assert np.mean(tilted.scores > 5) > 5 * np.mean(plain.scores > 5)
