"""Multilevel splitting. Other families use only the names here."""

from rarekit._splitting.adaptive import AdaptiveSplitting
from rarekit._splitting.estimator import SplittingEstimator
from rarekit._splitting.population import SplittingRun
from rarekit._splitting.systems import climb_of

__all__ = ["AdaptiveSplitting", "SplittingEstimator", "SplittingRun", "climb_of"]
