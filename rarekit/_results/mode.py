"""One way into the event."""

from dataclasses import astuple, dataclass

import numpy as np

from rarekit._storage.tags import stored


@stored("mode")
@dataclass(frozen=True, eq=False)
class Mode:
    """One way into the event.

    Attributes
    ----------
    share : float
        Of the event's probability.
    design_point : ndarray
        The likeliest input of this mode, in the user's units: an optimum on the boundary, or next
        to the medians if the mode reaches them. For bits, a minimal set of failed parts.
    reliability_index : float
        Its distance from the medians, in standard normals.
    alpha : ndarray
        Its unit direction there.
    name : str or None
        Of the system's parts that fail there, if they have names.
    pulls : ndarray or None
        As `alpha`, but with an entry for each input: how far its own normal is moved, on a unit
        scale. The two differ where inputs are dependent or constant.
    """

    share: float
    design_point: np.ndarray
    reliability_index: float
    alpha: np.ndarray
    name: str | None = None
    pulls: np.ndarray | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mode) and all(map(np.array_equal, astuple(self), astuple(other)))
