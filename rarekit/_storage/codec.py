"""Trees of plain values, arrays and known classes, to and from JSON with a list of arrays.

The names in `_CLASSES`, and those of their fields, are part of the file format.
"""

import contextlib
import dataclasses
import math
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from rarekit._dynamics.base import Block
from rarekit._dynamics.ladders import Ladders
from rarekit._numerics.proposal import Proposal
from rarekit._results.estimate import Estimate
from rarekit._results.point import Point
from rarekit._results.result import Result
from rarekit._results.tail import Tail
from rarekit._results.weighted_tail import WeightedTail
from rarekit._runs.base import Outcome
from rarekit._runs.campaign import Campaign
from rarekit._runs.crude import CrudeRun
from rarekit._runs.curve import Curve
from rarekit._runs.genealogy import Genealogy
from rarekit._runs.generations import AdaptiveRun, FixedLevelRun
from rarekit._runs.importance import ImportanceRun
from rarekit._runs.tied_walks import TiedWalkRun
from rarekit._runs.walks import WalkRun
from rarekit._runs.weighted_draws import WeightedDraws
from rarekit._sampling.particles import Particles
from rarekit.kernels._base import Kernel
from rarekit.problems._goal import Goal

_PLAIN: set[Any] = {type(None), bool, int, str}
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Estimate, Goal, Point, Result, Tail, WeightedTail),
        *(Block, Ladders, Particles, Proposal),
        *(Campaign, Curve, Genealogy, Outcome),
        *(AdaptiveRun, CrudeRun, FixedLevelRun, TiedWalkRun, WalkRun),
        *(ImportanceRun, WeightedDraws),
    )
}


class NeedsPickle(ValueError):
    pass


class Encoder:
    """A value becomes itself, a list, or a dict whose one key is a tag."""

    def __init__(self, allow_pickle: bool) -> None:
        self.arrays: list[np.ndarray] = []
        self._allow_pickle = allow_pickle
        self._generators: dict[int, int] = {}  # runs may share one

    def encode(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind in _PLAIN:
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        if kind is list:
            return [self.encode(item) for item in value]
        if kind in (tuple, set, frozenset):
            return {kind.__name__: self.encode(list(value))}
        if kind is dict:
            return {"dict": [self.encode([key, item]) for key, item in value.items()]}
        if kind is np.ndarray and value.dtype == object:
            return {"objects": [value.shape, self.encode(list(value.flat))]}
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "fiubcU":
            return {"array" if kind is np.ndarray else "scalar": self._store(np.asarray(value))}
        if kind is np.random.Generator:
            number = self._generators.setdefault(id(value), len(self._generators))
            return {"generator": [number, value.bit_generator.state]}
        if kind in _CLASSES.values():
            names = (
                kind._fields
                if isinstance(value, tuple)
                else [f.name for f in dataclasses.fields(value)]
            )
            fields = {
                name: self.encode(getattr(value, name)) for name in names if hasattr(value, name)
            }
            return {"object": [kind.__name__, fields]}
        if isinstance(value, Kernel):
            return {"kernel": self._kernel_state(value)}
        if not self._allow_pickle:
            raise NeedsPickle(
                f"a state of type {kind.__name__} can be stored only by pickling it; pass "
                "allow_pickle=True, and then read the file only if you trust it"
            )
        return {"pickle": self._store(np.frombuffer(cloudpickle.dumps(value), np.uint8))}

    def _store(self, array: np.ndarray) -> int:
        self.arrays.append(array)
        return len(self.arrays) - 1

    def _kernel_state(self, kernel: Kernel) -> dict[str, Any]:
        """Keep what is plain; the rest, such as functions, comes again from `prepare`."""
        state, allowed, self._allow_pickle = {}, self._allow_pickle, False
        for name, value in vars(kernel).items():
            with contextlib.suppress(NeedsPickle):
                state[name] = self.encode(value)
        self._allow_pickle = allowed
        return state


@dataclasses.dataclass
class Decoder:
    arrays: Any
    allow_pickle: bool
    new_kernel: Callable[[], Kernel] | None = None
    generators: dict[int, np.random.Generator] = dataclasses.field(default_factory=dict)

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        [(tag, body)] = node.items()
        match tag:
            case "float":
                return float(body)
            case "tuple" | "set" | "frozenset" | "dict":
                kinds = {"tuple": tuple, "set": set, "frozenset": frozenset, "dict": dict}
                return kinds[tag](self.decode(body))
            case "objects":
                return np.fromiter(self.decode(body[1]), dtype=object).reshape(body[0])
            case "array":
                return self.arrays[body]
            case "scalar":
                return self.arrays[body][()]
            case "generator":
                generator = self.generators.setdefault(body[0], np.random.default_rng(0))
                generator.bit_generator.state = body[1]
                return generator
            case "object":
                return self._instance(_CLASSES[body[0]], body[1])
            case "kernel" if self.new_kernel is not None:
                return self._filled(self.new_kernel(), body)
            case "pickle" if self.allow_pickle:
                return pickle.loads(self.arrays[body].tobytes())
            case "pickle":
                raise NeedsPickle("it holds pickled states; pass allow_pickle=True if you trust it")
        raise KeyError(tag)

    def _instance(self, kind: Any, fields: dict[str, Any]) -> Any:
        if issubclass(kind, tuple):
            return kind(**{name: self.decode(value) for name, value in fields.items()})
        return self._filled(kind.__new__(kind), fields)

    def _filled(self, instance: Any, fields: dict[str, Any]) -> Any:
        vars(instance).update({name: self.decode(value) for name, value in fields.items()})
        return instance
