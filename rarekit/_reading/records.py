"""Joining the lines of a row that has a line break within quotes."""

import re
from collections.abc import Iterator

from rarekit._reading.fields import Lines

_QUOTED = r'(?:[^"]|"")*'
_OPENS = re.compile(rf'(?:^|[\t;,| ])"({_QUOTED})$')
_CLOSES = re.compile(rf'({_QUOTED})"(?=$|[\t;,| ])')
_MAX_BREAKS = 100  # in one field; past them, its quote is taken to be a stray one


def joined(lines: Lines) -> Iterator[tuple[int, str]]:
    """Yield each row with the number of its first line. A quoted line break becomes a space."""
    index = 0
    while index < len(lines):
        (number, row), index = lines[index], index + 1
        while row.count('"') % 2 and (n := _n_continuing(row, lines[index : index + _MAX_BREAKS])):
            row, index = " ".join([row, *(line for _, line in lines[index : index + n])]), index + n
        yield number, row


def _n_continuing(row: str, later: Lines) -> int:
    """Return the further lines of a field that is open. A tab in it shows a stray quote instead."""
    if row.startswith("# ") or not (opened := _OPENS.search(row)) or "\t" in opened[1]:
        return 0
    for n, (_, line) in enumerate(later, 1):
        closed = _CLOSES.match(line)
        if "\t" in (closed[1] if closed else line):
            return 0
        if closed or '"' in line.replace('""', ""):
            return n if closed else 0
    return 0
