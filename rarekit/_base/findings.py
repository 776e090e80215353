"""The fitted attributes that every estimator of a tail has."""

from dataclasses import replace
from typing import Any

import numpy as np

from rarekit._base.places import by_place, most_traces, of_traces
from rarekit._base.run import Outcome
from rarekit._distributions.bernoulli import Bernoulli
from rarekit._distributions.bit_lists import as_dense, is_listed
from rarekit._distributions.inputs import KnownInputs, NormalInputs
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.scoring import rows_per_call
from rarekit._evaluation.simulations import Simulation
from rarekit._evaluation.target import PathTarget, Target
from rarekit._fitting import Deferred
from rarekit._numerics import TINY
from rarekit._results.event import Event
from rarekit._results.mode import Mode
from rarekit._results.result import Result

_LEAST_INDEX = 0.1  # at which a mode's direction is mapped to the inputs, as the origin has none


def findings(outcomes: list[Outcome], result: Result, target: Target) -> dict[str, Any]:
    goal, first, level = result.goal, outcomes[0], result.goal_level
    if goal.threshold is None:
        level = goal.level_of(goal.sign * level)
    samples = Particles.join([outcome.samples for outcome in outcomes])
    rows = _thinned(np.flatnonzero(samples.scores > level), samples.states, target)
    samples, families = samples.take(rows), _families(outcomes)[rows]
    states, inputs = samples.states, getattr(target.problem, "inputs", None)
    variance = (
        result.at(result.goal_level).variance if goal.threshold is None and len(samples) else 0.0
    )
    event = Event(samples.scores, families, variance)
    fitted: dict[str, Any]
    fitted = {"levels_": first.levels, "diagnostics_": first.diagnostics, "_level_samples": None}
    fitted |= {"_event": event, "_derivatives": None, "_distributions": None}
    if isinstance(inputs, KnownInputs):
        fitted["_distributions"] = Deferred(lambda: (inputs._described(), inputs._dependence()))
        fitted["_state_names"] = inputs._state_names
    if isinstance(inputs, KnownInputs) and len(samples) and not is_listed(states):
        fitted["_derivatives"] = Deferred(lambda: event.derivatives(inputs._scores(states)))
    if isinstance(target, PathTarget):
        return fitted | _of_paths(states, level, target)
    if target.has_traces:
        return fitted | of_traces(states)
    if first.level_samples and (np.ndim(states) == 2 or isinstance(inputs, Bernoulli)):
        seen = Particles.join(first.level_samples)
        seen = seen.take(_thinned(np.arange(len(seen)), seen.states, target))
        fitted["_level_samples"] = target.to_user(seen.states), goal.to_user(seen.scores)
    fitted |= {"samples_": target.to_user(states)} | _of_inputs(target.problem.inputs, states)
    if first.typical is not None and len(first.typical) > len(states) > 1:
        fitted["importances_"] = _of_inputs(target.problem.inputs, first.typical)["importances_"]
    if first.modes is not None:
        fitted["modes_"] = _with_pulls(first.modes, inputs)
    if first.modes:
        fitted["design_point_"] = first.modes[0].design_point
    return by_place(fitted, target.problem) if isinstance(target.problem, Simulation) else fitted


def _thinned(rows: np.ndarray, states: Any, target: Target) -> np.ndarray:
    """Keep fewer bit strings or traces, evenly spaced, if the user's array would be large."""
    is_bits = isinstance(getattr(target.problem, "inputs", None), Bernoulli)
    n = rows_per_call(target.problem) if is_bits else len(rows)
    n = most_traces(states) if target.has_traces else n
    return rows if len(rows) <= n else rows[np.arange(int(n)) * len(rows) // int(n)]


def _families(outcomes: list[Outcome]) -> np.ndarray:
    """Label the samples of all replicates, so that correlated ones share a label."""
    parts, n_before = [], 0
    for outcome in outcomes:
        states, own = outcome.samples.states, outcome.families
        if (
            own is None
            and isinstance(states, np.ndarray)
            and states.dtype.kind == "f"
            and len(states)
        ):
            own = np.cumsum(
                np.r_[0, (states[1:] != states[:-1]).reshape(-1, states[0].size).any(axis=1)]
            )
        own = np.arange(len(states)) if own is None else np.unique(own, return_inverse=True)[1]
        parts.append((own + n_before).astype(np.int32))
        n_before += int(own.max(initial=-1)) + 1
    return np.concatenate(parts)


def _with_pulls(modes: list[Mode], inputs: Any) -> list[Mode]:
    """Give each mode its direction in the inputs' own normals, which a correlation changes."""
    if not modes or not isinstance(inputs, NormalInputs):
        return modes
    points = np.array([mode.alpha * max(mode.reliability_index, _LEAST_INDEX) for mode in modes])
    pulls = np.nan_to_num(inputs._marginal_normals(points))
    pulls /= np.linalg.norm(pulls, axis=1, keepdims=True) + TINY
    return [replace(mode, pulls=own) for mode, own in zip(modes, pulls, strict=True)]


def _of_paths(paths: Any, level: float, target: Target) -> dict[str, Any]:
    entries = paths.first_above(np.full(len(paths), level))
    fitted = {"samples_": target.to_user(paths.states[entries])}
    fitted["durations_"] = np.abs(paths.times[entries])
    if target.problem.keep_paths:
        spans, is_new = map(slice, paths.offsets[:-1], entries + 1), ~np.signbit(paths.times)
        fitted["paths_"] = [target.to_user(paths.states[span][is_new[span]]) for span in spans]
    return fitted


def _of_inputs(inputs: Any, states: np.ndarray) -> dict[str, Any]:
    """Return what the samples in the event say about the inputs."""
    if not isinstance(inputs, KnownInputs):
        return {}
    fitted: dict[str, Any] = {"input_names_": inputs.names}
    if len(states) < 2:
        return fitted
    if isinstance(inputs, NormalInputs):
        normals = inputs._marginal_normals(states)
        mean, variance = normals.mean(axis=0), np.maximum(normals.var(axis=0), TINY)
        divergences = np.nan_to_num(mean**2 + variance - 1 - np.log(variance)) / 2
        likeliest = int(np.einsum("ij,ij->i", states, states).argmin())
    else:
        assert isinstance(inputs, Bernoulli)
        divergences, likeliest = inputs._divergences(states)
    fitted["design_point_"] = as_dense(inputs._to_user(states[likeliest : likeliest + 1]))[0]
    fitted["importances_"] = divergences / max(divergences.sum(), TINY)
    return fitted
