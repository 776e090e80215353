"""The source of a simulator's standard normals, which records each with its site."""

import math
import sys
from array import array
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

from rarekit._simulators.sites import Site, SiteTree
from rarekit._simulators.traces import N_BLOCKS, Trace, blocks_of, edit_of, packed

MAX_DRAWS = 1_000_000  # of one call, whose trace then takes 10 MB
_FIRST_BLOCK = 32  # new normals; later blocks double, so that few are wasted


class TooManyDraws(BaseException):
    """A call passed the limit on its draws. A simulator's `except Exception` does not catch it."""


class Tape:
    """Hands out normals for one call after another, on one thread.

    A draw takes the next of `_head`, which are in the order of the call; once they are spent, the
    next that waits for its site; and else a new one. `draw` and `draw_seed` return one normal, and
    must be called straight from the function that the simulator called, or a helper of that.
    """

    def __init__(self, entry: CodeType | None) -> None:
        self._head, self._pool = array("d"), array("d")  # each has its next normal last
        self.normals, self._order = array("d"), array("H")
        self._sites: list[Site] = []
        self._trees = SiteTree(entry, ""), SiteTree(entry, "*")
        self.draw, self.draw_seed = map(self._drawing, self._trees)
        self._numba_site = Site("Numba's generators#*")
        self._rng = np.random.default_rng(0)
        self._rng_state: Any = self._rng.bit_generator.state
        self.load_sample(np.empty(0))

    def load_sample(self, normals: np.ndarray, seed: int = 0) -> None:
        """Begin a call that reads these normals in order."""
        for site in self._sites:
            site.stream = None
        del self._sites[:], self.normals[:], self._order[:], self._head[:], self._pool[:]
        self._head.frombytes(normals[::-1].tobytes())
        self._seed: int | None = seed  # None once the generator has it
        self._rest: Any = (), (), ()  # the normals that wait, their sites, and the labels
        self._sampler: Any = None

    def load(self, state: bytes, density: Any = None) -> None:
        """Begin a call. New normals are standard, or come from `density.sampler(seed)`."""
        (seed, n_kept, n_dropped, n_fresh), trace = edit_of(state), Trace.of(state)
        self.load_sample(trace.normals[:n_kept], seed)
        if n_fresh:
            self._head[:0] = array("d", self._standard(n_fresh).tobytes())
        if (first := n_kept + n_dropped) < len(trace.normals):
            self._rest = trace.normals[first:], trace.sites[first:], trace.labels
        self._sampler = density and density.sampler(seed)

    def state(self) -> bytes:
        """Return the trace of the call so far."""
        return packed(self.normals, self._order, [site.label for site in self._sites])

    def draws(self, shape: tuple[int, ...], are_seeds: bool = False) -> np.ndarray:
        """Return an array of normals, which count as so many draws of one site."""
        if not (n := math.prod(shape)):
            return np.empty(shape)
        return self._take(self._trees[are_seeds].find(sys._getframe(1)), n).reshape(shape)

    def seed(self) -> int:
        """Return the seed of a generator for draws that can't be steered: a normal's bits."""
        return int(np.float64(self.draw_seed()).view(np.uint64))

    def numba_seed(self) -> int:
        """The same, before a call, and so at no place in the user's code."""
        return int(self._take(self._numba_site, 1).view(np.uint64)[0])

    def _take(self, site: Site, n: int) -> np.ndarray:
        self._check_limit(n)
        taken = array("d")
        for waiting in self._head, self._open(site) if site.stream is None else site.stream:
            if waiting:
                n_left = max(len(waiting) - (n - len(taken)), 0)
                taken += waiting[n_left:][::-1]
                del waiting[n_left:]
        if n_new := n - len(taken):
            new = self._sampler.many(site, n_new) if self._sampler else self._standard(n_new)
            taken.frombytes(new.tobytes())
        self.normals += taken
        self._order.frombytes((blocks_of(n) + site.first_block).tobytes())
        return np.frombuffer(taken)

    def _drawing(self, tree: SiteTree) -> Callable[[], float]:
        """A closure is used, and `SiteTree.roots` is walked here, as every draw takes this path."""
        roots, head, pool, get_frame = tree.roots, self._head, self._pool, sys._getframe
        record, record_site = self.normals.append, self._order.append

        def draw() -> float:
            frame: Any = get_frame(2)
            try:
                site = roots[id(frame.f_code) + frame.f_lasti]
                while type(site) is dict:
                    frame = frame.f_back
                    site = site[id(frame.f_code) + frame.f_lasti]
            except KeyError:
                site = tree.find(get_frame(2))
            if (stream := site.stream) is None:
                stream = self._open(site)
            waiting = head or stream or pool
            normal = waiting.pop() if waiting else self._new(site)
            record(normal)
            record_site(site.first_block)
            return normal

        return draw

    def _open(self, site: Site) -> array:
        site.first_block, site.stream = N_BLOCKS * len(self._sites), array("d")
        self._sites.append(site)
        normals, sites, labels = self._rest
        if site.label in labels:
            site.stream.frombytes(normals[sites == labels.index(site.label)][::-1].tobytes())
        return site.stream

    def _new(self, site: Site) -> float:
        self._check_limit(1)
        if self._sampler:
            return self._sampler.one(site)
        n = min(max(len(self.normals), _FIRST_BLOCK), MAX_DRAWS - len(self.normals))
        self._pool.frombytes(self._standard(n).tobytes())
        return self._pool.pop()

    def _standard(self, n: int) -> np.ndarray:
        if self._seed is not None:  # a tenth of the time that a new generator would take
            self._rng_state["state"]["state"], self._seed = self._seed, None
            self._rng.bit_generator.state = self._rng_state
        return self._rng.standard_normal(n)

    def _check_limit(self, n: int) -> None:
        if len(self.normals) + n > MAX_DRAWS:
            raise TooManyDraws
