"""A user's function, called on a tape."""

import contextlib
import inspect
import pickle
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rarekit._simulators import numba_state, redirection
from rarekit._simulators.generators import Generators
from rarekit._simulators.sites import enter
from rarekit._simulators.tape import Tape


class Simulator:
    """Calls `simulate`, with a generator if it takes one. Each thread has a tape of its own."""

    def __init__(self, simulate: Callable[..., Any], seeds_numba: bool = False) -> None:
        self.simulate, self._keyword = simulate, _generator_parameter(simulate)
        self.seeds_numba = seeds_numba  # whether it draws from Numba's generators
        self._local, self._has_searched = threading.local(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (redirection.pickled(self.simulate), self.seeds_numba)

    def __deepcopy__(self, memo: Any) -> "Simulator":
        return Simulator(self.simulate, self.seeds_numba)

    @contextlib.contextmanager
    def running(self) -> Iterator[Tape]:
        """Within the block, load the tape and then use `call`, as often as wanted."""
        if not self._has_searched:
            redirection.find_references()
            self._has_searched = True
        if not hasattr(self._local, "tape"):
            self._local.tape = Tape(getattr(self.simulate, "__code__", None))
            self._local.generators = Generators(self._local.tape, redirection.send_to)
        numba = numba_state.restored() if self.seeds_numba else contextlib.nullcontext()
        with redirection.redirected(self._local.generators.functions), numba:
            yield self._local.tape

    def call(self) -> Any:
        rng = self._local.generators.begin_call()
        if self.seeds_numba:
            numba_state.seed(self._local.tape.numba_seed())
        if self._keyword:
            return enter(lambda: self.simulate(**{self._keyword: rng}), ())
        return enter(self.simulate, () if self._keyword is None else (rng,))

    def replay(self, normals: np.ndarray) -> Any:
        before = None if self.seeds_numba else numba_state.states()
        with self.running() as tape:
            tape.load_sample(normals)
            returned = self.call()
        if before is not None and before != numba_state.states():
            self.seeds_numba = True
            return self.replay(normals)
        if len(tape.normals) > len(normals):
            raise ValueError(
                f"The sample holds {len(normals):,} draws, but the call made "
                f"{len(tape.normals):,}. It is of another simulator, or of other settings."
            )
        return returned


def _unpickled(payload: bytes, seeds_numba: bool) -> Simulator:
    return Simulator(pickle.loads(payload), seeds_numba)


_GENERATOR_NAMES = "rng", "seed", "random_state", "generator", "gen", "random", "prng"


def _generator_parameter(simulate: Callable[..., Any]) -> str | None:
    """Return "" to pass the generator by position, a name to pass it by, or None not to pass it."""
    try:
        parameters = list(inspect.signature(simulate).parameters.values())
    except (TypeError, ValueError):
        return ""
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    required = [p for p in named if p.default is p.empty]
    if len(required) > 1:
        raise TypeError(
            f"simulate must take a generator or nothing, but needs {[p.name for p in required]}. "
            "Fix the others, as with functools.partial."
        )
    # A parameter with a default is a setting, unless its name says that it is the generator.
    chosen = required or [p for p in named if p.name in _GENERATOR_NAMES]
    if not chosen and len(named) == 1 and named[0].default is None:
        chosen = named
    if not chosen:
        return None
    is_first = chosen[0] is parameters[0] and chosen[0].kind is not chosen[0].KEYWORD_ONLY
    return "" if is_first else chosen[0].name
