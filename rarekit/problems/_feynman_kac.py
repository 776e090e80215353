"""Laws of paths that can be sampled exactly."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np


class CompiledModel(NamedTuple):
    """The Numba form of a `FeynmanKacModel`.

    A state is a row of `width` floats, and so is a cell. `path[t]` is the state at time `t`; the
    rows before it are its ancestors, except below a cell, where only those from the cell on are.

    Attributes
    ----------
    width : int
    move : Numba function `(t, path, key, data)`
        Writes `path[t]`, also for `t = 0`, with random numbers from `rarekit.compiling.uniform`
        and `normal` on `key`.
    potential : Numba function `(t, path, data)`
        Returns the potential of `path[t]`, or a bound on it for a cell. It may mark `data`.
    data : object
        Parameters and working memory, as an array or a tuple.
    leave : Numba function `(t, path, data)`, optional
        Undoes the marks of `potential`, once the descendants of `path[t]` have been visited.
    """

    width: int
    move: Callable[..., None]
    potential: Callable[..., float]
    data: Any = ()
    leave: Callable[..., None] | None = None


class FeynmanKacModel:
    """A Markov chain `x_0, ..., x_{length-1}`, weighted by a potential at each time but the last.

    Set `length`, and write `initial`, `transition`, `potential` and `max_potential`. Methods must
    take all their randomness from `rng`. For long paths, also write `cells`; for speed, `compiled`.

    Attributes
    ----------
    length : int
        The number of states in a path.

    Examples
    --------
    >>> import rarekit as rk
    >>> class PositiveWalk(rk.FeynmanKacModel):
    ...     length = 6
    ...     def initial(self, rng):
    ...         return 1
    ...     def transition(self, t, state, rng):
    ...         return state + (1 if rng.random() < 0.5 else -1)
    ...     def potential(self, t, state):
    ...         return float(state > 0)
    ...     def max_potential(self, t):
    ...         return 1.0
    """

    length: int

    def initial(self, rng: np.random.Generator) -> Any:
        """Draw the state at time 0."""
        raise self._missing("initial(rng)")

    def transition(self, t: int, state: Any, rng: np.random.Generator) -> Any:
        """Draw the state at time `t`, given a shallow copy of the one at `t - 1`."""
        raise self._missing("transition(t, state, rng)")

    def potential(self, t: int, state: Any) -> float:
        """Return the weight, not negative, of a state at time `t < length - 1`."""
        raise self._missing("potential(t, state)")

    def max_potential(self, t: int) -> float:
        """Return a number that the potential at time `t` never exceeds."""
        raise self._missing("max_potential(t)")

    def cells(self, t: int, least: float) -> Sequence[Any] | None:
        """Return cells that cover every state at time `t` whose potential is above `least`.

        A cell stands for a set of states. Moved with the same random numbers as one of them, it
        must go on covering it, and its potential must be at least that state's. A state is a cell
        for itself, so a finite model returns all its states. With None, the default,
        `max_potential` serves instead, at a cost that grows exponentially with `length`.
        """
        return None

    def cell_transition(self, t: int, cell: Any, rng: np.random.Generator) -> Any:
        """Move a cell, drawing from `rng` exactly as `transition` does."""
        return self.transition(t, cell, rng)

    def cell_potential(self, t: int, cell: Any) -> float:
        """Return a bound on the potential over a cell."""
        return self.potential(t, cell)

    def compiled(self) -> CompiledModel | None:
        """Return the Numba form, with fresh working memory; it replaces the Python methods."""
        return None

    def to_sample(self, path: Sequence[Any]) -> Any:
        """Return what `samples_` holds for a path of states."""
        return path

    def __sklearn_clone__(self) -> Self:
        return self

    def _missing(self, method: str) -> Exception:
        return NotImplementedError(f"{type(self).__name__} must define {method}")
