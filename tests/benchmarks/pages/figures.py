"""The figures of the benchmarks page, drawn from the tables that the benchmarks print."""

import math
import re

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .blocks import rows_of

PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:,.12g}")


def first_number(cell):
    """Return NaN for a cell such as "stalls"."""
    found = re.match(r"[\d,.]+(e[-+]?\d+)?", cell)
    return float(found[0].replace(",", "")) if found else math.nan


def budgets(ax, text):
    rows = rows_of(text, ["Budget"])
    sizes = [first_number(row["Budget"]) for row in rows]
    for name, marker in zip(list(rows[0])[1:5], "os^D", strict=True):
        errors = [first_number(row[name]) for row in rows]
        ax.loglog(sizes, errors, marker=marker, fillstyle="none", label=name.strip("`"))
    ax.set(xlabel="Evaluations of the score", ylabel="Error, in percent")
    ax.legend()


def peers(ax, text):
    rows = [row for row in rows_of(text) if not row["Method"].startswith("Best")]
    for name, marker in zip(list(rows[0])[1:], "os^Dv", strict=False):
        costs = [first_number(row[name]) for row in rows]
        ax.semilogx(costs, range(len(rows)), marker, fillstyle="none", label=name)
    ax.set_yticks(range(len(rows)), [row["Method"].replace("`", "") for row in rows])
    ax.set(xlabel="Error × evaluations; lower is better")
    ax.invert_yaxis()
    ax.legend(title="Problem", loc="lower right")


def gains(ax, text):
    rows = rows_of(text)
    rates = [first_number(row["Rate"]) for row in rows]
    ax.loglog(rates, [first_number(row["Gain, by stated errors"]) for row in rows], "o")
    ax.axhline(1, color="gray")
    ax.set(xlabel="Logical error rate", ylabel="Gain over plain sampling")
    ax.invert_xaxis()


# By the beginning of the command whose output they show.
FIGURES = {"auto.py": budgets, "importance.py --only table": peers, "qec.py --only speed": gains}


def draw(command, text, folder):
    for beginning, plot in FIGURES.items():
        if command.startswith(beginning):
            figure = Figure(figsize=(7.5, 3.8), layout="constrained")
            plot(ax := figure.subplots(), text)
            ax.grid(alpha=0.3)
            if ax.get_yscale() == "log":
                ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
            figure.savefig(folder / f"benchmark-{plot.__name__}.png", dpi=120)
