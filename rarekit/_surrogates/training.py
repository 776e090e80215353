"""Training the surrogate on the experimental design, round after round."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarekit._numerics import HUGE
from rarekit._surrogates.classifier import KrigingClassifier
from rarekit._surrogates.design import ExperimentalDesign
from rarekit._surrogates.failure_domain import FailureDomain
from rarekit._surrogates.hyperparameters import starting_points
from rarekit._surrogates.kriging import Kriging
from rarekit._surrogates.models import ConstantModel, InputScaler, LimitStateModel
from rarekit._surrogates.surrogate import Surrogate
from rarekit._surrogates.user_regressor import RegressorModel, Unfittable
from rarekit.extending import Rebuilt, Target, stored
from rarekit.problems._system import System

MAX_LEARNT = 600  # points that kriging is fitted to; its cost grows as their cube
_N_STEPS, _N_FRESH_STEPS = 15, 70  # of tuning: from the last hyperparameters, and from fresh ones
_RESTART = 1.35  # the growth of the design at which tuning also starts afresh
_HANDICAP = 3.0  # log odds, and a half for each input: a classifier fits few signs too easily
_KINDS = {"values": Kriging, "signs": KrigingClassifier, "gate": KrigingClassifier}

_Models = dict[int, LimitStateModel]  # by part


@stored("Learner")
@dataclass
class SurrogateTrainer(Rebuilt):
    """Tunes hyperparameters as the design grows, and fits surrogates with them.

    Each part of the score is learnt from its "values" by kriging, or from its "signs" by Gaussian
    process classification, whichever predicts the signs better when each point is left out. Where
    the score gives no number, a further classifier, the "gate", learns that region.

    Kriging also stands in for a user's regressor while that can't be fitted.

    A checkpoint keeps the hyperparameters, and neither the user's regressor nor a surrogate.
    """

    template: Any  # the user's regressor; None for kriging
    tuned: dict[str, np.ndarray] = field(default_factory=dict)  # by kind and part, as "signs 0"
    confusions: dict[int, dict[str, float]] = field(default_factory=dict)  # log losses, by part
    level: float = 0.0  # around which the last surrogate was fitted
    n_learnt: int = 0  # the size of the design then
    n_retuned: int = 0  # that of the training set, when tuning last started afresh
    skipped: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # rows that add nothing
    fault: str | None = None  # why the user's regressor could not be fitted last

    def __post_init__(self) -> None:
        self._last: Surrogate | None = None

    def train(
        self,
        design: ExperimentalDesign,
        domain: FailureDomain,
        target: Target,
        rng: np.random.Generator,
    ) -> Surrogate:
        """Tune the hyperparameters, and fit a surrogate that is best around the domain's level."""
        self.level, self.n_learnt, self._last = domain.level, len(design), None
        data = _TrainingSet(design, self._rows, self.level, target)
        regressors = self._regressors(data, target)
        self._tune(data, regressors, domain.mixture.planes.normals, target, rng)
        self._last = self._fit(data, regressors, self._kinds, target)
        return self._last

    def last(self, design: ExperimentalDesign, target: Target) -> Surrogate:
        """Return the surrogate that was trained last, also after a checkpoint."""
        if self._last is None:
            data = _TrainingSet(design, self._rows, self.level, target)
            self._last = self._fit(data, self._regressors(data, target), self._kinds, target)
        return self._last

    def regression(self, design: ExperimentalDesign, target: Target) -> Surrogate:
        """Return a surrogate of the values in the whole design, with no further tuning."""
        data = _TrainingSet(design, np.arange(len(design)), self.level, target)
        return self._fit(data, self._regressors(data, target), {}, target)

    @property
    def _rows(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.n_learnt), self.skipped)

    @property
    def _kinds(self) -> dict[int, str]:
        return {part: self._kind(part) for part in self.confusions}

    def _regressors(self, data: "_TrainingSet", target: Target) -> _Models:
        """Return the user's regressor for each part that it can be fitted to."""
        found, self.fault = _Models(), None
        for part, margins in data.varying() if self.template is not None else ():
            rows = ~np.isnan(margins)
            known = data.points.take(rows), data.parts[rows, part], data.centres[part]
            try:
                found[part] = RegressorModel(self.template, *known, target)
            except Unfittable as error:
                self.fault = str(error)
        return found

    def _kind(self, part: int) -> str:
        return min(self.confusions[part], key=self.confusions[part].__getitem__)

    def _tune(
        self,
        data: "_TrainingSet",
        regressors: _Models,
        normals: np.ndarray,
        target: Target,
        rng: np.random.Generator,
    ) -> None:
        """Improve each model's hyperparameters, and choose between values and signs."""
        n, dim = data.points.states.shape
        is_afresh = n > _RESTART * self.n_retuned
        self.n_retuned = n if is_afresh else self.n_retuned

        def tuned(kind: str, part: int, margins: np.ndarray) -> Kriging:
            model, key = data.model(kind, margins), f"{kind} {part}"
            found = [model.tune(self.tuned[key], _N_STEPS)] if key in self.tuned else []
            if is_afresh or not found:
                starts = starting_points(n, dim, rng, normals)[: None if kind == "values" else 1]
                found += [model.tune(start, _N_FRESH_STEPS) for start in starts]
            self.tuned[key] = min(found, key=lambda pair: pair[0])[1]
            return model.fit(self.tuned[key])

        for side, labels in data.undefined.items():
            tuned("gate", side, labels)
        for part, margins in data.varying(but=regressors):
            # A quantile needs values, and a classifier needs both signs.
            has_both = np.nanmin(margins) <= 0 < np.nanmax(margins)
            is_apt = has_both and target.goal.probability is None
            handicaps = {"values": 0.0, "signs": _HANDICAP + dim / 2 if is_apt else math.inf}
            was_apt = self.confusions.get(part, {}).get("signs", math.inf) < math.inf
            if is_afresh or not (is_apt and was_apt):
                self.confusions[part] = dict(handicaps)
            # A loss grows with the design, so an old one is a lower bound: tune only the leader.
            tried = set()
            while (kind := self._kind(part)) not in tried:
                self.confusions[part][kind] = tuned(kind, part, margins).log_loss + handicaps[kind]
                tried.add(kind)

    def _fit(
        self, data: "_TrainingSet", regressors: _Models, kinds: dict[int, str], target: Target
    ) -> Surrogate:
        sign, inputs = target.goal.sign, target.problem.inputs
        untuned = starting_points(0, inputs.dim, np.random.default_rng(0))[0]

        def fitted(kind: str, part: int, margins: np.ndarray) -> LimitStateModel:
            return data.model(kind, margins).fit(self.tuned.get(f"{kind} {part}", untuned))

        models: list[LimitStateModel] = [
            ConstantModel(max(margins[~np.isnan(margins)], default=-1.0))
            for margins in data.margins.T
        ]
        for part, margins in data.varying():
            models[part] = regressors.get(part) or fitted(kinds.get(part, "values"), part, margins)
        gates = {side: fitted("gate", side, labels) for side, labels in data.undefined.items()}
        # Without the user's functions, which may not pickle.
        system = System(target.problem.score.k, (), ()) if len(models) > 1 else None
        return Surrogate(models, data.centres, self.level, gates, inputs, data.scaler, sign, system)


