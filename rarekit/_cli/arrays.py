"""Arrays of numbers in NumPy and CSV files."""

import csv
import re
from pathlib import Path

import numpy as np

from rarekit.reading import read_lines

ARRAY_SUFFIXES = (".npy", ".csv", ".tsv")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def read_array(path: Path) -> np.ndarray:
    """Read a NumPy file, or a table of numbers under at most one row of names."""
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    numbered = enumerate(read_lines(path), 1)
    lines = [(k, line) for k, line in numbered if re.search(r"[^\s,;\x1a]", line)]
    lines = [(k, line) for k, line in lines if not re.match(r"#(\s|$)|sep=.$", line.strip())]
    body = "".join(line.strip() for _, line in lines[_has_names(lines) :][:2])
    delimiter = next((mark for mark in ";\t," if mark in body), " ")
    rows: list[list[float]] = []
    width = None
    for k, line in lines:
        fields = next(csv.reader([line.strip(" \r\n")], delimiter=delimiter, skipinitialspace=True))
        fields = [field.strip().replace("−", "-") for field in fields]
        while not fields[-1]:
            fields.pop()
        numbers = fields if delimiter == "," else [field.replace(",", ".") for field in fields]
        wrong = [fields[i] for i, number in enumerate(numbers) if not _NUMBER.fullmatch(number)]
        is_header = k == lines[0][0] and len(wrong) == len(fields) and all(map(_is_name, fields))
        if wrong and not is_header:
            raise ValueError(
                f"{path}, line {k}: {wrong[0][:40]!r} is not a number. The file must hold only "
                "numbers, under at most one row of names, and no index column."
            )
        if width not in (None, len(fields)):
            raise ValueError(f"{path}, line {k}: expected {width} values, found {len(fields)}")
        width = None if is_header and delimiter == " " else len(fields)  # names may hold spaces
        if not is_header:
            rows.append([float(number) for number in numbers])
    if not rows:
        raise ValueError(f"{path} holds no numbers")
    return np.array(rows)


def _has_names(lines: list[tuple[int, str]]) -> bool:
    return bool(lines) and not re.match(r'[\s"]*[-+−.0-9]', lines[0][1])


def _is_name(field: str) -> bool:
    return field.lower() not in ("", "nan", "na", "inf", "-inf") and field[0] not in "0123456789-."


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
