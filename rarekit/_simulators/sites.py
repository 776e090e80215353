"""Sites: the places in the code that draw, told apart by their callers.

A site's label is `file:line#key`, with a `*` at its end if its draws may seed another generator.
"""

import inspect
import itertools
import os
import random
import site
import sysconfig
import zlib
from array import array
from dataclasses import dataclass
from types import CodeType, FrameType
from typing import Any

_DEPTH = 3  # callers that count; Ciw needs three to tell an arrival from a service
_WRAPPERS = "numpy", "pandas", "rarekit", "scipy", "sklearn", "numba"  # which only pass draws on
_SUSPENDED = inspect.CO_GENERATOR | inspect.CO_COROUTINE  # such a frame's caller is a scheduler
_COMPREHENSIONS = "<listcomp>", "<dictcomp>", "<setcomp>"  # frames only before Python 3.12
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


@dataclass(slots=True)
class Site:
    """One site, and its part in the present call."""

    label: str
    first_block: int = -1  # in the call's trace, where sites come in order of their first draws
    stream: array | None = None  # the normals that wait for it, the next one last


def place_of(label: str) -> str:
    return label.rpartition("#")[0]


def is_seed(label: str) -> bool:
    return label.endswith("*")


class SiteTree:
    """Finds the site of a draw from its frames: `roots[key of the frame][key of its caller]...`.

    A frame's key is the address of its present instruction, `id(f_code) + f_lasti`.
    """

    def __init__(self, entry: CodeType | None, mark: str) -> None:
        self.roots: dict[int, Any] = {}
        self._entry, self._mark = entry, mark
        self._sites: dict[str, Site] = {}  # an instruction moves when Python specialises it
        self._codes: list[CodeType] = []  # kept, so that no other code gets their addresses

    def find(self, frame: Any) -> Site:
        node: Any = self.roots
        caller = frame
        while type(node := node.get(id(caller.f_code) + caller.f_lasti)) is dict:
            caller = caller.f_back
        return node or self._add(frame)

    def _add(self, frame: FrameType) -> Site:
        frames, node = self._telling_frames(frame), self.roots
        keys = [id(own.f_code) + own.f_lasti for own in frames]
        for key in keys[:-1]:
            node = node.setdefault(key, {})
        self._codes += [own.f_code for own in frames]
        label = _label_of(frames) + self._mark
        node[keys[-1]] = self._sites.setdefault(label, Site(label))
        return node[keys[-1]]

    def _telling_frames(self, frame: FrameType | None) -> list[FrameType]:
        frames, depth = [], 0
        while frame is not None:
            frames.append(frame)
            code = frame.f_code
            if code is self._entry or code is enter.__code__:
                break
            if not _is_wrapper(frame):
                depth += 1
                if depth == _DEPTH or code.co_flags & _SUSPENDED or code.co_name in _COMPREHENSIONS:
                    break
            frame = frame.f_back
        return frames


def enter(simulate: Any, arguments: tuple[Any, ...]) -> Any:
    """Call the simulator. No site depends on the frames beyond this one."""
    return simulate(*arguments)


def _is_wrapper(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _WRAPPERS or frame.f_globals is vars(random)


def _label_of(frames: list[FrameType]) -> str:
    """Name the user's innermost line; in a library's code, the outermost, which says most.

    Our own frames are left out, so that a checkpoint's labels hold in a later release.
    """
    frames = [own for own in frames if own.f_globals.get("__package__") != __package__] or frames
    telling = [frame for frame in frames if not _is_wrapper(frame)] or frames
    own = (frame for frame in telling if not frame.f_code.co_filename.startswith(_LIBRARIES))
    named = next(own, telling[-1])
    key = zlib.crc32(repr([(frame.f_code.co_name, _position(frame)) for frame in frames]).encode())
    file = os.path.basename(named.f_code.co_filename).replace("\n", " ")
    return f"{file}:{named.f_lineno}#{key:x}"


def _position(frame: FrameType) -> Any:
    return next(itertools.islice(frame.f_code.co_positions(), frame.f_lasti // 2, None))
