"""Tables that commands write."""

import csv
import io
import re
import sys
from pathlib import Path
from typing import Any


def write_csv(header: list[str], rows: list[dict[str, Any]], path: Path | None) -> None:
    """Write a table that a spreadsheet opens, and in which it reads no text as a formula.

    Parameters
    ----------
    header : list of str
        The names of the columns.
    rows : list of dict
        The cells of each row, by column.
    path : Path or None
        The file; None for standard output.

    See Also
    --------
    check_output : Refuse a path before any work is done.
    """
    writer = csv.DictWriter(table := io.StringIO(), header, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _as_text(cell) for key, cell in row.items()} for row in rows)
    if path is None:
        sys.stdout.write(table.getvalue())
    else:  # with a mark, a spreadsheet knows UTF-8
        text = table.getvalue()
        path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from reading a formula, also after it splits at ";"."""
    return re.sub(r"(^|;)(?=\s*[-=+@])", r"\1'", cell) if isinstance(cell, str) else cell
