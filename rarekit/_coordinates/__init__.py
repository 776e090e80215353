"""Learning the committor as a reaction coordinate. Other families use only the names here."""

from rarekit._coordinates.committor_fit import CommittorFit
from rarekit._coordinates.learner import LearnCoordinate, checked_limit
from rarekit._coordinates.pilot import PilotResult

__all__ = ["CommittorFit", "LearnCoordinate", "PilotResult", "checked_limit"]
