"""The generators that a simulator sees: NumPy's two and Python's, all drawing from one tape.

Code that seeds one of them, or saves its state, expects draws to repeat. For the rest of that call
the generator is therefore released: it is a real one, and its draws are no longer steered.
"""

from collections.abc import Callable
from math import exp
from random import Random, __all__ as RANDOM_NAMES
from typing import Any

import numpy as np

from rarekit._simulators import choices
from rarekit._simulators.numpy_methods import NumpyMethods, sampling_methods
from rarekit._simulators.quantiles import FORMULAS, Scalars, exponential, unit
from rarekit._simulators.shortcuts import Method
from rarekit._simulators.tape import Tape


class SteeredGenerator(np.random.Generator):
    """A `numpy.random.Generator` whose methods are attributes that draw from a tape."""

    def __init__(self, source: NumpyMethods, methods: dict[str, Method], unused: Any) -> None:
        super().__init__(unused)
        self._parts = source, methods, unused
        self._bits: _WatchedBits | None = None
        vars(self).update(methods)

    def spawn(self, n_children: int) -> list[Any]:
        return [SteeredGenerator(*self._parts) for _ in range(n_children)]

    @property
    def bit_generator(self) -> Any:
        """Compiled code draws from this. It is seeded from the tape on its first use in a call."""
        if self._bits is None:
            self._bits = _WatchedBits(self._parts[0].seed())
            self._bits.release = self._release
        return self._bits

    _bit_generator = bit_generator

    def __reduce__(self) -> Any:
        bits = np.random.PCG64()
        bits.state = self.bit_generator.state | {"bit_generator": "PCG64"}
        return np.random.default_rng, (bits,)

    def __repr__(self) -> str:
        return "<Generator, steered by rarekit>"

    __str__ = __repr__

    @property
    def is_used_up(self) -> bool:
        """Whether it holds the seed of a call, so that the next call needs another."""
        return self._bits is not None

    def _release(self) -> None:
        real = np.random.Generator(self.bit_generator)
        vars(self).update({name: getattr(real, name) for name in self._parts[1]})


class _WatchedBits(np.random.PCG64):
    """A bit generator that says when its state is read or set."""

    release: Callable[[], None] = staticmethod(lambda: None)

    @property
    def state(self) -> Any:
        self.release()
        return np.random.PCG64.state.__get__(self)

    @state.setter
    def state(self, value: Any) -> None:
        self.release()
        np.random.PCG64.state.__set__(self, value)  # type: ignore[attr-defined]


class SteeredRandom(Random):
    """Python's generator. Its other methods are written in terms of these."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._draw, self._spare = tape, tape.draw, Random(0)

    def random(self) -> float:
        return unit(self._draw())

    def _randbelow(self, n: int) -> int:
        return choices.below(self._tape, n)

    def getrandbits(self, k: int, /) -> int:
        self._spare.getrandbits(k)
        return choices.below(self._tape, 1 << int(k))

    def shuffle(self, x: Any) -> None:
        if type(x) is list:
            x[:] = [x[k] for k in choices.order(self._tape, len(x)).tolist()]
        else:
            super().shuffle(x)

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return mu + self._draw() * sigma

    gauss = normalvariate

    def expovariate(self, lambd: float = 1.0) -> float:
        return exponential(self._draw()) / lambd

    expovariate.__defaults__ = Random.expovariate.__defaults__  # none before Python 3.12

    def paretovariate(self, alpha: float) -> float:
        return exp(exponential(self._draw()) / alpha)

    def weibullvariate(self, alpha: float, beta: float) -> float:
        return alpha * exponential(self._draw()) ** (1.0 / beta)

    def gammavariate(self, alpha: float, beta: float) -> float:
        self._spare.gammavariate(alpha, beta)
        return FORMULAS["gamma"](Scalars, self._draw(), alpha, beta)

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
        self._spare.binomialvariate(n, p)  # type: ignore[attr-defined]
        return int(FORMULAS["binomial"](Scalars, self._draw(), n, p))


PYTHON_NAMES = [name for name in RANDOM_NAMES if name.islower()]
LEGACY_NAMES = [*sampling_methods(np.random.RandomState), "seed", "get_state", "set_state"]


class Generators:
    """The generators of one tape. `functions` stand for the global ones, by `module.name`."""

    def __init__(self, tape: Tape, install: Callable[[dict[str, Method]], None]) -> None:
        self._tape, self._install = tape, install
        source = NumpyMethods(np.random.Generator, tape)
        self._parts = source, source.all(), np.random.PCG64(0)
        self._rng, self._is_released = SteeredGenerator(*self._parts), False
        python, legacy = SteeredRandom(tape), NumpyMethods(np.random.RandomState, tape).all()
        self.functions = {f"random.{name}": getattr(python, name) for name in PYTHON_NAMES}
        self.functions |= {f"numpy.{name}": method for name, method in legacy.items()}
        for key in ["random.seed", "random.getstate", "random.setstate"]:
            self.functions[key] = self._releasing(key, Random, PYTHON_NAMES)
        for key in ["numpy.seed", "numpy.get_state", "numpy.set_state"]:
            self.functions[key] = self._releasing(key, _legacy_generator, LEGACY_NAMES)

    def begin_call(self) -> SteeredGenerator:
        """Undo any release, and return the generator to pass to the simulator."""
        if self._is_released:
            self._install(self.functions)
            self._is_released = False
        if self._rng.is_used_up:
            self._rng = SteeredGenerator(*self._parts)
        return self._rng

    def _releasing(self, key: str, real_of: Callable[[int], Any], names: list[str]) -> Method:
        module, _, name = key.partition(".")

        def method(*arguments: Any, **options: Any) -> Any:
            given = next(iter([*arguments, *options.values()]), None)
            if name == "seed" and (given is None or isinstance(given, SteeredGenerator)):
                return None  # the draws to come are as good as newly seeded
            real = real_of(self._tape.seed() if name.startswith("get") else 0)
            self._install({f"{module}.{own}": getattr(real, own) for own in names})
            self._is_released = True
            return getattr(real, name)(*arguments, **options)

        return method


def _legacy_generator(seed: int) -> Any:
    return np.random.RandomState(np.random.MT19937(seed))
