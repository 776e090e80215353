"""The importance density of an approximation's event, against its own draws."""

import numpy as np
import pytest
from scipy import stats

from rarekit._correction.mixture import IsotropicMixture
from support import assert_mean

MEANS = np.array([[4.0, 0, 0], [0, -2.5, 2.5]])
MIXTURE = IsotropicMixture(MEANS, np.array([0.8, 1.3]), np.log([0.9, 0.1]))


def test_weights_are_the_ratio_of_the_densities():
    states = 3 * np.random.default_rng(0).standard_normal((50, 3))
    parts = zip(MIXTURE.shares, MEANS, MIXTURE.scales, strict=True)
    density = sum(w * stats.multivariate_normal.pdf(states, mean, s**2) for w, mean, s in parts)
    logs = stats.norm.logpdf(states).sum(axis=1) - np.log(density)
    assert MIXTURE.log_weights(states) == pytest.approx(logs)


@pytest.mark.parametrize(
    ("normal", "index"), [([1, 0, 0], 4), ([0, -0.6, 0.8], 3.5), ([-1, 0, 0], 3), ([0, 1, 0], -1)]
)
def test_weighted_draws_give_the_probability_of_any_half_space(normal, index):
    rng = np.random.default_rng(0)
    draws = [MIXTURE.draw_weighted(5.0, 8192, rng) for _ in range(40)]
    found = [np.exp(logs[states @ normal > index]).sum() for states, logs in draws]
    assert_mean(found, stats.norm.sf(index))
    assert stats.sem(found) < 0.05 * stats.norm.sf(index)


def test_refit_moves_to_the_mean_of_the_event():
    rng, mixture = np.random.default_rng(0), MIXTURE
    for _ in range(4):
        states, logs = mixture.draw_weighted(5.0, 4096, rng)
        mixture = mixture.refitted(states[states[:, 0] > 5], logs[states[:, 0] > 5])
    mean = mixture.shares @ mixture.means
    assert mean == pytest.approx([stats.truncnorm.mean(5, np.inf), 0, 0], abs=0.15)
