"""What engineers read off a run, as JSON fields and as lines of text."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from scipy import sparse

from rarekit._report.content import shortfall_to_show
from rarekit._results.estimate import as_reliability_index, inverse
from rarekit.plots._modes import drivers

_N_SHOWN = 5  # inputs, which fit on a line, and modes
_N_LISTED = 1000  # importances of sparse bits, which may be millions


def findings(estimator: Any, estimate: Any, is_probability: bool) -> tuple[dict, dict[str, str]]:
    """Return the lines and the fields that apply."""
    lines: dict[str, str] = {}
    fields: dict[str, Any] = {}
    if hasattr(estimator, "reason_"):
        lines["choice"] = fields["reason"] = estimator.reason_
    for order in "first", "second":
        if (value := getattr(estimator, f"{order}_order_", None)) is not None:
            lines[f"{order} order"], fields[f"{order}_order"] = f"{value:.4g}", value
    if hasattr(estimator, "mean_time"):
        lines, fields = mean_time_of(estimator, estimate)
    elif is_probability and -math.inf < estimate.log_value < 0:
        fields["reliability_index"] = as_reliability_index(estimate).value
        lines["reliability index"] = f"{fields['reliability_index']:.4g}"
    if not is_probability:
        shortfall_lines, shortfall_fields = shortfall_of(estimator, estimate)
        lines, fields = lines | shortfall_lines, fields | shortfall_fields
    if hasattr(estimator, "importances_"):
        input_lines, input_fields = _inputs_of(estimator)
        lines, fields = lines | input_lines, fields | input_fields
    mode_lines, mode_fields = modes_of(estimator)
    return lines | mode_lines, fields | mode_fields


def _inputs_of(estimator: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """Of sparse bits, list only those that are set, and the most important."""
    shares, is_sparse = estimator.rank_inputs(), sparse.issparse(estimator.samples_)
    lines = {"importance": _first_few(f"{name} {share:.0%}" for name, share in shares.items())}
    listed = itertools.islice(shares.items(), _N_LISTED if is_sparse else None)
    fields: dict[str, Any] = {"importances": dict(listed)}
    if hasattr(estimator, "design_point_"):
        names, point = estimator._column_names, estimator.design_point_
        by_name = _by_name(estimator, point).items()
        fields["design_point"] = {name: value for name, value in by_name if value or not is_sparse}
        if all(mode.reliability_index for mode in getattr(estimator, "modes_", [])[:1]):
            order = (-estimator._column_shares).argsort(kind="stable")
            lines["likeliest point"] = _first_few(f"{names[k]} = {point[k]:.4g}" for k in order)
    return lines, fields


def _first_few(texts: Iterator[str]) -> str:
    shown = list(itertools.islice(texts, _N_SHOWN + 1))
    return ", ".join(shown[:_N_SHOWN] + ["..."] * (len(shown) > _N_SHOWN))


def shortfall_of(estimator: Any, quantile: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """It is left out where it has warnings of its own, as the command was not asked for it."""
    found = hasattr(estimator, "expected_shortfall") and shortfall_to_show(
        estimator, quantile.confidence_level
    )
    if not found or found[1] != estimator.doubts():
        return {}, {}
    numbers = {"": found[0].value, "_low": found[0].low, "_high": found[0].high}
    line = "{} ({} to {})".format(*found[0]._formatted())
    return {"expected shortfall": line}, {f"expected_shortfall{k}": v for k, v in numbers.items()}


def mean_time_of(estimator: Any, rate: Any) -> tuple[dict[str, str], dict[str, Any]]:
    if not hasattr(estimator, "mean_time"):
        return {}, {}
    time = inverse(rate)
    value, low, high = time._formatted()
    fields = {"mean_time": time.value, "mean_time_low": time.low, "mean_time_high": time.high}
    result = estimator.result_
    unit = {"dt": None if result.has_clock else estimator.dt}
    return {"mean time": f"{value} ({low} to {high}), {result._time_unit}"}, fields | unit


def modes_of(estimator: Any) -> tuple[dict[str, str], dict[str, Any]]:
    if not hasattr(estimator, "modes_"):
        return {}, {}
    lines, modes = {}, estimator.modes_
    for number, mode in enumerate(modes[:_N_SHOWN], 1):
        part = "" if mode.name is None else f"{mode.name}, "
        index = f", index {mode.reliability_index:.4g}" * bool(mode.reliability_index)
        where = drivers(mode, estimator._column_names)
        lines[f"mode {number}"] = f"{part}{mode.share:.1%}{index}: {where}"
    if rest := modes[_N_SHOWN:]:
        lines["more modes"] = f"{len(rest):,}, with {sum(mode.share for mode in rest):.1%}"
    normals = getattr(estimator, "_state_names", estimator._column_names)
    listed = [
        {key: value for key, value in vars(mode).items() if key != "pulls"}
        | {"design_point": _by_name(estimator, mode.design_point)}
        | {"alpha": dict(zip(normals, mode.alpha.tolist(), strict=True))}
        for mode in modes
    ]
    return lines, {"modes": listed}


def _by_name(estimator: Any, vector: Any) -> dict[str, Any]:
    return dict(zip(estimator._column_names, vector.tolist(), strict=True))
