"""Plots of the inputs and the paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._distributions.bit_lists import as_dense
from rarekit._distributions.inputs import default_names
from rarekit.plots._base import Display, fitted, plain
from rarekit.validation import check_choice

_N_IN_EVENT = 300  # samples drawn; more would hide the levels under them


@dataclass(eq=False)
class LevelSamplesDisplay(Display):
    """A few particles from each level, and from the event, in the plane of two inputs.

    `from_estimator` takes `inputs`, two names or columns; by default the two most important.
    With a single input, the other axis is the score.

    Parameters
    ----------
    points : ndarray of shape (n, 2)
        The two inputs of each particle.
    scores : ndarray of shape (n,)
        Their scores, which set the colours.
    in_event : ndarray of shape (m, 2)
        The two inputs of samples in the event.
    names : sequence of str
        The labels of the two axes.

    Attributes
    ----------
    ax_ : Axes
        Where it was drawn.
    figure_ : Figure
        The figure of those axes.

    See Also
    --------
    ImportanceDisplay : Which inputs matter most.
    """

    points: np.ndarray
    scores: np.ndarray
    in_event: np.ndarray
    names: Sequence[str]

    _caption = "Inputs on the way to the event, and in it."

    @classmethod
    def _of(cls, estimator: Any, inputs: Sequence[str | int] | None = None, **options: Any) -> Self:
        points, scores = fitted(estimator, "_level_samples", "a fit on numeric inputs")
        names = estimator._column_names or default_names(points.shape[1])
        varying = np.flatnonzero(as_dense(points.max(axis=0) != points.min(axis=0))).tolist() or [0]
        if len(names) == 1 or (len(varying) == 1 and inputs is None):
            points = np.column_stack([as_dense(points[:, varying[:1]]), scores])
            return cls(points, scores, np.empty((0, 2)), [names[varying[0]], "score"])
        if inputs is None:
            weights = estimator._column_shares
            columns = sorted(sorted(varying, key=lambda column: -weights[column])[:2])
        elif len(inputs) == 2:
            chosen = [check_choice("inputs", i, names) if isinstance(i, str) else i for i in inputs]
            columns = [names.index(i) if isinstance(i, str) else i for i in chosen]
        else:
            raise ValueError(f"inputs must be two names or columns, got {inputs!r}")
        in_event = as_dense(
            estimator.samples_[:: estimator.samples_.shape[0] // _N_IN_EVENT + 1, columns]
        )
        labels = [names[i] for i in columns]
        return cls(as_dense(points[:, columns]), scores, in_event, labels, **options)

    def _draw(self, ax: Any) -> None:
        finite = self.scores[np.abs(self.scores) < 1e30]
        limits = (finite.min(), finite.max()) if len(finite) else (0, 1)
        dots = ax.scatter(
            *self.points.T, c=self.scores.clip(*limits), s=6, linewidths=0, rasterized=True
        )
        if len(self.in_event):
            ax.scatter(*self.in_event.T, color="tab:red", s=6, linewidths=0, label="in the event")
            ax.legend(markerscale=2)
        ax.figure.colorbar(dots, ax=ax, label="score")
        ax.set(xlabel=plain(self.names[0]), ylabel=plain(self.names[1]))


@dataclass(eq=False)
class ImportanceDisplay(Display):
    """The inputs that drive the event, as bars.

    Parameters
    ----------
    importances : dict of str to float
        Each input's share, the highest first.
    max_inputs : int, default=12
        The inputs to show. `from_estimator` takes it too.

    Attributes
    ----------
    ax_ : Axes
        Where it was drawn.
    figure_ : Figure
        The figure of those axes.

    See Also
    --------
    TailEstimator.rank_inputs : The same shares, as numbers.
    """

    importances: dict[str, float]
    max_inputs: int = 12

    _caption = "The inputs that drive the event."

    @classmethod
    def _of(cls, estimator: Any, **options: Any) -> Self:
        ranked = estimator.rank_inputs()
        return cls({name: share for name, share in ranked.items() if share} or ranked, **options)

    def _draw(self, ax: Any) -> None:
        names, shares = zip(*list(self.importances.items())[: self.max_inputs], strict=True)
        from matplotlib.ticker import PercentFormatter

        bars = ax.barh(range(len(names)), shares, 0.7, tick_label=list(map(plain, names)))
        ax.bar_label(bars, fmt="{:.0%}", padding=3, size="small")
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if max(shares) > 0.1 else None))
        ax.set(
            xlabel="importance",
            xlim=(0, 1.12 * max(shares) or 1),
            ylim=(max(len(names), 3) - 0.5, -0.5),
        )


@dataclass(eq=False)
class PathsDisplay(Display):
    """Paths to the event, or exact samples.

    `from_estimator` takes `coordinates` and `max_paths`.

    Parameters
    ----------
    paths : sequence of ndarray of shape (n_steps, d)
        The states of each path.
    coordinates : sequence of int, default=(0,)
        One column to draw against the step, or two to draw against each other.
    max_paths : int, default=20
        The paths to show, evenly spaced among all.

    Attributes
    ----------
    ax_ : Axes
        Where it was drawn.
    figure_ : Figure
        The figure of those axes.

    See Also
    --------
    PathProblem : It needs `keep_paths=True` for this plot.
    """

    paths: Sequence[np.ndarray]
    coordinates: Sequence[int] = (0,)
    max_paths: int = 20

    _caption = "Paths into the event."

    @classmethod
    def _of(cls, estimator: Any, **options: Any) -> Self:
        if hasattr(estimator, "n_roots_"):
            return cls(estimator.samples_, **options)
        return cls(fitted(estimator, "paths_", "a path problem with keep_paths=True"), **options)

    def _draw(self, ax: Any) -> None:
        for path in self.paths[:: max(len(self.paths) // self.max_paths, 1)][: self.max_paths]:
            if path.dtype == object:
                raise ValueError("this plot needs states that are numbers or vectors")
            columns = path.reshape(len(path), -1)[:, list(self.coordinates)]
            ax.plot(*columns.T, linewidth=0.7, alpha=0.7)
        labels = ["step", *(f"coordinate {column}" for column in self.coordinates)]
        ax.set(xlabel=labels[-2], ylabel=labels[-1])
