"""The kinds of logical error that are annealed apart, and the noise at which each is common.

An observable that seldom fails beside another at high noise may fail more at low noise. So the
noise is raised until some observables fail often, and these make one stratum. It is then raised
further for the rest. A shot belongs to the last stratum that has a wrong observable.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import special

import rarekit as rk
from rarekit_qec._faults import N_CLASSES, Faults
from rarekit_qec._sets import check_repeats, failures, largest_batch

_BATCH, _N_DRAWS, _N_HITS = 250, 1000, 6  # failures are common if so many draws give so many
_LEAST_SHARE = 0.2  # of the commonest observable's failures, for another to join its stratum
_SPACING, _LEAST_RISE = 0.5, 0.12  # of tilts: in standard deviations of the count, and in log scale


@rk.stored("rarekit_qec.noise-path")
@dataclass(frozen=True)
class NoisePath:
    """The noise at a tilt `t`: each mechanism's odds are multiplied by `exp(min(t, its cap))`."""

    p: np.ndarray
    caps: np.ndarray

    @classmethod
    def of_all(cls, faults: Faults) -> Self:
        """No probability is raised past 1/2."""
        return cls(faults.p, np.where(faults.p > 0, -special.logit(faults.p), 0).clip(0))

    @classmethod
    def of(cls, faults: Faults, classes: np.ndarray, cap_of_others: float) -> Self:
        """Mechanisms that are cut off from these observables stop at `cap_of_others`."""
        caps = cls.of_all(faults).caps
        caps = np.where(faults.connected_to(classes), caps, caps.clip(0, cap_of_others))
        return cls(faults.p, caps)

    def log_factors(self, tilt: float) -> np.ndarray:
        return np.minimum(tilt, self.caps) * (self.p < 0.5)

    def at(self, tilt: float) -> tuple[np.ndarray, float]:
        """Return the probabilities, and the log of the constant that normalises them."""
        raised = self.p * np.exp(self.log_factors(tilt))
        return raised / (1 - self.p + raised), float(np.log1p(raised - self.p).sum())

    def std(self, tilt: float) -> float:
        """Return the standard deviation of the number of faults whose odds still rise."""
        p = self.at(tilt)[0]
        return math.sqrt((p * (1 - p)) @ (self.caps > tilt))


@rk.stored("rarekit_qec.stratum")
@dataclass
class Stratum:
    """The shots in which an observable of `mask` is wrong, and none of `later_mask`."""

    mask: int
    path: NoisePath
    start: float  # the tilt at which it is common
    share: float  # of the shots there
    later_mask: int = 0

    def holds(self, scores: np.ndarray) -> np.ndarray:
        masks = scores.astype(np.int64)
        return (masks & self.mask != 0) & (masks & self.later_mask == 0)


@rk.stored("rarekit_qec.strata-search")
@dataclass
class StrataSearch:
    """The search for the strata, at rising tilts."""

    classes: np.ndarray  # of the observables that have no stratum yet
    path: NoisePath
    tilt: float = 0.0
    n_draws: int = 0  # at this tilt
    masks: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # of its failures
    strata: list[Stratum] = field(default_factory=list)
    done: bool = False

    @classmethod
    def of(cls, faults: Faults) -> Self:
        classes = faults.classes if len(faults.classes) else np.zeros(1, int)
        return cls(classes, NoisePath.of_all(faults))

    def step(self, target: rk.Target, rng: np.random.Generator) -> None:
        p = self.path.at(self.tilt)[0]
        n = min(_BATCH, largest_batch(p))
        failing = failures(p, n, target, rng)
        check_repeats(failing, target)
        self.n_draws += n
        self.masks = np.append(self.masks, failing.scores.astype(np.int64))
        counts = (self.masks[:, None] >> self.classes & 1).sum(axis=0)
        if self.n_draws >= _N_DRAWS and counts.max() >= _N_HITS:
            self._add_stratum(counts >= _LEAST_SHARE * counts.max(), target.problem.inputs)
        elif self.n_draws >= _N_DRAWS or counts.max() < _N_HITS * self.n_draws // _N_DRAWS:
            self._rise()

    def _add_stratum(self, is_common: np.ndarray, faults: Faults) -> None:
        own, self.classes = self.classes[is_common], self.classes[~is_common]
        mask, first = int((1 << own.astype(np.int64)).sum()), [*self.strata, None][0]
        for earlier in self.strata:
            earlier.later_mask |= mask
        cap = first.start if first else self.tilt  # up to which all strata follow the same noise
        share = np.count_nonzero(self.masks & mask) / self.n_draws
        self.strata.append(Stratum(mask, NoisePath.of(faults, own, cap), self.tilt, share))
        self.path = NoisePath.of(faults, self.classes, cap)
        self._rise()

    def _rise(self) -> None:
        if not (std := self.path.std(self.tilt) * (len(self.classes) > 0)):
            self.done = True
            if self.strata:  # it also takes the observables that never failed
                self.strata[0].mask = (1 << N_CLASSES) - 1
            return
        rise = max(2 * math.log1p(_SPACING / (2 * std)), _LEAST_RISE)
        self.tilt = min(self.tilt + rise, float(self.path.caps.max()))
        self.n_draws, self.masks = 0, self.masks[:0]
