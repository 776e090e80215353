"""What estimators that end with a check share: their replicate can go on to a larger size."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, Self, TypedDict, TypeVar

import numpy as np

from rarekit._correction.control_variate import POOL_SIZE, ControlVariate
from rarekit._correction.cutting_planes import CuttingPlanes
from rarekit._evaluation.simulations import MAX_FIXED
from rarekit._results.sizing import size_for_rtol
from rarekit.extending import (
    Mode,
    Outcome,
    Run,
    TailEstimator,
    Target,
    planned_limit,
    require_memory,
)
from rarekit.validation import check_count

LEAST_SAMPLES = 12  # fewer give no interval
MAX_GROWN = 30_000  # evaluations; past them, the draws on the approximation set the error
_LEAST_GROWTH = 1.2  # toward `rtol`, as each step fits the approximation again


def grown_size(n: int, error: float, rtol: float | None) -> int:
    """Return the size to try next for `rtol`. The error of a clean check falls as 1 / n."""
    if rtol is None or not rtol < error < math.inf:
        return n
    return int(min(size_for_rtol(n, error, rtol, power=1, least=_LEAST_GROWTH), max(MAX_GROWN, n)))


@dataclass(kw_only=True)
class CheckedRun(Run):
    """A replicate that builds an approximation, and then corrects it as a control variate."""

    rng: np.random.Generator
    n_samples: int
    n_spent: int = 0  # evaluations
    check: ControlVariate | None = None  # None until the approximation is built
    modes: list[Mode] | None = None
    cuts: CuttingPlanes | None = None  # if the event has looked small and bounded

    @property
    def enclosure(self) -> CuttingPlanes | None:
        """The cutting planes, if their polytope is the approximation."""
        return self.cuts if self.cuts and self.cuts.encloses else None

    @abstractmethod
    def extended(self, fresh: Self) -> Self:
        """Return a copy of this finished replicate that goes on to the size of a fresh one."""

    def log_weight(self) -> float:
        return -math.inf  # it weighs its own failures


_Run = TypeVar("_Run", bound=CheckedRun)


class CheckedExtras(TypedDict, Generic[_Run]):
    """The extras of an outcome: the replicate itself, so that it can be extended."""

    run: _Run


@dataclass(kw_only=True, eq=False, repr=False)
class CheckedEstimator(TailEstimator):
    """The base of estimators whose replicate is a `CheckedRun`.

    For `rtol`, or for a larger `n_samples` after a checkpoint, it extends its one replicate, which
    gains more than further replicates would.
    """

    n_samples: int = 100
    scout: bool = True

    def new_run(self, target: Target, rng: np.random.Generator) -> Any:
        if target.has_traces:
            raise ValueError(
                f"{type(self).__name__} needs a simulator that makes the same draws in every call, "
                f"at most {MAX_FIXED} and none a seed, unlike {target.problem!r}; use AutoEstimator"
            )
        if not target.is_normal:
            raise ValueError(
                f"{type(self).__name__} needs inputs that map to standard normals, which "
                f"{target.problem!r} does not have; use AutoEstimator"
            )
        n_rows, remedy = self._n_held(target), "Use AdaptiveSplitting(n_particles={n})"
        require_memory(f"{type(self).__name__} with draws", n_rows, target.particle_bytes, remedy)
        return self._run_of(self._n_planned, target, rng)

    @property
    def growing_parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        """The parameters that may be raised after a checkpoint."""
        return ("n_samples",) if self.n_replicates == 1 else ()

    def continued_run(
        self, outcomes: list[Outcome[CheckedExtras]], target: Target
    ) -> CheckedRun | None:
        run, n = outcomes[0].extras["run"], self._n_planned
        if len(outcomes) > 1 or outcomes[0].status != "ok":
            return None
        if n <= run.n_samples:
            n = grown_size(run.n_samples, outcomes[0].error(target), self.rtol)
            n = int(min(n, planned_limit(self)))
        return run.extended(self._run_of(n, target, run.rng)) if n > run.n_samples else None

    @property
    def _n_planned(self) -> int:
        n = check_count("n_samples", self.n_samples, LEAST_SAMPLES)
        return int(min(n, max(planned_limit(self), LEAST_SAMPLES)))

    def _n_held(self, target: Target) -> int:
        """Return about how many states a replicate holds at once."""
        return max(POOL_SIZE, target.problem.inputs.dim)

    def _run_of(self, n_samples: int, target: Target, rng: np.random.Generator) -> CheckedRun:
        raise NotImplementedError
