"""The cases of the TNO black-box reliability challenge (RPrepo), as OpenTURNS's otbenchmark
states them. References come from closed forms or quadrature.
"""

import math

import numpy as np
from scipy import stats

import rarekit as rk
from rarekit_reliability._family import Definition, Family, case

CASES: Family = {}


def _diagonals(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates of a plane turned by 45 degrees."""
    return (x[:, 0] + x[:, 1]) / math.sqrt(2), (x[:, 0] - x[:, 1]) / math.sqrt(2)


@case(CASES, "RP8", 7.8979371001e-04)
def _frame() -> Definition:
    """A plastic mechanism of a frame: four lognormal resistances against two loads."""
    inputs = {f"resistance_{k}": rk.lognormal(120, 12) for k in (1, 2, 3, 4)}
    inputs |= {"load_1": rk.lognormal(50, 10), "load_2": rk.lognormal(40, 8)}
    return inputs, lambda x: x[:, 0] + x[:, 3] + 2 * (x[:, 1] + x[:, 2]) - 5 * (x[:, 4] + x[:, 5])


@case(CASES, "RP22", 4.2073055113e-03)
def _parabola() -> Definition:
    """A parabola in two dimensions."""

    def margin(x: np.ndarray) -> np.ndarray:
        along, across = _diagonals(x)
        return 2.5 - along + 0.2 * across**2

    return rk.StandardNormal(2), margin


@case(CASES, "RP25", 4.1485662938e-05)
def _wedge() -> Definition:
    """A parallel system of a parabola and a line."""
    return rk.StandardNormal(2), rk.parallel(
        lambda x: x[:, 0] ** 2 + 8 * (2 - x[:, 1]), lambda x: x[:, 1] + 16 * (2 - x[:, 0])
    )


@case(CASES, "RP33", 2.5755977908e-03)
def _two_planes() -> Definition:
    """A series system of two planes in three dimensions."""
    return rk.StandardNormal(3), rk.series(lambda x: 27**0.5 - x.sum(axis=1), lambda x: 3 - x[:, 2])


@case(CASES, "RP53", 3.1320485687e-02)
def _wave() -> Definition:
    """A wavy boundary with several design points."""
    inputs = [stats.norm(1.5), stats.norm(2.5)]
    return inputs, lambda x: 2 + np.sin(2.5 * x[:, 0]) - (x[:, 0] ** 2 + 4) * (x[:, 1] - 1) / 20


@case(CASES, "RP54", 9.9060307252e-04)
def _small_sum() -> Definition:
    """A small sum of 20 exponentials."""
    return [stats.expon()] * 20, lambda x: x.sum(axis=1) - 8.951


@case(CASES, "RP55", 5.6001442829e-01)
def _strips() -> Definition:
    """Diagonal strips of a square, with uniform inputs."""

    def margin(x: np.ndarray) -> np.ndarray:
        gap = np.abs(x[:, 0] - x[:, 1])
        return np.minimum(0.2 + 0.6 * gap**4 - gap / math.sqrt(2), 12.5**0.5 - 2.2 - gap)

    return [stats.uniform(-1, 2)] * 2, margin


@case(CASES, "RP63", 3.7694361183e-04)
def _paraboloid() -> Definition:
    """A paraboloid in 100 dimensions."""
    return rk.StandardNormal(
        100
    ), lambda x: np.einsum("ij,ij->i", x[:, 1:], x[:, 1:]) / 10 - x[:, 0] - 4.5


@case(CASES, "RP107", 2.8665157188e-07)
def _plane() -> Definition:
    """A plane in 10 dimensions."""
    return rk.StandardNormal(10), lambda x: 250**0.5 - x.sum(axis=1)


@case(CASES, "RP110", 3.1957884326e-05)
def _decoy() -> Definition:
    """A series system whose limit state first points to the less likely mode."""
    return rk.StandardNormal(2), rk.series(
        lambda x: np.where(x[:, 0] > 3.5, 4 - x[:, 0], 0.85 - x[:, 0] / 10),
        lambda x: np.where(x[:, 1] > 2, 0.5 - x[:, 1] / 10, 2.3 - x[:, 1]),
    )


@case(CASES, "RP111", 8.0350859650e-07)
def _hyperbolas() -> Definition:
    """Four hyperbolas, one in each quadrant."""
    return rk.StandardNormal(2), lambda x: 12.5 - np.abs(x[:, 0] * x[:, 1])


@case(CASES, "four-branch", 2.2227950662e-03)
def _four_branches() -> Definition:
    """Waarts's series system of two parabolas and two lines."""

    def margin(x: np.ndarray) -> np.ndarray:
        along, across = np.abs(_diagonals(x))
        return np.minimum(3 - along + 0.2 * across**2, math.sqrt(2) * (3.5 - across))

    return rk.StandardNormal(2), margin


@case(CASES, "R-S", 7.8649603525e-02)
def _resistance_and_load() -> Definition:
    """A normal resistance against a normal load."""
    return {"resistance": stats.norm(4), "load": stats.norm(2)}, lambda x: x[:, 0] - x[:, 1]


@case(CASES, "axial-stressed-beam", 2.9198194625e-02)
def _beam() -> Definition:
    """A round bar of radius 10 in tension."""
    inputs = {"yield_strength": rk.lognormal(300, 30), "force": stats.norm(75_000, 5000)}
    return inputs, lambda x: x[:, 0] - x[:, 1] / (math.pi * 10**2)
