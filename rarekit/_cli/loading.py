"""Find the problem that a command names."""

import copy
import inspect
import runpy
import sys
from pathlib import Path
from typing import Any

from rarekit._cli.arrays import ARRAY_SUFFIXES, read_array
from rarekit._cli.program import program_score
from rarekit._exceptions import suggest
from rarekit._registry import factory_of
from rarekit.problems._goal import Goal
from rarekit.problems._problem import ON_ERROR, BaseProblem, Problem
from rarekit.problems._simulation import SimulationProblem
from rarekit.validation import check_choice

_SIMULATOR_HINT = ". If it is a simulator, name a SimulationProblem of it instead."


def load_problem(source: str, settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """Build the problem, taking its own out of `settings`; also return their possible names."""
    path, _, name = source.rpartition(":")
    if source.endswith(".py"):
        raise ValueError(f"name the problem in the file, as in {source}:problem")
    found = _from_file(Path(path), name) if path.endswith(".py") else factory_of("problems", source)
    names = []
    if callable(found):
        parameters = inspect.signature(found).parameters.values()
        names = [parameter.name for parameter in parameters]
        given = {key: settings.pop(key) for key in names if key in settings}
        for parameter in parameters:
            is_named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if is_named and parameter.default is parameter.empty and parameter.name not in given:
                hint = _SIMULATOR_HINT * (parameter.name in ("rng", "seed", "random_state"))
                raise ValueError(f"{source} needs --{parameter.name.replace('_', '-')}{hint}")
        found = found(**{key: _with_array(value) for key, value in given.items()})
    if isinstance(found, BaseProblem) and settings.keys() & {"threshold", "probability"}:
        asked = settings.pop("threshold", None), settings.pop("probability", None)
        goal, found = Goal.checked(found.event, *asked), copy.copy(found)
        found.threshold, found.probability, found.reference = goal.threshold, goal.probability, None
    if isinstance(found, Problem) and settings.keys() & {"command", "on_error"}:
        found = _with_scoring(found, settings)
    if isinstance(found, SimulationProblem) and "on_error" in settings:
        found = copy.copy(found)
        found.on_error = check_choice("on_error", settings.pop("on_error"), ON_ERROR)
    return found, names


def _with_scoring(problem: Problem, settings: dict[str, Any]) -> Problem:
    score, gradient, reference = problem.score, problem.gradient, problem.reference
    if "command" in settings:
        score, gradient, reference = program_score(settings, problem.score), None, None
    options = {key: getattr(problem, key) for key in ("probability", "event", "vectorized", "name")}
    options |= {"on_error": settings.pop("on_error", problem.on_error), "reference": reference}
    return Problem(problem.inputs, score, problem.threshold, gradient=gradient, **options)


def _with_array(value: Any) -> Any:
    is_file = isinstance(value, str) and value.lower().endswith(ARRAY_SUFFIXES)
    return read_array(Path(value)) if is_file else value


def _from_file(path: Path, name: str) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"no such file: {path}")
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs the file
    try:
        namespace = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} failed with {type(error).__name__}: {error}") from error
    if name not in namespace:
        raise ValueError(f"{path} defines no {name!r}{suggest(name, namespace)}")
    return namespace[name]
