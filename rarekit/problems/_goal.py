"""The question that a problem asks, and its translation to levels.

Inside a run, every event reads "oriented score > level": scores are negated for "<" and "<=",
and a non-strict comparison uses the float just below the threshold.
"""

import math
import sys
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._storage.tags import stored
from rarekit.validation import check_choice, check_number

LOWEST_SCORE = -sys.float_info.max  # stands for -inf, so that a level lies below every score
EVENT_HEIGHT = sys.float_info.max / 2  # of a path in the event, above every value of a coordinate


def just_below(level: float) -> float:
    return math.nextafter(level, -math.inf)


@stored("Goal")
@dataclass(frozen=True)
class Goal:
    """An event, with the threshold or the probability that is given."""

    event: str
    threshold: float | None
    probability: float | None

    @classmethod
    def checked(cls, event: Any, threshold: Any, probability: Any) -> Self:
        check_choice("event", event, (">", ">=", "<", "<="))
        if (threshold is None) == (probability is None):
            raise ValueError(
                "give exactly one of threshold (to ask for a probability) and probability "
                f"(to ask for a quantile), got threshold={threshold!r}, probability={probability!r}"
            )
        if probability is None:
            return cls(event, check_number("threshold", threshold), None)
        return cls(event, None, check_number("probability", probability, 0, 1))

    @classmethod
    def of(cls, problem: Any) -> Self:
        return cls.checked(problem.event, problem.threshold, problem.probability)

    @property
    def sign(self) -> float:
        return 1.0 if self.event.startswith(">") else -1.0

    @property
    def level(self) -> float:
        """The level of the event; infinite when a quantile is asked."""
        return math.inf if self.threshold is None else self.level_of(self.threshold)

    @property
    def log_probability(self) -> float:
        """The log of the given probability; -inf when a threshold is given."""
        return -math.inf if self.probability is None else math.log(self.probability)

    def question(self, is_rate: bool = False) -> str:
        if self.threshold is None:
            return f"q with P(score {self.event} q) = {self.probability:.10g}"
        event = f"score {self.event} {self.threshold:.10g}"
        return f"rate of {event}" if is_rate else f"P({event})"

    def level_of(self, threshold: float) -> float:
        level = self.sign * threshold
        return just_below(level) if self.event.endswith("=") else level

    def orient(self, scores: np.ndarray) -> np.ndarray:
        return np.maximum(self.sign * scores, LOWEST_SCORE)

    def to_user(self, levels: Any) -> np.ndarray:
        """Return levels in the units of the user's score."""
        levels = np.asarray(levels, dtype=float)
        user = np.array(levels)
        user[levels <= LOWEST_SCORE] = -np.inf
        user *= self.sign
        user += 0.0  # no negative zero
        if self.threshold is not None:
            user[levels == self.level] = self.threshold
        return user
