"""A plugin with a problem, a kernel and an estimator."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

import rarekit as rk
from rarekit.validation import check_count, check_number

BATCH = 1000  # draws a step; a checkpoint is taken between steps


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


@rk.stored("tutorial.wide-run")
@dataclass(kw_only=True)
class WideRun(rk.Run):
    rng: np.random.Generator
    n_left: int
    scale: float
    batches: list[rk.Particles] = field(default_factory=list)

    def step(self, target: rk.Target) -> None:
        states = self.scale * target.draw(min(self.n_left, BATCH), self.rng)
        self.batches.append(rk.Particles(states, target.score(states)))
        self.n_left -= len(states)
        self.done = self.n_left == 0

    def outcome(self, target: rk.Target) -> rk.Outcome | None:
        if not self.batches:
            return None
        draws = rk.Particles.join(self.batches)
        wanted, used = (stats.norm(0, scale).logpdf(draws.states) for scale in (1, self.scale))
        return rk.Outcome.from_draws(target, draws, (wanted - used).sum(axis=1))


@rk.stored("tutorial.wide-sampling")
@dataclass(kw_only=True, eq=False, repr=False)
class WideSampling(rk.TailEstimator):
    """Importance sampling from normals that are `scale` times too wide, for a few inputs."""

    n_samples: int = 50_000
    scale: float = 2.0

    def new_run(self, target: rk.Target, rng: np.random.Generator) -> WideRun:
        if not target.is_normal:
            raise ValueError("WideSampling needs inputs that map to standard normals")
        n_samples = check_count("n_samples", self.n_samples)
        return WideRun(rng=rng, n_left=n_samples, scale=check_number("scale", self.scale, 0))


@rk.hookimpl
def rarekit_estimators() -> dict:
    return {"wide-sampling": WideSampling}


@rk.hookimpl
def rarekit_problems() -> dict:
    return {"long-day": long_day}


@rk.hookimpl
def rarekit_kernels() -> dict:
    return {"rotation": Rotation}
