"""From a starting point to the tilt that centres draws on the boundary of one failure mode."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from rarekit._distributions.exponential_families import Family
from rarekit._importance.tilting.regression import AdditiveModel, RegressionBatch
from rarekit._isolation import single_thread
from rarekit._numerics import HUGE, TINY
from rarekit.extending import Target, stored

ARRIVED = 1.0  # standard deviations, between the threshold and the median score
_LONGEST_STEP = 4.0  # standard deviations of the score, that a local model is trusted for
# A model leads on once its error's variance is below this share of its own: at first, and beside a
# known failure mode, into which a rough first step would slide.
_READY = 0.4, 0.1
_FAINT = 0.2  # of the variance of the ranks; so weak a model does not lead to a distant threshold
_STEEPEST = 256.0  # of a tilt, in the score's standard deviations: past 1e-5000
_REVERSAL = -0.3  # the cosine between steps, below which they swing around a corner
_N_GRADIENTS = 50  # for each batch, which then give the mean gradient to about a tenth
_DIFFERENCE_STEP = 0.125  # of a normal; it spans cells


@stored("tilt")
class Tilt(NamedTuple):
    """The member `p(x) exp(θ · t(x) − ψ)` of an exponential family."""

    parameters: np.ndarray  # θ
    log_normaliser: float  # ψ
    divergence: float  # Kullback and Leibler's, from the inputs: a little less than -log p

    @classmethod
    def of(cls, family: Family, parameters: np.ndarray) -> "Tilt":
        parameters = family.proper(parameters)
        log_normaliser, means = family.moments(parameters)
        return cls(parameters, log_normaliser, float((parameters * means).sum()) - log_normaliser)


@stored("ascent")
@dataclass
class Ascent:
    """Each step draws a batch, refits the additive model, and tilts by it.

    The tilt is `θ × coefficients`, with `θ` such that the model's mean is the threshold. For a
    weighted sum, that is the classical exponential tilt. Until the model is ready, the draws stay
    near the state `seed`, or at the first `tilt`. If the threshold is far, it then goes straight
    to `known_divergence`, as short steps would cross ground where a known mode leads the score.
    """

    model: AdditiveModel
    tilt: Tilt | None
    seed: np.ndarray | None
    known_divergence: float | None = None  # the least of the known modes, if there are any
    is_hidden: bool = False  # whether the scores below the level lead to another mode

    last_step: np.ndarray | None = None  # of the tilt's parameters; None until it has moved
    n_reversals: int = 0
    gap: float = math.inf  # from the last batch's median score to the level, in standard units
    learnt_divergence: float = 0.0  # of the last tilt near the level, less the part that is noise
    progress: float = math.inf  # the variance of the log weights that the last step removed

    @property
    def has_moved(self) -> bool:
        return self.last_step is not None

    @property
    def has_arrived(self) -> bool:
        return self.has_moved and abs(self.gap) < ARRIVED

    def step(
        self,
        family: Family,
        level: float,
        n: int,
        hints: list[np.ndarray],
        target: Target,
        rng: np.random.Generator,
    ) -> RegressionBatch:
        if self.tilt is None:
            assert self.seed is not None
            states = family.draw_near(self.seed, n, rng)
        else:
            states = family.draw(self.tilt.parameters, n, rng)
        scores = target.probe(states)[0]
        if target.problem.gradient is not None:
            hints = [*hints, _mean_gradient(family, states[: min(_N_GRADIENTS, n)], target)]
        with single_thread():
            batch, self.gap = RegressionBatch.of(family.statistics(states)), _gap(scores, level)
            is_hit = scores > level
            responses = is_hit if self.is_hidden and is_hit.any() and not is_hit.all() else scores
            self.model.update(batch, _normal_scores(responses), hints)
        if self.tilt and self.has_moved and self.gap > -ARRIVED:
            learnt = self.model.explained / (self.model.explained + self.model.unlearnt + TINY)
            self.learnt_divergence = self.tilt.divergence * learnt
        if self.gap > _LONGEST_STEP and self.model.explained + self.model.unlearnt < _FAINT:
            self.progress = 0.0
        elif self.model.unlearnt < _READY[self.known_divergence is not None] * self.model.explained:
            self._move(family, batch)
        else:
            self.progress = math.inf if self.model.unlearnt else 0.0
        return batch

    def _move(self, family: Family, batch: RegressionBatch) -> None:
        model, before = self.model, self.tilt
        if self.known_divergence is not None and not self.has_moved and self.gap > _LONGEST_STEP:
            aim = self.known_divergence * (1 + model.unlearnt / model.explained)  # noise adds some
            parameters = _scaled(family, model, lambda own: Tilt.of(family, own).divergence - aim)
        else:
            distance = np.clip(self.gap, -_LONGEST_STEP, _LONGEST_STEP) * math.sqrt(model.explained)
            aim = np.vdot(model.coefficients, batch.means) + distance
            parameters = _scaled(
                family, model, lambda own: np.vdot(model.coefficients, family.moments(own)[1]) - aim
            )
        if before is not None and self.last_step is not None:
            step, last = parameters - before.parameters, self.last_step
            sizes = math.sqrt(batch.inner(step, step) * batch.inner(last, last))
            self.n_reversals += batch.inner(step, last) < _REVERSAL * sizes
            self.last_step = step / (1 + self.n_reversals)  # Kesten's rule
            self.progress = batch.inner(self.last_step, self.last_step)
            parameters = before.parameters + self.last_step
        else:
            self.last_step, self.progress = 0 * parameters, math.inf
        self.tilt = Tilt.of(family, parameters)


def _scaled(
    family: Family, model: AdditiveModel, residual: Callable[[np.ndarray], Any]
) -> np.ndarray:
    """Return the multiple of the model's coefficients at which a rising `residual` is 0."""
    unit = model.coefficients / math.sqrt(model.explained)

    def excess(factor: float) -> float:
        return float(residual(family.proper(factor * unit)))

    low, high = 0.0, _LONGEST_STEP
    if excess(low) >= 0:
        return 0 * unit
    while excess(high) < 0:
        if high >= _STEEPEST:
            return family.proper(high * unit)
        low, high = high, 2 * high
    return family.proper(optimize.brentq(excess, low, high, rtol=1e-3) * unit)


