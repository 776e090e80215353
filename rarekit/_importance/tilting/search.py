"""One tilt for each failure mode: ascents from the samples that no known tilt explains."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarekit._distributions.exponential_families import Family
from rarekit._importance.tilting.ascent import Ascent, Tilt
from rarekit._importance.tilting.mixture import TiltDensity
from rarekit._importance.tilting.regression import AdditiveModel, RegressionBatch
from rarekit._modes.spaces import space_of
from rarekit._numerics import TINY
from rarekit.extending import Target, stored

_LEAST_BATCH = 400  # draws, which place the threshold to 0.06 standard deviations
_LEAST_BATCHES = 24  # in the allowance: enough for a few ascents
_N_SAMPLES = 200  # of the explorer's, which show every mode above 2%
_STRAY = 0.1  # of those; weighted draws then check the rest
_MAX_IDLE = 2  # ascents from one kind of start that find nothing new
_N_QUIET = 2  # steps in a row without progress, that end an ascent
_REFINING = 0.8  # of the allowance; the rest is kept for the starts that are still to be tried
_NOISE = 8.0  # over a batch's size: the progress that chance alone shows
_LEAST_SHARE = 0.05  # that a mode is credited with, as a rough tilt overstates its divergence
_NEGLIGIBLE = 12.0  # in divergence beyond the event's -log p
_SAME = 3.0  # the squared distance, in standard deviations, within which tilts draw for each other
_MIRROR_DEPTHS = 1.0, 1 / 3  # at the image of a two-sided event, and where a close rival leads
_N_WIDE = 1000  # draws, of which about 18 hit a hidden mode as likely as the event
# While a tilt explains such a draw, this share of its inputs is drawn again, so that it stays as
# wide as it can; after so many times, under 1% of it is still wide.
_REDRAWN, _MAX_REDRAWS = 0.3, 15


@stored("tilt-search")
@dataclass
class TiltSearch:
    """Ascents start from three kinds of places, in turn.

    First from the explorer's samples. Then, if it `seeks_modes`, from the opposite of the known
    tilts, where the score follows its other failure modes; and last from the hits among wide draws.
    """

    family: Family
    level: float
    log_p: float  # by the explorer
    allowance: float  # evaluations
    n_sampling: float  # those that the tilts will serve for
    seeks_modes: bool
    samples: np.ndarray

    tilts: list[Tilt] = field(default_factory=list)
    ascent: Ascent | None = None
    seeds: np.ndarray | None = None  # those not yet tried or explained
    stage: str = "samples"  # then "mirror", "wide" and "done"
    n_idle: int = 0
    n_quiet: int = 0
    n_spent: int = 0
    is_complete: bool = False  # whether all the starts were tried

    def __post_init__(self) -> None:
        self.samples = self.samples[:: len(self.samples) // _N_SAMPLES + 1].copy()

    @property
    def done(self) -> bool:
        return self.stage == "done"

    @property
    def density(self) -> TiltDensity | None:
        """The tilts that matter."""
        kept = [tilt for tilt in self.tilts if not self._is_negligible(tilt.divergence)]
        return TiltDensity(self.family, kept) if kept else None

    @property
    def is_sufficient(self) -> bool:
        """Whether the search ran its course, and its tilts explain nearly all of the samples."""
        n_left = len(self._unexplained(self.samples))
        return self.is_complete and bool(self.density) and n_left <= _STRAY * len(self.samples)

    def step(self, target: Target, rng: np.random.Generator) -> None:
        n = min(max(self.family.dim, _LEAST_BATCH), self.allowance // _LEAST_BATCHES)
        n, before = int(max(min(n, 2 * target.max_rows), 2)), target.n_evaluations
        if self.n_spent + n > self.allowance:
            self._end_ascent(self.ascent.tilt if self.ascent and self.ascent.has_arrived else None)
            self.stage = "done"
        elif self.ascent is None:
            self._start(target, rng)
        else:
            hints = [tilt.parameters for tilt in self.tilts]
            batch = self.ascent.step(self.family, self.level, n, hints, target, rng)
            self._review(self.ascent, batch, n)
        self.n_spent += target.n_evaluations - before

    def _start(self, target: Target, rng: np.random.Generator) -> None:
        """Begin the next ascent, or the next kind of start."""
        model = AdditiveModel.blank(self.family.n_kinds, self.family.dim)
        known = min(tilt.divergence for tilt in self.tilts) if self.density else None
        if self.stage == "mirror":
            if self.density and self.n_idle < len(_MIRROR_DEPTHS):
                start = self._opposite(_MIRROR_DEPTHS[self.n_idle])
                self.ascent = Ascent(model, start, None, known)
            else:
                self.seeds, self.stage, self.n_idle = self._wide_hits(target, rng), "wide", 0
            return
        seeds = self._unexplained(self.samples if self.seeds is None else self.seeds)
        if self.stage == "samples" and self.tilts and self._is_hopeless(len(seeds)):
            self.stage = "done"
        elif len(seeds) and self.n_idle < _MAX_IDLE:
            seeds = seeds[rng.permutation(len(seeds))]
            self.ascent = Ascent(model, None, seeds[:1], known, is_hidden=self.stage == "wide")
            self.seeds = seeds[1:]
        elif self.stage == "samples" and self.seeks_modes:
            self.stage, self.n_idle = "mirror", 0
        else:
            self.stage, self.is_complete = "done", True

    def _review(self, ascent: Ascent, batch: RegressionBatch, n: int) -> None:
        """End the ascent if it has met a known tilt, or more steps would not repay their cost."""
        worthwhile = max(_NOISE / n, 2 * n / self.n_sampling / self._share_of(ascent))
        self.n_quiet = self.n_quiet + 1 if ascent.progress < worthwhile else 0
        if ascent.has_moved and any(_leads_to(ascent.model, tilt, batch) for tilt in self.tilts):
            self._end_ascent(None)
        elif self.n_quiet >= _N_QUIET or (ascent.has_arrived and self._is_late):
            self._end_ascent(ascent.tilt if ascent.has_arrived else None)

    def _share_of(self, ascent: Ascent) -> float:
        """Return a guess at its mode's share of the event, as a small mode needs no fine tilt."""
        if ascent.known_divergence is None or not ascent.has_arrived:
            return 1.0
        log_share = min(ascent.known_divergence - ascent.learnt_divergence, 0)
        return max(math.exp(log_share), _LEAST_SHARE)

    def _end_ascent(self, found: Tilt | None) -> None:
        """A negligible tilt is kept too, so that no ascent follows it again."""
        if found is not None:
            self.tilts.append(found)
        is_minor = found is not None and self._is_negligible(found.divergence)
        self.n_idle += found is None or (is_minor and self.stage != "mirror")
        self.ascent, self.n_quiet = None, 0

    def _is_negligible(self, divergence: float) -> bool:
        least = min([-self.log_p, *(known.divergence for known in self.tilts)])
        return divergence > least + _NEGLIGIBLE

    @property
    def _is_late(self) -> bool:
        return self.n_spent > _REFINING * self.allowance

    def _is_hopeless(self, n_left: int) -> bool:
        """Whether the other samples' modes would pass the allowance, at half the pace so far."""
        n_needed = 2 * self.n_spent * n_left / max(len(self.samples) - n_left, 1)
        return len(self.tilts) > 2 and self.n_spent + n_needed > self.allowance

    def _unexplained(self, states: np.ndarray) -> np.ndarray:
        density = self.density
        return states[~density.explains(states)] if density and len(states) else states

    def _opposite(self, depth: float) -> Tilt:
        parameters = np.sum([tilt.parameters for tilt in self.tilts], axis=0)
        parameters /= math.sqrt(len(self.tilts))
        parameters[0] *= -1
        return Tilt.of(self.family, depth * parameters)

    def _wide_hits(self, target: Target, rng: np.random.Generator) -> np.ndarray:
        n = int(min(_N_WIDE, 2 * target.max_rows, self.allowance - self.n_spent))
        log_p = max([self.log_p, *(-tilt.divergence for tilt in self.tilts)])
        if (space := space_of(target)) is None or log_p == -math.inf:
            return self.samples[:0]
        states = space.draw_wide(n, min(space.scale_for(log_p), space.largest_scale), rng)
        rows, density = np.arange(n), self.density
        for _ in range(_MAX_REDRAWS):  # else widening every input may make a known mode certain
            if density is None or not len(rows := rows[density.explains(states[rows])]):
                break
            is_redrawn = rng.random((len(rows), space.dim)) < _REDRAWN
            states[rows] = np.where(is_redrawn, target.draw(len(rows), rng), states[rows])
        return self._unexplained(states[target.probe(states)[0] > self.level])[:_N_SAMPLES]


def _leads_to(model: AdditiveModel, tilt: Tilt, batch: RegressionBatch) -> bool:
    """Whether a tilt of the same length, along the model, would lie near this one."""
    sizes = math.sqrt(model.explained * batch.inner(tilt.parameters, tilt.parameters))
    cosine = batch.inner(model.coefficients, tilt.parameters) / (sizes + TINY)
    return 4 * tilt.divergence * (1 - cosine) < _SAME
