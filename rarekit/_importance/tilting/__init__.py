"""Exponential tilts by an additive model of the score: proposals for models with many inputs."""
