"""Text tables as people and spreadsheets write them."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rarekit._reading.fields import Lines, TextRow, delimiter_of, split
from rarekit._reading.headers import (
    MAX_TITLES,
    check_first_row,
    first_numbers,
    first_pair,
    has_row_names,
    without_summaries,
)
from rarekit._reading.records import joined
from rarekit._reading.text import MAX_BYTES, read_lines
from rarekit._reading.values import (
    GROUPED,
    INFINITE,
    MISSING,
    NUMBER,
    TRUTHS,
    WHOLE,
    decimal_mark,
    normalised,
    to_number,
)
from rarekit.validation import check_choice

_WORDS = re.compile(r"^(?![-+]?inf)[^\W\d]|^\d+([-/.:])\d+\1\d+", re.I)
_SKIPPED = re.compile(r"#(\s|$)|```|\"?sep=.\"?$")  # a comment, a fence, or a hint for Excel
_COMMENT = re.compile(r'[ "]*#(?!N/A|REF!|NAME\?)')  # a spreadsheet's failed look-up is none
_THOUSAND = 1000

_Path = str | os.PathLike[str]


@dataclass
class TextTable:
    """The header and the rows of a text file, as `read_table` returns them.

    Parameters
    ----------
    path : path
        The file, for error messages.
    names : list of str
        The header of a table of numbers; empty if it has none, and for the other layouts.
    rows : list of TextRow
        The rows of data.
    titles : list of str, optional
        For a table of numbers, the comments and other lines above them that are no header.
    delimiter : str, default=","
        The mark between the fields.

    See Also
    --------
    read_table : Read one from a file.
    """

    path: _Path
    names: list[str]
    rows: list[TextRow]
    titles: list[str] = field(default_factory=list)
    delimiter: str = ","

    @property
    def width(self) -> int:
        """The number of columns, by the header or else by the first rows."""
        return len(self.names) or max(len(row.fields) for row in self.rows[:MAX_TITLES])

    @property
    def numeric_columns(self) -> list[int]:
        """All columns but the named ones that hold only words or dates, such as notes."""

        def is_text(column: int) -> bool:
            texts = [text for text in self.texts(column) if not MISSING.fullmatch(text)]
            return bool(texts) and all(
                _WORDS.search(text) and math.isnan(to_number(text)) for text in texts
            )

        return [k for k in range(self.width) if not (self.names and is_text(k))] or [0]

    def texts(self, column: int) -> list[str]:
        """Return one column as text.

        Parameters
        ----------
        column : int
            The column, from 0.

        Returns
        -------
        list of str
            The field of each row; empty where a row ends before it.
        """
        return [_cell(row, column) for row in self.rows]

    def numbers(self, columns: Sequence[int], may_lack: Sequence[int] = ()) -> np.ndarray:
        """Return some columns as numbers, whose decimal mark may be a point or a comma.

        True and False are 1 and 0.

        Parameters
        ----------
        columns : sequence of int
            The columns, from 0.
        may_lack : sequence of int, default=()
            Those of them in which a missing value is NaN, and an infinite one is allowed.

        Returns
        -------
        ndarray of shape (n_rows, n_columns)
            The values.

        Raises
        ------
        ValueError
            With the line, if a field is no number or is ambiguous.
        """
        cells = [(row.line, k, _cell(row, k)) for row in self.rows for k in columns]
        self._refuse_unclear_marks([(line, text) for line, _, text in cells])
        values = []
        for line, column, text in cells:
            if column in may_lack and (INFINITE.fullmatch(text) or MISSING.fullmatch(text)):
                values.append(float(text) if INFINITE.fullmatch(text) else math.nan)
            elif math.isfinite(value := TRUTHS.get(text.lower(), to_number(text))):
                values.append(value)
            else:
                fault = f"holds {text[:40]!r}, which is not a number" if text else "is empty"
                raise ValueError(f"{self.path}, line {line}: column {column + 1} {fault}")
        return np.reshape(values, (len(self.rows), len(columns)))

    def _refuse_unclear_marks(self, cells: Lines) -> None:
        """The mark in 2,118 or 2.118 may part thousands. Other numbers, or a delimiter, tell."""
        unclear = [
            (k, text) for k, text in cells if GROUPED.fullmatch(text) and NUMBER.fullmatch(text)
        ]
        if not unclear:
            return
        marks = {decimal_mark(text) for _, text in cells}
        proven = {decimal_mark(text) for text in {t for _, t in cells} - {t for _, t in unclear}}
        is_european = self.delimiter == ";" and self.width > 1
        has_whole = any(WHOLE.fullmatch(text) and abs(int(text)) < _THOUSAND for _, text in cells)
        for line, text in unclear:
            is_doubtful = has_whole if is_european else "," in text
            if {".", ","} <= marks or (is_doubtful and decimal_mark(text) not in proven):
                raise ValueError(
                    f"{self.path}, line {line}: {text!r} is ambiguous, as its mark may part "
                    "thousands or decimals. Save the file without thousands separators, and with "
                    "decimal points or another number of decimals."
                )


def read_table(path: _Path, layout: str = "numbers", max_bytes: int = MAX_BYTES) -> TextTable:
    """Read a table, whatever its encoding and delimiter, without its titles and comments.

    Bytes that are not Unicode are read as Windows-1252, with a warning if they look otherwise.

    Parameters
    ----------
    path : path
        A text file, plain or compressed.
    layout : {"numbers", "pairs", "lists"}, default="numbers"
        What a row holds, which decides how the delimiter and the header are found: columns of
        numbers; a label and a number; or any number of words, under no header.
    max_bytes : int, default=32_000_000
        The most text to accept.

    Returns
    -------
    TextTable
        The header and the rows, as text.

    See Also
    --------
    read_lines : The lines of a file in any other format.
    """
    check_choice("layout", layout, ("numbers", "pairs", "lists"))
    everything = _lines_of(path, layout, max_bytes)
    lines = {k: line for k, line in everything if not _is_comment(line, layout)}
    filled = [(k, line) for k, line in lines.items() if re.search(r"[^\s,;|\"]", line)]
    delimiter = delimiter_of(path, filled, layout)
    rows = [
        split(k, " ".join(line.split()) if delimiter == " " else line, delimiter)
        for k, line in filled
    ]
    if layout == "lists":
        return TextTable(path, [], rows, [], delimiter)
    if layout == "pairs":
        rows = without_summaries(path, rows[first_pair(path, rows, delimiter) :])
        return TextTable(path, [], rows, [], delimiter)
    table = _table_of_numbers(path, rows, delimiter, dict(everything))
    _check_shape(table, rows, sorted(lines.keys() - dict(filled).keys()))
    return table


def _lines_of(path: _Path, layout: str, max_bytes: int) -> Lines:
    """Labels stay as they are written."""
    lines = read_lines(path, max_bytes, fallback="cp1252")
    texts = map(normalised, lines) if layout == "numbers" else lines
    return list(joined([(k, line.strip(" \r\n\x1a\ufeff")) for k, line in enumerate(texts, 1)]))


def _is_comment(line: str, layout: str) -> bool:
    return bool(_SKIPPED.match(line.strip()) or (layout == "pairs" and _COMMENT.match(line)))


def _table_of_numbers(
    path: _Path, rows: list[TextRow], delimiter: str, lines: dict[int, str]
) -> TextTable:
    """Part the titles, the header and any row names from the data."""
    start = first_numbers(rows)
    if not (data := without_summaries(path, rows[start:])):
        raise ValueError(f"{path} holds no numbers")
    table, names = TextTable(path, [], data, [], delimiter), rows[start - 1].fields if start else []
    if names and len(names) == table.width - 1:
        is_quoted = all(lines[row.line].startswith('"') for row in rows[start - 1 :])
        is_sure = is_quoted and not lines[data[0].line].endswith('"')
        is_sure |= (
            len(names) > 1 and delimiter != " " and all(len(r.fields) > len(names) for r in data)
        )
        if has_row_names(path, rows[start - 1], data, is_sure):
            table.rows = [row._replace(fields=row.fields[1:] or [""]) for row in data]
    is_title = len(names) == 1 < table.width or (delimiter == " " and len(names) != table.width)
    table.names = [] if is_title else names
    top = rows[start - bool(table.names)].line
    table.titles = [line for k, line in lines.items() if k < top and line]
    if not table.names:
        check_first_row(path, table.rows)
    return table


def _check_shape(table: TextTable, rows: list[TextRow], blanks: list[int]) -> None:
    """`rows` are all that are filled, and `blanks` number the empty lines."""
    path, width = table.path, table.width
    for row in table.rows:
        if len(row.fields) > width:
            raise ValueError(
                f"{path}, line {row.line}: expected {width} values, found {len(row.fields)}"
            )
    first = table.rows[0].line
    if width == 1:  # a first value may be missing
        first = max((row.line for row in rows if row.line < first), default=first)
    if gaps := [k for k in blanks if first < k < table.rows[-1].line]:
        more = f" and {len(gaps) - 1:,} more" * (len(gaps) > 1)
        warnings.warn(
            f"{path}: skipped the empty line {gaps[0]}{more}. If it stands for missing values, "
            "the later rows have moved up.",
            stacklevel=3,
        )


def _cell(row: TextRow, column: int) -> str:
    return normalised(row.fields[column]) if column < len(row.fields) else ""
