"""The parts of a page that a benchmark writes.

A block names a command, and may choose and rename the columns of the tables that it prints:

    <!-- bench: qec.py --only speed
    columns: Circuit as Surface code; Rate -->
    What the command printed goes here.
    <!-- end -->
"""

import re

BLOCK = re.compile(
    r"(?P<opening>^<!-- bench: (?P<command>[^\n]*?)(?:\ncolumns: (?P<columns>[^\n]*))? -->\n)"
    r".*?^<!-- end -->",
    re.DOTALL | re.MULTILINE,
)
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def commands_in(page):
    return [block["command"] for block in BLOCK.finditer(page)]


def filled(page, outputs):
    """Return the page with each block rewritten from its command's output."""

    def rewritten(block):
        text = outputs[block["command"]]
        if block["columns"]:
            columns = [own.split(" as ") for own in block["columns"].split("; ")]
            text = _as_table(rows_of(text, [own[0] for own in columns]), columns)
        caption = f"Measured by `{block['command']}`."
        return f"{block['opening']}\n{text.strip()}\n\n{caption}\n\n<!-- end -->"

    return BLOCK.sub(rewritten, page)


def rows_of(text, titles=()):
    """Return, as dicts, the rows of every table that has these columns."""
    rows = []
    for table in TABLE.findall(text):
        header, _, *lines = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        if set(titles) <= set(header):
            rows += [dict(zip(header, line, strict=True)) for line in lines]
    if not rows:
        raise ValueError(f"no table has the columns {list(titles)}, in:\n{text}")
    return rows


def _as_table(rows, columns):
    lines = [[own[-1] for own in columns], ["---"] * len(columns)]
    lines += [[row[own[0]] for own in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
