"""What all splitting estimators share: particles, and a kernel to move them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit.extending import Kernel, TailEstimator, Target, prepared_kernel
from rarekit.validation import check_count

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
            "kernel": prepared_kernel(self.kernel, target),
        }
