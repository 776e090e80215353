"""Text tables as people and spreadsheets write them."""

import contextlib
import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rarekit.reading import read_lines

_DELIMITERS = ";\t, |"
_N_SNIFFED, _MAX_TITLES = 200, 20  # the last lines, which show the delimiter; and the first
_EXPONENT = r"([eEdD][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+){_EXPONENT}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,. '\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
_MISSING = re.compile(
    r"|[-+]?nan|n/?a|n\.a\.|null|none|missing|<na>|[-–—?.]+|#n/a|#nv|#.*[!?]", re.I
)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_TWO_WHOLE = re.compile(rf"[-+]?[0-9]+,(0|[1-9][0-9]*){_EXPONENT}")
_WORDS = re.compile(r"^(?![-+]?inf)[^\W\d]|^\d+([-/.:])\d+\1\d+", re.I)
_SPOILT = re.compile(r"\s[-+]?[0-9]*[.,][0-9]+$")  # a number after a word, which is no header
_SKIPPED = re.compile(r"#(\s|$)|```|\"?sep=.\"?$")


class Row(NamedTuple):
    line: int
    fields: list[str]


@dataclass
class Table:
    path: Path
    names: list[str]  # empty if there is no header
    rows: list[Row]
    width: int

    @property
    def numeric_columns(self) -> list[int]:
        """All but the named ones that hold only words or dates, such as notes."""

        def is_text(column: int) -> bool:
            texts = [
                text for row in self.rows if not _MISSING.fullmatch(text := _field(row, column))
            ]
            return bool(texts) and all(
                _WORDS.search(text) and math.isnan(_number(text)) for text in texts
            )

        return [k for k in range(self.width) if not (self.names and is_text(k))] or [0]

    def numbers(self, columns: Sequence[int], may_lack: Sequence[int] = ()) -> np.ndarray:
        """Return these columns. In those that `may_lack`, a gap is NaN and infinities count."""
        cells = [(row.line, k, _field(row, k)) for row in self.rows for k in columns]
        self._refuse_mixed_marks([(line, text) for line, _, text in cells])
        values = []
        for line, column, text in cells:
            if column in may_lack and (_INFINITE.fullmatch(text) or _MISSING.fullmatch(text)):
                values.append(float(text) if _INFINITE.fullmatch(text) else math.nan)
            elif math.isfinite(value := _number(text)):
                values.append(value)
            else:
                fault = f"holds {text[:40]!r}, which is not a number" if text else "is empty"
                raise ValueError(f"{self.path}, line {line}: column {column + 1} {fault}")
        return np.reshape(values, (len(self.rows), len(columns)))

    def _refuse_mixed_marks(self, cells: list[tuple[int, str]]) -> None:
        """Beside 2,5, the text 1.234 may mean a thousand; so may 1,234 beside 2.5."""
        marks = {_decimal_mark(text) for _, text in cells}
        for line, text in cells if {".", ","} <= marks else []:
            if _NUMBER.fullmatch(text) and _GROUPED.fullmatch(text):
                raise ValueError(
                    f"{self.path}, line {line}: {text!r} is ambiguous, as the file has both points "
                    "and commas in numbers. Save it without thousands separators."
                )


