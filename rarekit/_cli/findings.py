"""What engineers read off a run, as JSON fields and as lines of text."""

import itertools
import math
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
        point, shares = _by_name(estimator, estimator.design_point_), estimator.rank_inputs()
        fields |= _listed(point, shares, sparse.issparse(estimator.samples_))
        names, more = list(shares)[:_N_SHOWN], ", ..." * (len(shares) > _N_SHOWN)
        lines["importance"] = ", ".join(f"{name} {shares[name]:.0%}" for name in names) + more
        if all(mode.reliability_index for mode in getattr(estimator, "modes_", [])[:1]):
            values = (f"{name} = {point[name]:.4g}" for name in names)
            lines["likeliest point"] = ", ".join(values) + more
    mode_lines, mode_fields = modes_of(estimator)
    return lines | mode_lines, fields | mode_fields


def _listed(point: dict[str, Any], shares: dict[str, float], is_sparse: bool) -> dict[str, Any]:
    """Of sparse bits, list only those that are set, and the most important."""
    if is_sparse:
        point = {name: value for name, value in point.items() if value}
        shares = dict(itertools.islice(shares.items(), _N_LISTED))
    return {"design_point": point, "importances": shares}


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
    return {"mean time": f"{value} ({low} to {high}), with dt = {estimator.dt:g}"}, fields | {
        "dt": estimator.dt
    }


def modes_of(estimator: Any) -> tuple[dict[str, str], dict[str, Any]]:
    if not hasattr(estimator, "modes_"):
        return {}, {}
    lines, modes = {}, estimator.modes_
    for number, mode in enumerate(modes[:_N_SHOWN], 1):
        part = "" if mode.name is None else f"{mode.name}, "
        index = f", index {mode.reliability_index:.4g}" * bool(mode.reliability_index)
        where = drivers(mode, estimator.input_names_)
        lines[f"mode {number}"] = f"{part}{mode.share:.1%}{index}: {where}"
    if rest := modes[_N_SHOWN:]:
        lines["more modes"] = f"{len(rest):,}, with {sum(mode.share for mode in rest):.1%}"
    normals = getattr(estimator, "_state_names", estimator.input_names_)
    listed = [
        {key: value for key, value in vars(mode).items() if key != "pulls"}
        | {"design_point": _by_name(estimator, mode.design_point)}
        | {"alpha": dict(zip(normals, mode.alpha.tolist(), strict=True))}
        for mode in modes
    ]
    return lines, {"modes": listed}


def _by_name(estimator: Any, vector: Any) -> dict[str, Any]:
    return dict(zip(estimator.input_names_, vector.tolist(), strict=True))
