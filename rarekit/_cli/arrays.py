"""Arrays of numbers in NumPy and CSV files."""

import csv
import warnings
from pathlib import Path

import numpy as np

from rarekit.reading import read_table

ARRAY_SUFFIXES = (".npy", ".csv", ".tsv")


def read_array(path: Path) -> np.ndarray:
    """Read a NumPy file, or a table of numbers."""
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    table = read_table(path)
    for k in [k for k, name in enumerate(table.names) if name in ("", "Unnamed: 0")][:1]:
        raise ValueError(
            f"{path}: column {k + 1} has no name. The file must hold only numbers, and no index "
            "column."
        )
    for k in sorted({*range(table.width)} - {*(columns := table.numeric_columns)}):
        warnings.warn(f"{path}: skipped the column {table.names[k]!r}, which is text", stacklevel=2)
    return table.numbers(columns)


def write_samples(path: Path, samples: np.ndarray) -> None:
    """Write NumPy's format, or CSV with one row for each sample and time."""
    if samples.dtype.kind not in "fiub" or samples.ndim < 2:
        raise ValueError("only paths of numbers can be written; give the model a method to_sample")
    if path.suffix.lower() == ".npy":
        with path.open("wb") as file:
            np.save(file, samples)
        return
    states = samples.reshape(*samples.shape[:2], -1)
    with path.open("w", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(["sample", "time", *(f"x{k}" for k in range(states.shape[2]))])
        for sample, rows in enumerate(states):
            writer.writerows([sample, time, *row] for time, row in enumerate(rows.tolist()))
