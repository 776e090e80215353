"""Multilevel splitting. Other families use only the names here."""

from rarekit._splitting.adaptive import AdaptiveSplitting
from rarekit._splitting.estimator import SplittingEstimator
from rarekit._splitting.population import SplittingRun

__all__ = ["AdaptiveSplitting", "SplittingEstimator", "SplittingRun"]
