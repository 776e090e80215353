"""Cases whose limit state says only whether the system failed, or moves in rare steps."""

import numpy as np

import rarekit as rk
from rarekit_reliability._family import Definition, Family, case

BLIND: Family = {}


@case(BLIND, "pass-fail", 2.8665157188e-07)
def _pass_fail() -> Definition:
    """A plane in 5 dimensions, with a limit state that says only pass or fail."""
    return rk.StandardNormal(5), lambda x: 0.5 - (x.sum(axis=1) > 5 * 5**0.5)


@case(BLIND, "three-of-twenty", 1.1385474299e-09)
def _three_of_twenty() -> Definition:
    """Three of 20 reliable parts fail."""
    return rk.Bernoulli(np.full(20, 1e-4)), lambda x: 2.5 - x.sum(axis=1)


@case(BLIND, "network", 2.0007999900e-08)
def _network() -> Definition:
    """Failed links cut two opposite corners of a 3 × 3 grid apart."""
    node = np.arange(9).reshape(3, 3)
    links = [
        *zip(node[:, :-1].flat, node[:, 1:].flat, strict=True),
        *zip(node[:-1].flat, node[1:].flat, strict=True),
    ]

    def margin(failed: np.ndarray) -> np.ndarray:
        reached, works = np.zeros((node.size, len(failed)), bool), np.asarray(failed).T == 0
        reached[0], count = True, 0
        while count < (count := int(reached.sum())):
            for (a, b), up in zip(links, works, strict=True):
                reached[a] |= reached[b] & up
                reached[b] |= reached[a] & up
        return reached[-1] - 0.5

    return rk.Bernoulli(np.full(len(links), 1e-4)), margin
