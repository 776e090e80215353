"""What all splitting estimators share: particles, and a kernel to move them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from rarekit._registry import get_kernel
from rarekit._sampling.path_target import PathTarget
from rarekit._sampling.target import Target
from rarekit._validation import check_count
from rarekit.estimators._base import TailEstimator
from rarekit.kernels._base import Kernel
from rarekit.kernels._branching import PathBranching
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs, compiled_sweep
from rarekit.kernels._fitted_mixture import FittedMixture
from rarekit.problems._inputs import Bernoulli

_SPLITTING_DOC = """kernel : Kernel or str, default="auto"
        An instance, a registered name, or "auto" for the best one for the inputs.
    patience : int, default=500_000
        Draws in a row on one value of the score, after which the event is "not-reached".
    {shared}"""


@dataclass(kw_only=True, eq=False, repr=False)
class SplittingEstimator(TailEstimator):
    """The base of estimators that move a population through levels."""

    n_particles: int = 1000
    kernel: Kernel | str = "auto"
    n_steps: int | None = None
    patience: int = 500_000

    def __init_subclass__(cls, **options: Any) -> None:
        cls.__doc__ = cls.__doc__ and cls.__doc__.replace("{splitting}", _SPLITTING_DOC)
        super().__init_subclass__(**options)

    def _run_settings(self, target: Target, rng: np.random.Generator) -> dict[str, Any]:
        return {
            "rng": rng,
            "n_particles": check_count("n_particles", self.n_particles, 2),
            "n_steps": None if self.n_steps is None else check_count("n_steps", self.n_steps),
            "patience": check_count("patience", self.patience),
            "kernel": self._new_kernel(target),
        }

    def _new_kernel(self, target: Target) -> Kernel:
        return working_kernel(self.kernel, target)


def working_kernel(kernel: Kernel | str, target: Target) -> Kernel:
    """Return a prepared copy of the kernel, which a run is free to tune."""
    if isinstance(kernel, str):
        kernel = _automatic_kernel(target) if kernel == "auto" else get_kernel(kernel)
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a Kernel instance, a name or 'auto', got {kernel!r}")
    if isinstance(target, PathTarget) and type(kernel).move is Kernel.move:
        raise ValueError(f"kernel={kernel!r} does not apply to paths; use PathBranching")
    working = clone(kernel)
    working.prepare(target)
    return working


def _automatic_kernel(target: Target) -> Kernel:
    if isinstance(target, PathTarget):
        return PathBranching()
    if target.is_normal:
        return FittedMixture()
    if isinstance(target.problem.inputs, Bernoulli):
        return Gibbs() if compiled_sweep(target) else CoordinateRefresh()
    raise ValueError(
        f"kernel='auto' knows no move for the inputs {target.problem.inputs!r}. Pass a kernel, "
        "such as MetropolisHastings(log_density=...)."
    )
