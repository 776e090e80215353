"""Errors and warnings."""

from typing import Any


class EstimateWarning(UserWarning):
    """A run fell short of its goal, or its interval may not hold."""


class ScoreError(ValueError):
    """The user's function failed, or returned something that is not a score.

    Attributes
    ----------
    input : object
        The input that it failed on, in the user's units; the whole batch if no single row is
        to blame.
    """

    def __init__(self, message: str, input: Any = None) -> None:
        super().__init__(message)
        self.input = input


class SamplingError(RuntimeError):
    """Exact sampling can't go on: a model broke its promises, or a limit was reached.

    Attributes
    ----------
    samples : ndarray or None
        The draws that were finished, if a limit was reached; they are also the sampler's
        `samples_`. None if the model is at fault, since no draw can then be trusted.
    """

    samples: Any = None


class LimitReached(SamplingError):
    """The model may be right, but a draw is too costly."""


class RunStopped(Exception):
    """Ends a run early; the run keeps what it has, and reports `status` and `reason`."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason
        self.finished: Any = None  # the part of the interrupted batch that was evaluated
