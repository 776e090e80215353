"""One figure with every plot that applies to a fit."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from rarekit.plots._base import Display, require_matplotlib
from rarekit.plots._modes import ModesDisplay
from rarekit.plots._noise import NoiseDisplay
from rarekit.plots._samples import ImportanceDisplay, LevelSamplesDisplay, PathsDisplay
from rarekit.plots._tail import DiagnosticsDisplay, TailDisplay


def check_plot_file(path: Path) -> None:
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix.lower()[1:] not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(
            f"--plot must end in an image type such as .png, .svg or .pdf, got {str(path)!r}"
        )


def displays_for(estimator: Any) -> list[type[Display]]:
    paths = getattr(estimator, "paths_", [])
    points, _ = getattr(estimator, "_level_samples", None) or ([], [])
    applies: dict[type[Display], Any] = {
        TailDisplay: hasattr(estimator, "tail_curve") and not hasattr(estimator, "at_noise"),
        NoiseDisplay: hasattr(estimator, "at_noise"),
        LevelSamplesDisplay: not sparse.issparse(points) and len(np.unique(points)) > 2,  # no bits
        ImportanceDisplay: len(getattr(estimator, "importances_", ())) > 1,
        ModesDisplay: len(getattr(estimator, "modes_", ())) > 1,
        DiagnosticsDisplay: len(estimator.diagnostics_.get("level", ())) > 1,
        PathsDisplay: hasattr(estimator, "n_roots_") or (len(paths) and paths[0].dtype != object),
    }
    return [display for display, does in applies.items() if does]


def save_overview(estimator: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    displays = displays_for(estimator)
    n_rows, n_columns = (len(displays) + 1) // 2, min(len(displays), 2)
    figure = Figure(figsize=(5.5 * n_columns, 4.2 * n_rows), layout="constrained")
    panels = figure.subfigures(n_rows, n_columns, squeeze=False).ravel()
    for display, panel in zip(displays, panels, strict=False):
        display.from_estimator(estimator, ax=panel.subplots(display._n_axes, sharex=True))
    figure.savefig(path, dpi=100)