def _normal_scores(scores: np.ndarray) -> np.ndarray:
    """Ranks make the fit blind to the scale of the score, and to its infinities."""
    responses = special.ndtri((stats.rankdata(scores) - 0.5) / len(scores))
    return responses - responses.mean()


def _gap(scores: np.ndarray, level: float) -> float:
    """Read it from the share of hits; if there are none or no others, extrapolate the scores."""
    if 0 < (share := float((scores > level).mean())) < 1:
        return -float(special.ndtri(share))
    side, least = 1 - 2 * share, -float(special.ndtri(1 / len(scores)))
    ranks = special.ndtr(side * np.array([1, 2]))
    near, far = np.quantile(scores.clip(-HUGE, HUGE), ranks, method="nearest").tolist()
    return side * max(2 + (level - far) / (far - near) if far != near else 0.0, least)


def _mean_gradient(family: Family, states: np.ndarray, target: Target) -> np.ndarray:
    """Return the coefficients of the inputs that match the score's gradients best."""
    gradients = np.nan_to_num(target.gradient(states), posinf=0, neginf=0)
    ahead, behind = (family.statistics(states + side * _DIFFERENCE_STEP)[0] for side in (1, -1))
    rises = (ahead - behind).astype(float)
    first = (gradients * rises).sum(axis=0) / ((rises**2).sum(axis=0) + TINY)
    return np.array([first / (np.abs(first).max() + TINY), 0 * first])
