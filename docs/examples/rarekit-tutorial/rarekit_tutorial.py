"""A plugin with one problem and one kernel."""

import numpy as np
from scipy import stats

import rarekit as rk


def long_day(n_tasks: int = 8, hours: float = 30.0) -> rk.Problem:
    """Tasks of one hour on average take more than so many hours in all."""
    return rk.Problem(
        [stats.expon()] * n_tasks,
        lambda durations: durations.sum(axis=1),
        threshold=hours,
        name="long-day",
        reference=stats.gamma.sf(hours, n_tasks),
    )


class Rotation(rk.Kernel):
    """Turn the state toward fresh noise, by the angle `step`."""

    max_step = np.pi / 2

    def __init__(self, step: float = 0.5) -> None:
        self.step = step

    def propose(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.cos(self.step) * x + np.sin(self.step) * rng.standard_normal(x.shape)


@rk.hookimpl
def rarekit_problems() -> dict:
    return {"long-day": long_day}


@rk.hookimpl
def rarekit_kernels() -> dict:
    return {"rotation": Rotation}
