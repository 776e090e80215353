"""Other libraries, through their public interfaces. Load one with `harness.peer(name)`."""

from typing import NamedTuple

from scipy import stats

Z95 = stats.norm.ppf(0.975)


class Result(NamedTuple):
    """A peer's probability and 95% interval, under the names that `Estimate` gives them."""

    value: float
    n_evaluations: int
    low: float
    high: float

    @classmethod
    def from_error(cls, value, n_evaluations, standard_error):
        return cls(value, n_evaluations, value - Z95 * standard_error, value + Z95 * standard_error)


class CountedMargin:
    """The limit state of a reliability case over standard normals, counting its rows."""

    def __init__(self, problem):
        self.problem, self.n_evaluations = problem, 0

    def __call__(self, normals):
        self.n_evaluations += len(normals)
        return self.problem.score(self.problem.inputs.from_normal(normals))
