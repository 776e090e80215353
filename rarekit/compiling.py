"""For plugins with compiled loops. Importing this module imports Numba."""

from rarekit._numerics.jit import compiled

__all__ = ["compiled"]
