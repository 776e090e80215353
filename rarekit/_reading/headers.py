"""Where a table's titles and header end, and its data begin and end."""

import itertools
import re
import warnings
from typing import Any

from rarekit._reading.fields import TextRow
from rarekit._reading.values import INFINITE, MISSING, NUMBER, TRUTHS, WHOLE, normalised

MAX_TITLES = 20  # lines above the data of a table of numbers
_MAX_PAIR_TITLES = 5  # fewer above pairs, whose faulty rows look like titles
_SPOILT = re.compile(r"\s[-+]?[0-9]*[.,][0-9]+$")  # a number after a word, which is no header
_LIKE_A_VALUE = re.compile(r"^#|^\W*(\d|inf(inity)?$)|^err(or)?\b|\s\d+[.,]\d+$", re.I)
_LIKE_A_SAMPLE = re.compile(r"\d+(?![\d.,])\w*[^\W\d_]{2}[\w .-]*")  # as 24h_vs_0h
_LABEL_WORDS = (  # without "key", "row" and "set", which are genes
    "ensembl|entrez|external|feature|gene|hgnc|id|identifier|index|item|label|locus|name|probe"
    "|probe.?set|protein|symbol|transcript"
)
_LABEL_HEADER = re.compile(rf"(({_LABEL_WORDS})s?[ ._-]?)*|unnamed: 0|v1", re.I)
_VALUE_HEADER = re.compile(r"score|stat|rank|metric|val|fc|fold|log|weight|_vs_|^[a-z]\d?$", re.I)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|summe|gesamt|somme):?", re.I)


def first_numbers(rows: list[TextRow]) -> int:
    """Return the index after the header: the last row of names above any row of numbers."""
    start = 0
    for index, row in enumerate(rows[:MAX_TITLES]):
        texts = list(filter(None, row.fields))
        if row.fields[0] == "" and _number_columns(row.fields[1:]):  # pandas', beside its index
            return index + 1
        if not any(map(_is_name, texts)) and any(map(_is_number, texts)):
            break
        if len(rows[-1].fields) == len(texts) == 1 and _SPOILT.search(texts[0]):
            break
        is_title = index == start and len(texts) == 1 and _is_name(texts[0])
        if is_title or all(map(_is_name, texts)):
            start = index + 1
        elif len(row.fields) == len(rows[-1].fields) and 2 * sum(map(_is_name, texts)) < len(texts):
            break
    return start


def check_first_row(path: Any, rows: list[TextRow]) -> None:
    """Pandas heads columns that have no names 0, 1, 2, ..., which looks like a row of data."""
    if len(rows) < 2 or not _number_columns(rows[0].fields):
        return
    doubt = (
        f"{path}, line {rows[0].line} is ambiguous: a row of data, or pandas' numbers for the "
        "columns. Put a row of names above the data, or in place of those numbers."
    )
    if not all(WHOLE.fullmatch(text) for row in rows for text in row.fields):
        raise ValueError(doubt)
    warnings.warn(f"{doubt} It was read as data.", stacklevel=4)


def has_row_names(path: Any, header: TextRow, rows: list[TextRow], is_sure: bool) -> bool:
    """Whether a header that lacks one name is R's, which has none for its column of row names."""
    labels = [row.fields[0] for row in rows]
    if is_sure:
        return len(set(labels)) == len(labels) and not any(map(_is_fraction, labels))
    if counts_rows(labels):
        raise ValueError(
            f"{path}, line {header.line} is ambiguous: a title, or the header that R writes beside "
            "its row names. Give every column a name, or save it with row.names=FALSE."
        )
    return False


def counts_rows(texts: list[str]) -> bool:
    """Whether they are whole numbers that rise by one, as an index does."""
    if len(texts) < 2 or not all(map(WHOLE.fullmatch, texts)):
        return False
    return all(int(b) == int(a) + 1 for a, b in itertools.pairwise(texts))


def first_pair(path: Any, rows: list[TextRow], delimiter: str) -> int:
    """Return the index of the first label with a value, even a missing one, or after a header."""
    for index, row in enumerate(rows[:_MAX_PAIR_TITLES]):
        label, *rest = row.fields
        if len(rest) == 1 and _heads_pairs(row, rows[index + 1 :]):
            return index + 1
        has_value = _is_value(normalised(rest[0])) if rest else row.ends_empty and " " not in label
        if label and has_value:
            return index
        if len(rest) == 1 and delimiter != " ":
            if not _VALUE_HEADER.search(rest[0]):
                header = f"{label!r:.40} and {rest[0]!r:.40}"
                warnings.warn(f"{path}, line {row.line}: took {header} for a header", stacklevel=3)
            return index + 1
    return _MAX_PAIR_TITLES


def without_summaries(path: Any, rows: list[TextRow]) -> list[TextRow]:
    """Drop last rows such as a spreadsheet's "Total", unless other rows have such labels too."""
    is_summary = [any(map(_SUMMARY.fullmatch, row.fields[:2])) for row in rows]
    n = is_summary.index(True) if any(is_summary) else len(rows)
    if not n or not all(is_summary[n:]):
        return rows
    for row in rows[n:]:
        label = next(filter(_SUMMARY.fullmatch, row.fields))
        warnings.warn(f"{path}, line {row.line}: skipped the row {label!r}", stacklevel=3)
    return rows[:n]


def _heads_pairs(row: TextRow, later: list[TextRow]) -> bool:
    """Whether its label makes it a header, whatever the other column is called."""
    if row.fields == ["0", "1"]:  # pandas' names, unless it is the first of numbered whole scores
        is_whole = all(WHOLE.fullmatch(text) for own in later for text in own.fields)
        return not is_whole or any(own.fields[0] == "0" for own in later)
    return bool(_LABEL_HEADER.fullmatch(row.fields[0]))


def _is_value(text: str) -> bool:
    if _is_number(text) or MISSING.fullmatch(text):
        return True
    return bool(_LIKE_A_VALUE.search(text)) and not _LIKE_A_SAMPLE.fullmatch(text)


def _number_columns(texts: list[str]) -> bool:
    return bool(texts) and texts == list(map(str, range(len(texts))))


def _is_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(text)) or text.lower() in TRUTHS


def _is_fraction(text: str) -> bool:
    return bool(NUMBER.fullmatch(text)) and not WHOLE.fullmatch(text)


def _is_name(text: str) -> bool:
    is_value = MISSING.fullmatch(text) or INFINITE.fullmatch(text) or text.lower() in TRUTHS
    return not is_value and not re.match(r"[-+<>~.,$€£]?\s*[0-9]", text)
