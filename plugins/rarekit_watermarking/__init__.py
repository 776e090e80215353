"""Errors of watermark detectors and fingerprinting codes."""

from collections.abc import Callable

import rarekit as rk
from rarekit_watermarking._tardos import tardos
from rarekit_watermarking._watermark import watermark

__all__ = ["tardos", "watermark"]


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., rk.Problem]]:
    return {"tardos": tardos, "watermark": watermark}
