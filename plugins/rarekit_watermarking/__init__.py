"""Errors of watermark detectors and fingerprinting codes."""

from collections.abc import Callable
from typing import Any

import lazy_loader

import rarekit as rk

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@rk.hookimpl
def rarekit_problems() -> dict[str, Callable[..., Any]]:
    from rarekit_watermarking._tardos import tardos
    from rarekit_watermarking._watermark import watermark

    return {"tardos": tardos, "watermark": watermark}
