"""Plain sampling at the given noise, for as long as it promises to be cheaper than annealing."""

import math
from dataclasses import dataclass, field

import numpy as np

import rarekit as rk
from rarekit.extending import Point
from rarekit_qec._curves import RateCurve
from rarekit_qec._sets import MOST_SAMPLES, failures, largest_batch
from rarekit_qec._strata import NoisePath

# On surface codes, annealing to a relative error `e` takes the time of about `a + b / e²` shots.
_ANNEALING_OVERHEAD, _ANNEALING_COST = 500_000, 1500
_TRIAL_SHARE = 0.03  # of a budget, that plain sampling may spend on each failure
_MOST_LAG = 2  # failures by which it may lag; at 3 times the break-even rate, 1 run in 300 does
_N_DECISIVE = 8  # failures, after which it goes on; a later choice would favour lucky runs
_FIRST_BATCH = 250  # shots; later ones double their number, so that a budget cuts off little
_MOST_SCALE = 2.0  # of the curve; past it, failures of more faults than were seen may matter
_WEIGHT_SPREAD = 0.5  # the log of the factor on the variance, at the curve's other limit
_N_KNOTS = 10


@rk.stored("rarekit_qec.plain-sampling")
@dataclass
class PlainSampling:
    """Independent shots, until so many have failed, or until failures prove too rare."""

    n_wanted: float  # failures
    most_shots_per_failure: float  # beyond which annealing takes over

    n_shots: int = 0
    n_failures: int = 0
    kept: list[rk.Particles] = field(default_factory=list)  # the first failures

    @classmethod
    def sized(cls, n_wanted: float, n_evaluations: float) -> "PlainSampling":
        break_even = _ANNEALING_COST + _ANNEALING_OVERHEAD / n_wanted
        return cls(n_wanted, min(break_even, _TRIAL_SHARE * n_evaluations))

    @property
    def is_chosen(self) -> bool:
        return self.n_failures >= _N_DECISIVE

    @property
    def is_rejected(self) -> bool:
        return not self.is_chosen and self.n_shots >= self._n_tolerated

    @property
    def point(self) -> Point:
        return Point.from_counts(self.n_failures, self.n_shots)

    @property
    def samples(self) -> rk.Particles:
        return rk.Particles.join(self.kept)

    def step(self, target: rk.Target, rng: np.random.Generator, n_most: float) -> None:
        p = target.problem.inputs.p
        n_needed = self._n_tolerated - self.n_shots
        if self.is_chosen:
            n_needed = (self.n_wanted / self.n_failures - 1) * self.n_shots
        n = min(max(min(n_needed, self.n_shots), _FIRST_BATCH), n_most, largest_batch(p))
        failing = failures(p, math.ceil(n), target, rng)
        self.n_shots, self.n_failures = self.n_shots + math.ceil(n), self.n_failures + len(failing)
        if (n_room := MOST_SAMPLES - sum(map(len, self.kept))) > 0:
            self.kept.append(failing.take(np.arange(min(len(failing), n_room))))

    def curve(self, target: rk.Target) -> RateCurve:
        """Reweight the failures to somewhat higher noise."""
        path, point = NoisePath.of_all(target.problem.inputs), self.point
        sets = target.to_user(self.samples.states)
        reach = min(1 + math.sqrt(_WEIGHT_SPREAD / path.p.sum()), _MOST_SCALE)
        tilts = np.linspace(0, math.log(reach), _N_KNOTS)
        weights = np.exp([sets @ path.log_factors(tilt) - path.at(tilt)[1] for tilt in tilts])
        means = weights.mean(axis=1)
        variances = point.variance + weights.var(axis=1) / means**2 / sets.shape[0]
        return RateCurve(tilts, point.log_p + np.log(means), variances, 0 * tilts, self.n_shots)

    @property
    def _n_tolerated(self) -> float:
        return (self.n_failures + _MOST_LAG) * self.most_shots_per_failure + 1
