"""Population annealing of the odds of bits. Other families use only the names here."""

from rarekit._annealing.estimator import NoiseAnnealing, annealing_within
from rarekit._annealing.run import FEW_FOUNDERS

__all__ = ["FEW_FOUNDERS", "NoiseAnnealing", "annealing_within"]
