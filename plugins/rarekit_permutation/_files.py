"""Readers of .rnk and .gmt files."""

import contextlib
import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from rarekit.reading import read_lines

_MAX_BYTES = 500_000_000  # of gene sets: ten times the largest common collection
_MAX_TITLES = 5  # lines above the first gene, besides comments
_MISSING = re.compile(r"|na|nan|n/a|null|none|[-.?]|#.*", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_HAS_NUMBER = re.compile(r"^[-+]?([.,]?\d|inf(inity)?$)|\s\d+[.,]\d+$", re.IGNORECASE)
_COMMENT = re.compile(r'[ "]*#(?!N/A|REF!|NAME\?)')  # a spreadsheet's failed look-up is none
_SPACED = re.compile(r"\s*[^\s,]+\s+-?\d+,\d\S*\s*")
_N_SNIFFED, _N_LISTED = 50, 3


def listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - _N_LISTED:,} more" * (len(items) > _N_LISTED)
    return (", ".join(f"{item!r:.60}" for item in items[:_N_LISTED]) or "none") + more


def read_rnk(path: str | os.PathLike[str]) -> dict[str, float]:
    """Return the scores of a .rnk file, by gene, in the file's order.

    A line holds a gene and its score, parted by a tab, a semicolon, a comma or spaces. A header,
    comments after "#" and empty lines are skipped.
    """
    scores: dict[str, float] = {}
    first_lines: dict[str, int] = {}
    lines = [(number, line) for number, line in _lines(path) if not _COMMENT.match(line)]
    delimiter = _delimiter_of([line for _, line in lines[-_N_SNIFFED:]])
    has_header = False
    for count, (number, line) in enumerate(lines):
        gene, *rest = _fields(line, delimiter)
        where, text = f"{path}, line {number}", _plain(rest[0]) if rest else ""
        is_scored = _HAS_NUMBER.search(text) or (rest and _MISSING.fullmatch(text))
        is_bare = (
            not rest
            and not gene.startswith("sep=")
            and line.rstrip(" ").endswith(delimiter)
            and " " not in gene
        )
        if (
            not scores
            and count < _MAX_TITLES
            and not has_header
            and not (gene and (is_scored or is_bare))
        ):
            has_header = len(rest) == 1 and delimiter != " "  # above it there may be titles
            continue
        if len(rest) > 1 or not gene or gene.startswith("#"):
            raise ValueError(f"{where}: expected a gene and its score, got {line.strip()!r:.80}")
        if gene in scores:
            raise ValueError(
                f"{where}: the gene {gene!r} is ranked twice, first on line "
                f"{first_lines[gene]}; keep one score for it"
            )
        scores[gene], first_lines[gene] = _score(text, f"{where}: the score of {gene!r}"), number
    if len(scores) < 2:
        raise ValueError(f"{path}: found no ranking; each line should hold a gene and its score")
    return scores


def _delimiter_of(lines: list[str]) -> str:
    """In "gene 1,5" the comma is a decimal one."""
    for mark in "\t;,":
        parted = [
            line for line in lines if mark in line and not (mark == "," and _SPACED.fullmatch(line))
        ]
        if 2 * len(parted) > len(lines):
            return mark
    return " "


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def _score(text: str, subject: str) -> float:
    if _MISSING.fullmatch(text):
        raise ValueError(f"{subject} is missing ({text!r}); drop that gene")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{subject} is not a number: {text!r:.60}")
    if math.isinf(score := float(text.replace(",", "."))):
        raise ValueError(f"{subject} is infinite; give a finite one beyond the others")
    return score


def read_gmt(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Return the genes of each set in a .gmt file, each gene once.

    A line holds a name, a description and the genes, parted by tabs.
    """
    lines, sets = list(_lines(path, max_bytes=_MAX_BYTES)), dict[str, list[str]]()
    delimiter = next(
        (mark for mark in "\t;," if any(line.count(mark) > 1 for _, line in lines)), "\t"
    )
    for number, line in lines:
        name, *rest = _fields(line, delimiter)
        if not (genes := list(dict.fromkeys(filter(None, rest[1:])))):
            continue  # a title, a comment or an empty set
        if not name:
            raise ValueError(f"{path}, line {number}: the set has no name")
        if set(sets.setdefault(name, genes)) != set(genes):
            raise ValueError(
                f"{path}, line {number}: an earlier set is also named {name!r}; rename one"
            )
    if not sets:
        raise ValueError(
            f"{path}: found no gene set; each line should hold a name, a description and genes, "
            "parted by tabs"
        )
    return sets


def _lines(path: str | os.PathLike[str], **options: Any) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(path, fallback="cp1252", **options), 1):
        if (line := line.lstrip("\ufeff")).strip(' \t\n\xa0;,"\x1a'):
            yield number, line.rstrip("\n")


def _fields(line: str, delimiter: str) -> list[str]:
    """Split a line. Quotes count only if they pair up, and empty fields at its end go."""
    line = " ".join(line.split()) if delimiter == " " else line
    fields = line.split(delimiter)
    if '"' in line and not line.count('"') % 2:
        with contextlib.suppress(csv.Error):
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    fields = [field.strip().strip("\0") for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields
