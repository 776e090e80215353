"""A weighted chain of two states, whose paths can all be listed.

Workers import it from here, as Ciw installs a package named `tests` that hides our test modules.
"""

import itertools

import numpy as np

import rarekit as rk

INITIAL, MOVES = np.array([0.8, 0.2]), np.array([[0.9, 0.1], [0.3, 0.7]])
POTENTIALS = np.array([[0.5, 1.0], [1.0, 0.15], [0.5, 1.0]])
PATHS = np.array(list(itertools.product([0, 1], repeat=4)))
WEIGHTS = INITIAL[PATHS[:, 0]] * np.prod(
    MOVES[PATHS[:, :-1], PATHS[:, 1:]] * POTENTIALS[range(3), PATHS[:, :-1]], axis=1
)


class Chain(rk.FeynmanKacModel):
    length = 4

    def initial(self, rng):
        return int(rng.random() < INITIAL[1])

    def transition(self, t, state, rng):
        return int(rng.random() < MOVES[state, 1])

    def potential(self, t, state):
        return POTENTIALS[t % 3, state]

    def max_potential(self, t):
        return 1.0


class BoundedChain(Chain):
    def cells(self, t, least):
        return [0, 1]
