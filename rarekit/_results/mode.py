"""One failure mode."""

from dataclasses import astuple, dataclass

import numpy as np

from rarekit._storage.tags import stored


@stored("mode")
@dataclass(frozen=True, eq=False)
class Mode:
    """A failure mode: one region of the event, with its design point.

    Parameters
    ----------
    share : float
        Its share of the event's probability.
    design_point : ndarray of shape (n_inputs,)
        The likeliest input of this mode, in the user's units: an optimum on the limit-state
        surface. For bits, a minimal cut set. A mode that reaches the medians has none: this is then
        an arbitrary point next to them, and `reliability_index` is 0.
    reliability_index : float
        The design point's distance from the origin of standard normal space.
    alpha : ndarray of shape (n_normals,)
        Its unit direction there, whose squares are the importance factors.
    name : str or None, default=None
        The names of the system's parts that fail there, if they have names.
    pulls : ndarray of shape (n_inputs,) or None, default=None
        As `alpha`, but with an entry for each input: how far its own normal score is moved, on a
        unit scale. The two differ where inputs are dependent or constant.

    See Also
    --------
    FORM : Approximates the probability from the design points.
    ModesDisplay : Plots the modes of a fit.
    """

    share: float
    design_point: np.ndarray
    reliability_index: float
    alpha: np.ndarray
    name: str | None = None
    pulls: np.ndarray | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mode) and all(map(np.array_equal, astuple(self), astuple(other)))
