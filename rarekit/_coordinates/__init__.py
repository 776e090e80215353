"""Learning a coordinate for paths. Other families use only the names here."""

from rarekit._coordinates.learner import LearnCoordinate, checked_limit
from rarekit._coordinates.lesson import Lesson

__all__ = ["LearnCoordinate", "Lesson", "checked_limit"]