def read_table(path: Path) -> Table:
    """Split a file into its header, if it has one, and the rows under it."""
    numbered = [(k, _plain(line)) for k, line in enumerate(read_lines(path), 1)]
    lines = [(k, line) for k, line in numbered if not _SKIPPED.match(line.strip())]
    filled = [(k, line) for k, line in lines if re.search(r"[^\s,;|\"]", line)]
    delimiter = _delimiter(path, filled)
    rows = [Row(k, _split(line, delimiter)) for k, line in filled]
    start = _first_data(rows)
    if not rows[start:]:
        raise ValueError(f"{path} holds no numbers")
    names, body = rows[start - 1].fields if start else [], rows[start:]
    width = max(len(row.fields) for row in body[:_MAX_TITLES])
    is_title = len(names) == 1 < width or (delimiter == " " and len(names) != width)
    names = [] if is_title else names
    for row in body:
        if len(row.fields) > (len(names) or width):
            raise ValueError(
                f"{path}, line {row.line}: expected {len(names) or width} values, found "
                f"{len(row.fields)}"
            )
    known = dict(filled)
    first = rows[max(start - (width == 1), 0)].line  # in one column, a first value may be missing
    if gaps := [k for k, _ in lines if first < k < body[-1].line and k not in known]:
        more = f" and {len(gaps) - 1:,} more" * (len(gaps) > 1)
        warnings.warn(
            f"{path}: skipped the empty line {gaps[0]}{more}. If it stands for missing values, "
            "the later rows have moved up.",
            stacklevel=2,
        )
    return Table(path, names, body, len(names) or width)


def _plain(line: str) -> str:
    """Unusual spaces, signs and invisible characters become ordinary ones."""
    if not line.isascii():
        line = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", line))
        line = line.replace("−", "-")
    return line.strip(" \r\n\x1a")


def _split(line: str, delimiter: str) -> list[str]:
    fields = [line]
    with contextlib.suppress(csv.Error):  # a field past its limit is no number either
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _unread(lines: list[str], delimiter: str) -> int:
    """Return how many characters lie outside numbers, under this delimiter."""
    fields = [field for line in lines for field in _split(line, delimiter)]
    return sum(len(field) for field in fields if not _NUMBER.fullmatch(field))


def _field(row: Row, column: int) -> str:
    return row.fields[column] if column < len(row.fields) else ""


def _is_name(text: str) -> bool:
    is_value = _MISSING.fullmatch(text) or _INFINITE.fullmatch(text)
    return not is_value and not re.match(r"[-+<>~.,$€£]?\s*[0-9]", text)


def _first_data(rows: list[Row]) -> int:
    """Return the index after the header: the last row of names above any row of numbers."""
    start = 0
    for index, row in enumerate(rows[:_MAX_TITLES]):
        texts = list(filter(None, row.fields))
        if not any(map(_is_name, texts)) and any(map(_NUMBER.fullmatch, texts)):
            break
        if len(rows[-1].fields) == len(texts) == 1 and _SPOILT.search(texts[0]):
            break
        is_title = index == start and len(texts) == 1 and _is_name(texts[0])
        if is_title or all(map(_is_name, texts)):
            start = index + 1
        elif len(row.fields) == len(rows[-1].fields) and 2 * sum(map(_is_name, texts)) < len(texts):
            break
    return start


def _delimiter(path: Path, lines: list[tuple[int, str]]) -> str:
    """Rows like 1,5 are one number or two; only quotes, a delimiter or a header can tell."""
    numeric = [(k, line) for k, line in lines if not re.match(r"[\s\"]*[^\W\d]", line)]
    if not numeric or not all(_TWO_WHOLE.fullmatch(line) for _, line in numeric):
        last = [line for _, line in (numeric or lines)[-_N_SNIFFED:]]
        return min(_DELIMITERS, key=lambda mark: _unread(last, mark))
    if (start := lines.index(numeric[0])) == 0:
        raise ValueError(
            f"{path}, line {lines[0][0]}: {lines[0][1]!r} is ambiguous: one number with a decimal "
            "comma, or two columns. Put a row of names above it, such as x or x,y."
        )
    return "," if len(_split(lines[start - 1][1], ",")) > 1 else ";"


def _decimal_mark(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return "," if "," in text else "." * ("." in text)
    grouped = _GROUPED.fullmatch(text)
    return (grouped[3] or {",": ".", ".": ","}.get(grouped[1], ""))[:1] if grouped else ""


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return math.nan
        text = text.replace(grouped[1], "")
    return float(text.replace(",", ".").lower().replace("d", "e"))
