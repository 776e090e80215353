"""What a report says, as plain text in tables."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone

from rarekit._fitting import settled
from rarekit._results.estimate import Estimate, as_reliability_index, inverse

_MAX_INPUTS, _MAX_MODES = 40, 5  # that a page shows; the most important ones
_DRAWS_NOTE = "Each value is the standard normal whose quantile the draw is."
_STATUSES = {
    "not-reached": "The event was not reached, so only the upper limit is known.",
    "extinct": "The particles died out on the way to the event.",
    "budget": "The fit was stopped before its end.",
}
_OF_THE_MACHINE = {"executor": None, "checkpoint": None, "n_jobs": None, "verbose": False}
_NUDGE = 0.1  # of a standard deviation: a change over which the derivative holds
_LARGEST_CHANGE = 3  # in log p; a larger one is no longer linear, and is not shown
_NONE = "–"


@dataclass
class Section:
    """A titled table with notes under it."""

    title: str
    rows: list[list[str]] = field(default_factory=list)  # the first is the header, if `n_texts`
    notes: list[str] = field(default_factory=list)
    n_texts: int = 0  # columns of words, before those of numbers


@dataclass
class Content:
    """Everything that a report says, before it is laid out as text or HTML."""

    title: str
    question: str
    value: str
    interval: str
    facts: list[tuple[str, str]]
    warnings: list[str]
    sections: list[Section]
    origin: Section


def content_of(estimator: Any, confidence_level: float) -> Content:
    result, origin = estimator._result, vars(estimator).get("_origin")
    goal, (estimate, warnings) = result.goal, result.estimate(result.goal, confidence_level)
    kind = "Probability of the event" if goal.probability is None else "Extreme quantile"
    value, low, high = estimate._formatted()
    facts = _facts(estimator, estimate)
    if shortfall := shortfall_to_show(estimator, confidence_level):
        value_and_limits = "{} ({} to {})".format(*shortfall[0]._formatted())
        facts.insert(0, ("Expected shortfall", value_and_limits))
        warnings = shortfall[1]  # which begin with the quantile's
    n_inputs = len(getattr(estimator, "input_names_", ()))
    order = _most_important(getattr(estimator, "importances_", np.zeros(n_inputs)))
    sections = (
        _inputs(estimator, order),
        _modes(estimator),
        _sensitivities(estimator, order, confidence_level),
    )
    return Content(
        (origin and origin[0]) or ("Rate of the event" if result.dt else kind),
        goal.question(bool(result.dt)),
        value,
        f"{100 * confidence_level:g}% interval {low} to {high}",
        facts,
        [*filter(None, [_STATUSES.get(estimate.status)]), *warnings],
        [section for section in sections if section],
        _origin(estimator, origin),
    )


def shortfall_to_show(estimator: Any, confidence_level: float) -> tuple[Estimate, list[str]] | None:
    """Return it with its warnings, after a fit that reached a quantile."""
    result = estimator._result
    if result.goal.probability is None or "_event" not in vars(estimator):
        return None
    return estimator._shortfall(None, confidence_level) if result.goal_level < math.inf else None


def _facts(estimator: Any, estimate: Estimate) -> list[tuple[str, str]]:
    result, event, facts = estimator._result, vars(estimator).get("_event"), []
    if result.dt:
        value, low, high = inverse(estimate)._formatted()
        facts.append(("Mean time", f"{value} ({low} to {high}), {result._time_unit}"))
    elif result.goal.probability is None and -math.inf < estimate.log_value < 0:
        index = as_reliability_index(estimate)
        facts.append(
            ("Reliability index", f"{index.value:.3f} ({index.low:.3f} to {index.high:.3f})")
        )
    if math.isfinite(estimate.relative_error):
        facts.append(
            (
                "Relative error",
                f"{100 * estimate.relative_error:.2g}%"
                if estimate.relative_error < 1
                else f"{estimate.relative_error:.0%}",
            )
        )
    if event is not None and len(event.scores) > 1:
        mean = event.mean_of(result.goal.sign * event.scores)
        if math.isfinite(mean.error):
            facts.append(
                (
                    "Mean score in the event",
                    _with_error(mean.estimate(result, estimate.confidence_level)),
                )
            )
    for order in "first", "second":
        if hasattr(estimator, name := f"{order}_order_"):
            facts.append((f"{order.title()} order", f"{getattr(estimator, name):.4g}"))
    failed = f", {estimate.n_failures:,} failed" if estimate.n_failures else ""
    return [
        *facts,
        ("Evaluations", f"{estimate.n_evaluations:,}{failed}"),
        ("Status", estimate.status),
    ]


def _most_important(shares: np.ndarray) -> list[int]:
    """Return the columns to show, in their own order."""
    return sorted(np.argsort(-shares, kind="stable")[:_MAX_INPUTS].tolist())


def _inputs(estimator: Any, order: list[int]) -> Section | None:
    if not order:
        return None
    names, shares = estimator.input_names_, getattr(estimator, "importances_", None)
    unknown = (
        {k: (names[k], "", math.nan, math.nan) for k in order},
        "This result holds no distributions.",
    )
    distributions, dependence = settled(vars(estimator).get("_distributions")) or unknown
    section = Section(
        "Inputs", [["Input", "Distribution", "Mean", "Std. dev.", "Importance"]], [dependence], 2
    )
    for k in order:
        name, words, mean, std = distributions[k]
        share = _NONE if shares is None or std == 0 else f"{shares[k]:.0%}"
        section.rows.append([name, words, _number(mean), _number(std), share])
    if len(order) < len(names):
        section.notes.append(f"These are the {len(order)} most important of {len(names):,} inputs.")
    if shares is not None:
        section.notes.append(
            "Importance is an input's share of how far the event moves the distributions."
        )
    return section


def _modes(estimator: Any) -> Section | None:
    if not hasattr(estimator, "design_point_"):
        return None
    columns, order = estimator._column_names, _most_important(estimator._column_shares)
    notes = [_DRAWS_NOTE] * ("_draw_names" in vars(estimator))
    if not (modes := getattr(estimator, "modes_", None)):
        rows = [[columns[k], _number(estimator.design_point_[k])] for k in order]
        return Section("Likeliest sample in the event", [["Input", "Value"], *rows], notes, 1)
    shown, rest = modes[:_MAX_MODES], modes[_MAX_MODES:]
    rows = [
        ["", *(mode.name or f"Mode {k}" for k, mode in enumerate(shown, 1))],
        ["Share of the probability", *(f"{mode.share:.1%}" for mode in shown)],
    ]
    has_point = [mode.reliability_index > 0 for mode in shown]
    if any(has_point):
        numbers = {"Reliability index": [f"{mode.reliability_index:.3f}" for mode in shown]}
        points = [[_number(mode.design_point[k]) for mode in shown] for k in order]
        names = (columns[k] for k in order)
        for name, cells in [*numbers.items(), *zip(names, points, strict=True)]:
            rows.append([name, *np.where(has_point, cells, _NONE).tolist()])
        notes.append("A column gives a mode's design point: its likeliest inputs.")
    if not all(has_point):
        notes.append("A mode that reaches the medians, as a cone does, has no design point.")
    if rest:
        notes.append(f"{len(rest):,} more modes hold {sum(mode.share for mode in rest):.1%}.")
    return Section("Failure modes", rows, notes, 1)


def _sensitivities(estimator: Any, order: list[int], confidence_level: float) -> Section | None:
    if vars(estimator).get("_derivatives") is None:
        return None
    found, reasons = estimator._sensitivities(confidence_level)
    distributions, names = settled(estimator._distributions)[0], estimator.input_names_
    rows = [["Input", "∂ ln p / ∂ mean", "∂ ln p / ∂ std", "Effect on p"]]
    for k in order:
        by_mean, by_std = found[names[k]].values()
        if not math.isnan(by_mean.value):
            change = _NUDGE * by_mean.value * distributions[k][3]
            effect = f"{math.expm1(change):+.0%}" if abs(change) < _LARGEST_CHANGE else _NONE
            rows.append([names[k], _with_error(by_mean), _with_error(by_std), effect])
    notes = [
        "The derivatives are as one distribution is shifted, or stretched about its mean; ± gives "
        f"a {100 * confidence_level:g}% interval. The effect is that of raising the mean by "
        f"{_NUDGE:g} standard deviations."
    ] * (len(rows) > 1)
    for reason in dict.fromkeys(reasons.values()):
        own = [name for name, why in reasons.items() if why == reason]
        listed = (
            "these inputs"
            if len(own) == len(names) > 1
            else ", ".join(own[:_MAX_MODES]) + " and others" * (len(own) > _MAX_MODES)
        )
        notes.append(f"The samples can't give a derivative for {listed}, as {reason}.")
    return Section("Sensitivities", rows * (len(rows) > 1), notes, 1)


def _origin(estimator: Any, origin: tuple[Any, int, str] | None) -> Section:
    settings = _OF_THE_MACHINE | ({"random_state": origin[1]} if origin else {})
    call = " ".join(clone(estimator).set_params(**settings).__repr__(N_CHAR_MAX=5000).split())
    section = Section("To reproduce it", [["Estimator", call]])
    if origin:
        section.rows += [["Seed", str(origin[1])], ["Version", f"rarekit {origin[2]}"]]
    if hasattr(estimator, "reason_"):
        section.rows.append(["Its choice", estimator.reason_])
    if estimator.max_time is not None:
        section.notes.append("Under max_time, the result may also depend on the machine's speed.")
    return section


def _number(value: float) -> str:
    return _NONE if math.isnan(value) else f"{value:.4g}"


def _with_error(estimate: Estimate) -> str:
    """Give the value to the second digit of its half-width."""
    half = (estimate.high - estimate.low) / 2
    if not 0 < half < math.inf:
        return _number(estimate.value)
    places = 1 - math.floor(math.log10(half))
    if -3 < places < 7:
        value, half = round(estimate.value, places) + 0.0, round(half, places)
        return f"{value:.{max(places, 0)}f} ± {half:.{max(places, 0)}f}"
    digits = max(math.floor(math.log10(abs(estimate.value) / half + 1e-9)), -1) + 2
    return f"{estimate.value:.{digits}g} ± {half:.2g}"
