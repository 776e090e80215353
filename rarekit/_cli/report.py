"""What the commands print."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rarekit._results.estimate import Estimate
from rarekit.plots._overview import save_overview


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gets each warning once, and keep standard output for the result."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
        warnings.simplefilter("default")
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            yield messages
        finally:
            messages += dict.fromkeys(str(warning.message) for warning in caught)
            for message in messages:
                print("rarekit: warning:", message, file=sys.stderr)


def estimate_lines(label: str, estimate: Estimate, numbers: tuple[str, ...] = ()) -> dict[str, str]:
    value, low, high = numbers or estimate._formatted()
    error = estimate.relative_error
    failed = f", of which {estimate.n_failures:,} failed" if estimate.n_failures else ""
    return {
        label: value,
        f"{100 * estimate.confidence_level:g}% interval": f"{low} to {high}",
        "relative error": f"{100 * error:.3g}%" if math.isfinite(error) else "unknown",
        "evaluations": f"{estimate.n_evaluations:,}" + failed,
        "status": estimate.status,
    }


def draw(estimator: Any, arguments: Any) -> None:
    if arguments.plot is not None:
        save_overview(estimator, arguments.plot)


def print_lines(lines: dict[str, Any]) -> None:
    width = max(map(len, lines))
    for label, text in lines.items():
        print(f"{label:<{width}}  {text}")


def print_json(fields: dict[str, Any]) -> None:
    """Print strict JSON, in which infinities and NaN are null."""
    finite = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in fields.items()
    }
    print(json.dumps(finite, indent=2))
