"""Probabilities too small to simulate directly, with error bars that hold."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, from the imports in __init__.pyi.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_MODULES = {"commands", "compiling", "extending", "reading", "testing", "validation"}
__all__ = sorted(set(_names) - _MODULES)
