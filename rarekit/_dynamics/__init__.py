"""Simulation of paths: one loop for each way to give the dynamics."""

from rarekit._dynamics.base import Dynamics
from rarekit._dynamics.objects import ObjectDynamics
from rarekit._dynamics.vectorised import VectorisedDynamics
from rarekit.problems._path import PathProblem


def dynamics_of(problem: PathProblem) -> Dynamics:
    if problem.vectorized:
        return VectorisedDynamics(problem)
    functions = [problem.step, problem.score, problem.stop or problem.score]
    if all(hasattr(function, "py_func") for function in functions):
        from rarekit._dynamics.compiled import CompiledDynamics

        if (compiled := CompiledDynamics.if_possible(problem)) is not None:
            return compiled
    return ObjectDynamics(problem)
