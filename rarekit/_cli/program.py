"""An external program as the score, from the options of `rarekit run`."""

import inspect
from pathlib import Path
from typing import Any

from rarekit._cli.options import literal
from rarekit.problems._command import CommandScore
from rarekit.problems._system import System


def program_score(settings: dict[str, Any], former: Any) -> Any:
    """Take its options out of `settings`. Parts form a series, or the problem's own system."""
    names = inspect.signature(CommandScore).parameters
    given = {key: settings.pop(key) for key in names if key in settings}
    if "template" in given:
        given["template"] = Path(given["template"])
    if "files" in given:
        given["files"] = [str(item) for item in _items(given["files"])]
    if "exit_codes" in given:
        given["exit_codes"] = [literal(str(item)) for item in _items(given["exit_codes"])]
    if "templates" in given:
        pairs = _pairs(given["templates"]).items()
        given["templates"] = {name: Path(path) for name, path in pairs}
    if "parts" in settings:
        if "pattern" in given or not all("=" in word for word in settings["parts"]):
            raise ValueError("--parts takes NAME=PATTERN for each part, in place of --pattern")
        given["pattern"] = _pairs(settings.pop("parts"))
    elif (text := given.get("pattern", "")).startswith("{") and isinstance(literal(text), dict):
        given["pattern"] = literal(text)
    score = CommandScore(**given)
    if not isinstance(given.get("pattern"), dict):
        return score
    return System.of(former.k if isinstance(former, System) else 1, [score])


def _items(words: list[str]) -> list[Any]:
    """A word may also be a list, as for other options."""
    values = [word if Path(word).exists() else literal(word) for word in words]
    return [
        item for value in values for item in (value if isinstance(value, list | tuple) else [value])
    ]


def _pairs(words: list[str]) -> dict[str, str]:
    """Read NAME=VALUE, a dict, or a path that goes under its own name."""
    pairs: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if word.startswith("{") and isinstance(found := literal(word), dict):
            pairs |= found
        else:
            pairs |= {name: value} if equals else {Path(word).name: word}
    return pairs