class _TrainingSet:
    """Rows of the design as models take them: each part's margins, NaN where it gave no number."""

    def __init__(
        self, design: ExperimentalDesign, rows: np.ndarray, level: float, target: Target
    ) -> None:
        self.scaler, scores = InputScaler.of(target), design.scores(target)[rows]
        self.points = self.scaler.points(design.states[rows], design.inputs[rows])
        self.parts = np.where(np.abs(design.parts) < HUGE, design.parts, np.nan)[rows]
        self.centres = np.array([_between_atoms(column, level) for column in self.parts.T])
        self.margins = self.parts - self.centres
        labels = {side: np.where(side * scores >= HUGE, 1.0, -1.0) for side in (1, -1)}
        self.undefined = {side: own for side, own in labels.items() if own.max() > 0}

    def varying(self, but: Container[int] = ()) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the parts that have shown more than one value, with their margins."""
        for part, margins in enumerate(self.margins.T):
            if part not in but and len(np.unique(margins[~np.isnan(margins)])) > 1:
                yield part, margins

    def model(self, kind: str, margins: np.ndarray) -> Kriging:
        """Return an unfitted model of the points nearest to the level, if they are too many."""
        n = min(np.count_nonzero(~np.isnan(margins)), MAX_LEARNT)
        rows = np.argsort(np.abs(margins), kind="stable")[:n]
        return _KINDS[kind](self.points.take(rows), margins[rows])


def _between_atoms(scores: np.ndarray, level: float) -> float:
    """Return a level that parts the scores alike. A smooth model can't follow one on an atom."""
    below, above = scores[scores <= level], scores[scores > level]
    if not len(below) or not len(above):
        return level
    ends = below.max(), above.min()
    is_tied = any(np.count_nonzero(scores == end) > 1 for end in ends)
    return (ends[0] + ends[1]) / 2 if is_tied else level
