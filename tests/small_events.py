"""Small, bounded events with exact answers."""

import numpy as np
from scipy import integrate, stats

import rarekit as rk


def within(inputs, distance, radius, truth):
    return rk.Problem(inputs, distance, radius, event="<", reference=truth)


def conjunction(radius=10, scaled=lambda distance: distance):
    """Two satellites pass within `radius` metres. The third input is idle."""
    across, along = stats.norm(300, 100), stats.norm(2500, 2000)

    def slice_at(x):
        half = np.sqrt(radius**2 - x**2)
        return across.pdf(x) * (along.cdf(half) - along.cdf(-half))

    truth = integrate.quad(slice_at, -radius, radius, epsabs=0)[0]
    inputs = [across, along, stats.norm()]
    return within(inputs, lambda x: scaled(np.hypot(x[:, 0], x[:, 1])), scaled(radius), truth)


def resonance():
    """A frequency falls in a narrow band while the damping is low."""
    frequency, damping = rk.lognormal(50e3, 2e3), rk.lognormal(0.05, 0.01)
    truth = (frequency.sf(56e3 - 20) - frequency.sf(56e3 + 20)) * damping.cdf(0.035)

    def margin(x):
        return np.maximum(np.abs(x[:, 0] - 56e3) / 20, x[:, 1] / 0.035)

    return within([frequency, damping], margin, 1, truth)


def ball(dim=3, radius=0.1):
    """An ion lands near a site, in metres."""
    truth = stats.ncx2.cdf(radius**2, dim, 1.5**2 * dim)
    inputs, squared = [stats.norm(0, 1e-9)] * dim, (1e-9 * radius) ** 2
    return within(inputs, lambda x: ((x - 1.5e-9) ** 2).sum(axis=1), squared, truth)


def two_windows():
    """Either of two distant discs; a method that finds only one must say so."""
    centres = np.array([[2.5, 1.0], [-1.0, -2.5]])
    truth = 2 * stats.ncx2.cdf(0.02**2, 2, 7.25)

    def distance(x):
        return np.linalg.norm(x[:, None] - centres, axis=2).min(axis=1)

    return within(rk.StandardNormal(2), distance, 0.02, truth)


def ring():
    """A thin, curved band, which no polytope holds."""
    truth = np.diff(stats.ncx2.cdf(np.array([0.995, 1.005]) ** 2, 2, 16))[0]
    return within(
        rk.StandardNormal(2), lambda x: np.abs(np.hypot(x[:, 0] - 4, x[:, 1]) - 1), 0.005, truth
    )


CONVEX = {
    "conjunction": conjunction(),
    "wide conjunction": conjunction(100),
    "conjunction in decibels": conjunction(scaled=lambda distance: 20 * np.log10(distance)),
    "resonance": resonance(),
    "ball": ball(),
}
OTHERS = {"two windows": two_windows(), "ring": ring()}
