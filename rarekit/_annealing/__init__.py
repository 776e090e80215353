"""Population annealing of the odds of bits. Other families use only the names here."""

from rarekit._annealing.estimator import NoiseAnnealing, annealing_within

__all__ = ["NoiseAnnealing", "annealing_within"]
