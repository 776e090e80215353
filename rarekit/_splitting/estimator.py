"""What all splitting estimators share: particles, and a kernel to move them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._distributions.bernoulli import Bernoulli
from rarekit._splitting.guided import GuidedRun
from rarekit._splitting.population import SplittingRun
from rarekit._splitting.systems import SystemRun
from rarekit.extending import (
    Kernel,
    Outcome,
    PathTarget,
    Result,
    Run,
    TailEstimator,
    Target,
    prepared_kernel,
    require_memory,
    scout_after,
)
from rarekit.validation import check_count, check_flag

_DOCS = {
    "{splitting}": """kernel : Kernel or str, default="auto"
        The Markov move: an instance, a registered name, or "auto" for the best one for the inputs.
    n_steps : int, optional
        Moves that make one new particle. By default the kernel decides.
    patience : int, default=500_000
        Draws in a row on one value of the score, after which the event is "not-reached".
    scout : bool, default=True
        Whether to put a system's parts on one scale, and to search for failure modes that the
        particles missed. False is the papers' algorithm alone.""",
    "{splitting_attributes}": """{samples_}
    {durations_}
    {paths_}
    {input_names_}
    {modes_}
    {design_point_}
    {importances_}
    {levels_}
    {diagnostics_}
    {n_evaluations_}
    {n_failures_}""",
}


@dataclass(kw_only=True, eq=False, repr=False)
class SplittingEstimator(TailEstimator):
    """The base of multilevel splitting estimators, which move a population through levels."""

    n_particles: int = 1000
    kernel: Kernel | str = "auto"
    n_steps: int | None = None
    patience: int = 500_000
    scout: bool = True

    _keeps_ties = False  # whether it reports the score's atoms

    def __init_subclass__(cls, **options: Any) -> None:
        for placeholder, text in _DOCS.items():
            cls.__doc__ = cls.__doc__ and cls.__doc__.replace(placeholder, text)
        super().__init_subclass__(**options)

    def new_run(self, target: Target, rng: np.random.Generator) -> Run:
        if isinstance(target, PathTarget) and target.is_guided:
            return GuidedRun(climb=self.new_climb(target.climbing(), rng))
        climb = self.new_climb(target, rng)
        if self.scout and target.is_system and self._may_rescale(target):
            return SystemRun(climb=climb, keeps_ties=self._keeps_ties)
        return climb

    def new_climb(self, target: Target, rng: np.random.Generator) -> SplittingRun:
        """Set up the splitting algorithm alone, which takes the target's score as it is.

        Parameters
        ----------
        target : Target
            The problem.
        rng : Generator
            The replicate's random numbers.

        Returns
        -------
        Run
            A replicate that has evaluated nothing yet.
        """
        raise NotImplementedError

    def review(
        self, outcomes: list[Outcome], result: Result, target: Target, rng: np.random.Generator
    ) -> None:
        if self.scout:
            scout_after(outcomes, result, target, rng)

    def _may_rescale(self, target: Target) -> bool:
        return target.is_normal or target.has_traces or isinstance(target.problem.inputs, Bernoulli)

    def _run_settings(self, target: Target, rng: np.random.Generator) -> dict[str, Any]:
        check_flag("scout", self.scout)
        n_particles = check_count("n_particles", self.n_particles, 2)
        require_memory("n_particles", n_particles, target.particle_bytes)
        return {
            "rng": rng,
            "n_particles": n_particles,
            "n_steps": None if self.n_steps is None else check_count("n_steps", self.n_steps),
            "patience": check_count("patience", self.patience),
            "kernel": prepared_kernel(self.kernel, target),
        }
