"""Moves that keep the uniform distribution of arrangements."""

from typing import Any

import numpy as np

import rarekit as rk
from rarekit.validation import check_number
from rarekit_permutation._distributions import Arrangements, Signs, Subsets

_N_SWEEPS = 4  # that make a copy nearly independent


class _Rearrangement(rk.Kernel):
    """What the kernels share: the arrangements' own move, or the score's compiled sweep."""

    min_step = 1e-6

    def __init__(self, step: float = 0.5, adaptive: bool = True) -> None:
        self.step = step
        self.adaptive = adaptive

    def prepare(self, target: rk.Target) -> None:
        check_number("step", self.step, 0, 1, closed=True)
        super().prepare(target)
        arrangements: Any = getattr(target.problem, "inputs", None)
        is_apt = isinstance(arrangements, Signs) == isinstance(self, SignFlip)
        if not (isinstance(arrangements, Arrangements) and is_apt):
            raise ValueError(
                f"kernel={type(self).__name__} does not apply to the inputs {arrangements!r}"
            )
        self._arrangements = arrangements
        self._sweep = (
            getattr(target.problem.score, "sweep_arrangements", None)
            if target.goal.sign > 0
            else None
        )

    def default_n_steps(self) -> int:
        return _N_SWEEPS if self._sweep else super().default_n_steps()

    def example_problem(self) -> rk.Problem:
        arrangements = Signs(12) if isinstance(self, SignFlip) else Subsets([5, 7])
        return rk.Problem(arrangements, lambda labels: labels @ np.sqrt(np.arange(12)), 20)

    def propose(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._arrangements.nearby(x, self.step, rng)

    def move(
        self,
        particles: rk.Particles,
        levels: np.ndarray,
        target: rk.Target,
        rng: np.random.Generator,
    ) -> None:
        if self._sweep is None:
            super().move(particles, levels, target, rng)
        else:
            target.charge(len(particles))
            self.record(*self._sweep(particles.states, particles.scores, levels, rng))


@rk.stored("rarekit_permutation.swap")
class Swap(_Rearrangement):
    """Exchange the places of items, for `Subsets`, `SparseSubsets` and `Pairings`.

    With a named statistic or a gene set, a move is a compiled sweep of many single swaps. It counts
    as one evaluation, and has no use for `step`.

    Parameters
    ----------
    step : float in (0, 1], default=0.5
        How far apart two exchanged items may be, as a share of all.
    adaptive : bool, default=True
        Whether to tune the step.

    See Also
    --------
    SignFlip : The kernel for `Signs`.
    """


@rk.stored("rarekit_permutation.sign-flip")
class SignFlip(_Rearrangement):
    """Flip a few `Signs`. With a named statistic, a move is a compiled sweep, as for `Swap`.

    Parameters
    ----------
    step : float in (0, 1], default=0.5
        Sets how many are flipped.
    adaptive : bool, default=True
        Whether to tune the step.

    See Also
    --------
    Swap : The kernel for other arrangements.
    """
