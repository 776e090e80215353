"""Checks of parameters, whose errors name the parameter and show the value."""

import difflib
import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int. Whole floats, such as 1e6, are accepted."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float above `low` and below `high` (or at it, if `closed`)."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number < high or (closed and number == high)):
            return number
    if high < math.inf:
        wanted = f"a number in ({low:g}, {high:g}{']' if closed else ')'}"
    else:
        wanted = "a finite number" + (f" above {low:g}" if low > -math.inf else "")
    raise ValueError(f"{name} must be {wanted}, got {value!r}")


def check_array(name: str, value: Any) -> np.ndarray:
    """Return `value` as a new array of finite floats, with at least one."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO" and array.size:
            array = np.array(array, dtype=float, order="C")
            if np.isfinite(array).all():
                return array
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be an array of finite numbers, got {value!r:.200}")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}{suggest(value, choices)}")
    return value


def check_n_jobs(value: Any) -> int | None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or not value
    ):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {value!r}")
    return None if value is None else int(value)


def check_callable(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, got {value!r}")


def show(value: Any) -> str:
    """Return an input on one line, at full precision."""
    if not isinstance(value, np.ndarray):
        return reprlib.repr(value)
    text = np.array2string(value, separator=", ", floatmode="unique", threshold=50)
    return " ".join(text.split())


def suggest(word: Any, choices: Collection[str]) -> str:
    """Return a hint at the choice closest to a misspelt word, or an empty string."""
    close = difflib.get_close_matches(str(word), list(choices), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def entropy_from(random_state: Any) -> int:
    """Return the integer that seeds all randomness of one fit. Global state is never read."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    is_integer = isinstance(random_state, int | np.integer) and not isinstance(random_state, bool)
    if is_integer and random_state >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be a non-negative integer, a Generator, a RandomState or None, "
        f"got {random_state!r}"
    )


def generator_for(entropy: int, *key: int) -> np.random.Generator:
    """Return the independent stream that `key` names within one fit."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))
