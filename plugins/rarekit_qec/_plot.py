"""The plot of the logical error rate against the noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import rarekit as rk
from rarekit.extending import muted
from rarekit_qec._circuits import required

_N_POINTS = 60  # enough for a smooth curve
_WIDE = 4  # the ratio of an axis's ends, from which it has two ticks at 1, 2 or 5


def plot_error_rates(
    fits: Mapping[str, Any], *, ax: Any = None, confidence_level: float = 0.95
) -> Any:
    """Draw the logical error rate against the noise, with a line and a band for each fit.

    A dot marks each circuit's own noise. Along a line, the odds of all its faults are scaled, and
    its decoder stays as it is.

    Parameters
    ----------
    fits : dict of FaultAnnealing
        Fitted estimators, by their labels.
    ax : matplotlib Axes, optional
        By default a new figure's.
    confidence_level : float, default=0.95
        That of the pointwise bands.

    Returns
    -------
    matplotlib Axes
        The axes.

    See Also
    --------
    rarekit.NoiseDisplay : The curve of one fit, against the factor on the odds.
    """
    if ax is None:
        _, ax = required("matplotlib.pyplot").subplots(layout="constrained")
    lines = [_draw(ax, fit, confidence_level) for fit in fits.values()]
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="physical error rate", ylabel="logical error rate, for each shot")
    if ax.get_xlim()[1] > _WIDE * ax.get_xlim()[0]:  # Matplotlib's labels would overlap
        ax.xaxis.set_minor_locator(required("matplotlib.ticker").LogLocator(subs=(2, 5)))
    ax.grid(alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    for label in ax.legend(lines, list(map(str, fits)), frameon=False).get_texts():
        label.set_parse_math(False)
    return ax


def scales_of(fit: Any, n: int) -> np.ndarray:
    """Return about `n` rising factors on the odds that span a fit's curve, 1 among them."""
    low, high = fit.noise_range_
    return np.unique(np.append(np.geomspace(low, high, n), 1))


def _draw(ax: Any, fit: Any, confidence_level: float) -> Any:
    scales = scales_of(fit, _N_POINTS)
    with muted(rk.EstimateWarning):  # the fit gave them
        own, *others = fit.at_noise([1, *scales], confidence_level)
    value, low, high = np.transpose([(e.value or np.nan, e.low or np.nan, e.high) for e in others])
    [line] = ax.plot(fit.noise_ * scales, value)
    ax.fill_between(fit.noise_ * scales, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if own.value:
        errors = [[own.value - own.low], [own.high - own.value]]
        ax.errorbar(fit.noise_, own.value, errors, fmt="o", color=line.get_color())
    else:  # an upper limit
        ax.plot(fit.noise_ or np.nan, own.high, "v", color=line.get_color())
    return line
