"""Hidden Markov models, for exact draws of the hidden path."""

import rarekit as rk
from rarekit_filtering._finite import FiniteState
from rarekit_filtering._gaussian import LinearGaussianFilter

__all__ = ["FiniteState", "LinearGaussianFilter"]


@rk.hookimpl
def rarekit_problems() -> dict[str, type[rk.FeynmanKacModel]]:
    return {"finite-state": FiniteState, "linear-gaussian-filter": LinearGaussianFilter}
