"""What a fit remembers of its evaluations: by default, nothing."""

from typing import Any


class Memory:
    is_kept = False

    def begin_batch(self) -> list[Any]:
        """Return the records that an earlier try made of the batch that begins."""
        return []

    def note(self, record: Any, witness: Any) -> None:
        """Remember a part of this batch, and perhaps a small job with which to know the problem."""

    def offer(self, campaign: Any, target: Any, is_final: bool = False) -> None:
        """Take a snapshot if one is due. The fit is between two steps."""

    def close(self) -> None:
        """End the fit."""
