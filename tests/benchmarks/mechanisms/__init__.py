"""The mechanisms that `ablation.py` switches off. Each module has `CASES` and `MECHANISMS`."""

from collections.abc import Callable
from typing import NamedTuple
from unittest import mock


class Case(NamedTuple):
    problem: Callable  # returns a problem that has a `reference`
    estimator: Callable  # from a seed; it may be a pipeline
    share_of_runs: float = 1.0  # less for a slow case


class Mechanism(NamedTuple):
    cases: str  # the beginnings of the names of those where it may act, between spaces
    replacements: dict  # what stands in for each dotted name in the package while it is off
    package: str = "rarekit"

    def switches(self):
        return [mock.patch(f"{self.package}.{key}", new) for key, new in self.replacements.items()]


def returning(value):
    return lambda *args, **options: value
