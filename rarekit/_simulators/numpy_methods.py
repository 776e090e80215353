"""The sampling methods of NumPy's `Generator` and `RandomState`, on the normals of a tape.

Each first calls the real method on a spare generator. That raises NumPy's own errors, and shows the
shape and the type of the result, whose values are then replaced.
"""

import collections
import math
from typing import Any

import numpy as np
from scipy import special

from rarekit._simulators import choices, count_loops
from rarekit._simulators.quantiles import FORMULAS, N_NORMALS, Arrays, Scalars
from rarekit._simulators.shortcuts import Method, shortcuts
from rarekit._simulators.tape import Tape

_NO_DRAWS = "bit_generator", "spawn", "seed", "get_state", "set_state"
_UNDERFLOW = 1e-100  # a smaller gamma variate is found from the first term of its series
_ROUNDING = 1e-12  # within which probabilities are taken to add up to 1


def sampling_methods(kind: type) -> list[str]:
    return [name for name in dir(kind) if name[0] != "_" and name not in _NO_DRAWS]


class NumpyMethods:
    """Builds the methods for one tape. Those that have no formula here run on a seed from it."""

    def __init__(self, kind: Any, tape: Tape) -> None:
        self._kind, self._tape = kind, tape
        self._spare = type("Spare", (kind,), {})(np.random.PCG64(0))

    def all(self) -> dict[str, Method]:
        methods = {}
        for name in sampling_methods(self._kind):
            if name in FORMULAS:
                methods[name] = self._by_formula(name)
            elif name in ("multivariate_normal", "random_integers"):
                methods[name] = self._on_others(name, methods)
            else:
                methods[name] = getattr(self, name, None) or self._seeded(name)
        return methods | shortcuts(methods, self._tape.draw)

    def seed(self) -> int:
        return self._tape.seed()

    def _seeded_generator(self) -> Any:
        return self._kind(np.random.PCG64(self._tape.seed()))

    def _seeded(self, name: str) -> Method:
        def method(*arguments: Any, **options: Any) -> Any:
            return getattr(self._seeded_generator(), name)(*arguments, **options)

        return method

    def _on_others(self, name: str, methods: dict[str, Method]) -> Method:
        """NumPy writes this method in terms of others, which it looks up on the instance."""
        host = type(self._spare)(np.random.PCG64(0))
        host.__dict__ = methods
        return getattr(self._kind, name).__get__(host)

    def _by_formula(self, name: str) -> Method:
        real, formula, n_normals = getattr(self._spare, name), FORMULAS[name], N_NORMALS[name]
        draw, draws, code = self._tape.draw, self._tape.draws, formula.__code__
        names, is_unit = code.co_varnames[2 : code.co_argcount], formula is FORMULAS["random"]

        def method(*arguments: Any, **options: Any) -> Any:
            like = real(*arguments, **options)
            if n_normals > 1:
                z: Any = np.moveaxis(draws((*np.shape(like), n_normals)), -1, 0)
            elif (kind := type(like)) is np.ndarray:
                z = draws(like.shape)
            else:
                z = draw()
                try:
                    if (value := formula(Scalars, z, *arguments, **options)) == value:
                        return kind(value)
                except (ArithmeticError, TypeError, ValueError):
                    pass  # NumPy's arithmetic gives an infinity, or takes that type
            given = dict(zip(names, arguments, strict=False)) | options
            parameters = {key: np.asarray(given[key], float) for key in names if key in given}
            with np.errstate(all="ignore"):
                values = formula(Arrays, np.asarray(z), **parameters)
            if is_unit:  # single precision would round up to 1
                values = np.minimum(values, 1 - np.finfo(np.asarray(like).dtype).epsneg)
            return _like(like, values)

        return method

    def integers(
        self, low: Any, high: Any = None, size: Any = None, *rest: Any, **options: Any
    ) -> Any:
        name = "integers" if self._kind is np.random.Generator else "randint"
        like = getattr(self._spare, name)(low, high, size, *rest, **options)
        first, end = (0, low) if high is None else (low, high)
        is_closed = bool(rest[1] if len(rest) > 1 else options.get("endpoint"))
        if type(like) is not np.ndarray:
            n = int(end) - int(first) + is_closed
            return type(like)(int(first) + choices.below(self._tape, n))
        first, end = (np.trunc(np.asarray(bound, float)) for bound in (first, end))
        if max(np.abs(first).max(initial=0), np.abs(end).max(initial=0)) > choices.MAX_STEERED:
            return self._seeded(name)(low, high, size, *rest, **options)
        return _like(
            like, first + choices.all_below(self._tape, end - first + is_closed, like.shape)
        )

    randint = integers

    def choice(self, *arguments: Any, **options: Any) -> Any:
        like = self._spare.choice(*arguments, **options)
        a, size, replace, p, axis, is_shuffled = _choice_arguments(*arguments, **options)
        items = np.asarray(a)
        n = items.shape[axis] if items.ndim else int(items)
        if n > choices.MAX_STEERED or not (is_shuffled or replace or p is not None):
            return self._seeded("choice")(*arguments, **options)  # in an order of NumPy's own
        if size is None:
            pick = choices.below(self._tape, n) if p is None else choices.pick(self._tape.draw(), p)
            return items.take(pick, axis) if items.ndim else type(like)(pick)
        picks = choices.picks(self._tape, n, int(np.prod(size)), bool(replace), p)
        like[...] = (items.take(picks, axis) if items.ndim else picks).reshape(like.shape)
        return like

    def shuffle(self, x: Any, *arguments: Any, **options: Any) -> None:
        if type(x) is np.ndarray and x.flags.writeable:
            self._spare.shuffle(x.copy(), *arguments, **options)
            x[...] = self._reordered(x, *arguments, **options)
        elif type(x) in (list, collections.deque) and not (arguments or options):
            items = list(x)
            x.clear()
            x.extend(items[k] for k in choices.order(self._tape, len(items)).tolist())
        else:
            self._seeded("shuffle")(x, *arguments, **options)

    def permutation(self, x: Any, *arguments: Any, **options: Any) -> Any:
        like = self._spare.permutation(x, *arguments, **options)
        if isinstance(x, int | np.integer):
            return _like(like, choices.order(self._tape, len(like)))
        return self._reordered(np.asarray(x), *arguments, **options)

    def permuted(self, x: Any, *, axis: Any = None, out: Any = None) -> Any:
        items = np.array(x)
        like = self._spare.permuted(items, axis=axis, out=out)
        order = self._tape.draws(items.shape).argsort(axis)
        like[...] = np.take_along_axis(items, order, axis).reshape(items.shape)
        return like

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        like, chances = self._spare.multinomial(n, pvals, size), np.array(pvals, float)
        if not like.size:
            return like
        missing = 1 - chances.sum(axis=-1)  # which NumPy gives to the last category
        chances[..., -1] += np.where(np.abs(missing) > _ROUNDING, missing, 0)
        left = np.cumsum(chances[..., ::-1], axis=-1)[..., ::-1]
        shares = np.divide(chances, left, out=np.zeros(left.shape), where=left > 0).clip(0, 1)
        shares = np.array(np.broadcast_to(shares, like.shape)).reshape(-1, like.shape[-1])
        totals = np.array(np.broadcast_to(np.trunc(n), like.shape[:-1]), float).ravel()
        normals = self._tape.draws((len(totals), like.shape[-1] - 1))
        return _like(like, count_loops.multinomial(normals, totals, shares).reshape(like.shape))

    def multivariate_hypergeometric(
        self, colors: Any, nsample: Any, *rest: Any, **options: Any
    ) -> Any:
        like = self._spare.multivariate_hypergeometric(colors, nsample, *rest, **options)
        normals, sizes = self._tape.draws(like.shape), np.asarray(colors, float)
        left, n_others = np.full(like.shape[:-1], float(nsample)), sizes.sum() - sizes.cumsum()
        for k, size in enumerate(sizes):
            like[..., k] = Arrays.count("hypergeometric", normals[..., k], size, n_others[k], left)
            left -= like[..., k]
        return like

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        like, alpha = self._spare.dirichlet(alpha, size), np.asarray(alpha, float)
        if not like.size:
            return like
        z = self._tape.draws(like.shape)
        with np.errstate(all="ignore"):
            gammas = FORMULAS["standard_gamma"](Arrays, z, alpha)
            series = (special.log_ndtr(z) + special.gammaln(alpha + 1)) / alpha
            logs = np.where(gammas > _UNDERFLOW, np.log(gammas), series)
            return _like(like, special.softmax(np.where(alpha > 0, logs, -math.inf), axis=-1))

    def _reordered(self, x: np.ndarray, axis: int = 0) -> np.ndarray:
        return x.take(choices.order(self._tape, x.shape[axis]), axis)


def _choice_arguments(
    a: Any, size: Any = None, replace: Any = True, p: Any = None, axis: int = 0, shuffle: Any = True
) -> tuple[Any, ...]:
    return a, size, replace, p, axis, shuffle


def _like(like: Any, values: Any) -> Any:
    """Put values in NumPy's result. A NaN marks a degenerate distribution, where that is right."""
    if type(like) is not np.ndarray:
        return like if np.isnan(values) else type(like)(values)
    np.copyto(like, values, "unsafe", where=values == values)
    return like
