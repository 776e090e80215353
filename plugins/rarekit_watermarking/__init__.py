"""False alarms of watermark detectors."""

from collections.abc import Callable

import rarekit as rk
from rarekit_watermarking._watermark import watermark

__all__ = ["watermark"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., rk.Problem]]:
    return {"watermark": watermark}
