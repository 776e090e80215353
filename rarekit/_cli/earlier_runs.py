"""The table of earlier evaluations that `--evaluated` names."""

import re
import unicodedata
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from rarekit._exceptions import suggest
from rarekit._reading.headers import counts_rows
from rarekit._reading.values import TRUTHS
from rarekit.reading import TextTable, read_table

_INDEX = re.compile(
    r"|unnamed: 0|#|(run|row|case|sample|index|id|no|nr)[ ._-]?(id|no|number)?\.?", re.I
)


def read_runs(path: Path, names: list[str], is_system: bool) -> tuple[np.ndarray, object]:
    """Return the inputs of earlier evaluations, and their scores or a system's parts."""
    table = read_table(path)
    names = [unicodedata.normalize("NFKC", name) for name in names]  # as the table's text is
    table.names = table.names or _names_in_titles(table, names)
    columns = _input_columns(table, names)
    others = _score_columns(table, columns)
    if not others or (len(others) > 1 and not is_system):
        raise ValueError(
            f"{path} has {len(others)} columns of numbers beside the {len(names)} inputs and any "
            "index. It needs one for the score; among several, name that one score."
        )
    inputs, values = np.hsplit(table.numbers([*columns, *others], may_lack=others), [len(names)])
    if not table.names:
        return inputs, values
    return inputs, dict(zip([table.names[k] for k in others], values.T, strict=True))


def _names_in_titles(table: TextTable, names: list[str]) -> list[str]:
    """Return a header from a comment, as `numpy.savetxt` writes it; else none."""
    wanted = [name.lower() for name in names]
    for title in reversed(table.titles):
        text = title.strip("#% ")
        for words in re.split(r"\s*[,;\t|]\s*", text), re.split(r"[\s,;|]+", text):
            words = [word.strip("\"'") for word in words]
            if len(words) == table.width and set(wanted) & set(map(str.lower, words)):
                return words
    words = re.findall(r"\w+", "\n".join(table.titles).lower())
    if set(wanted) <= set(words) and not all(np.diff([words.index(own) for own in wanted]) >= 0):
        raise ValueError(
            f"{table.path} is ambiguous: it has no header, and its title names the inputs in "
            f"another order than {', '.join(names)}. Put a row of names above the numbers."
        )
    return []


def _input_columns(table: TextTable, names: list[str]) -> list[int]:
    if not table.names:
        if table.width <= len(names) or not counts_rows(table.texts(0)):
            return list(range(len(names)))
        raise ValueError(
            f"{table.path} is ambiguous: it has no header, and its first column counts the rows. "
            "Put a row of names above the numbers."
        )
    columns = [_column(table, name) for name in names]
    for column, n in Counter(columns).most_common(1):
        if n > 1:
            alike = [name for name, own in zip(names, columns, strict=True) if own == column]
            raise ValueError(
                f"{table.path} has the one column {table.names[column]!r} for the inputs {alike}"
            )
    return columns


def _column(table: TextTable, name: str) -> int:
    found = [k for k, label in enumerate(table.names) if label == name]
    found = found or [k for k, label in enumerate(table.names) if label.lower() == name.lower()]
    if len(found) > 1:
        raise ValueError(f"{table.path} has {len(found)} columns named {name!r}")
    if not found:
        hint = suggest(name, table.names) + ". Save it as UTF-8" * (not name.isascii())
        raise ValueError(f"{table.path} has no column {name!r}{hint}")
    return found[0]


def _score_columns(table: TextTable, inputs: list[int]) -> list[int]:
    """Return the column named "score"; else those of numbers, or of truths, but for an index."""
    left, labels = [k for k in range(table.width) if k not in inputs], table.names
    if not labels:
        return left
    if named := [k for k in left if labels[k].lower() == "score"]:
        return named
    left = [k for k in left if not (_INDEX.fullmatch(labels[k]) or counts_rows(table.texts(k)))]
    numeric = set(table.numeric_columns)
    found = [k for k in left if k in numeric]
    found = found or [k for k in left if TRUTHS.keys() & map(str.lower, table.texts(k))]
    if len(found) == 1 < len(left):
        skipped = ", ".join(repr(labels[k]) for k in left if k not in found)
        warnings.warn(
            f"{table.path}: took the column {labels[found[0]]!r} for the score, and not {skipped}. "
            "To choose, name one of them score.",
            stacklevel=3,
        )
    return found
