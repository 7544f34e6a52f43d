"""Read a run's text files, also while they grow or after another program has saved them."""

import codecs
import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from equipoise._errors import UsageError

Columns = dict[str, np.ndarray]

_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@])")  # keeps a spreadsheet from running a name
_LARGEST = 1e100  # beyond this, sums and axis limits could overflow


def drawable(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for those of a failed run that no axis can hold."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}.") from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    # A power cut can leave zeros at the end.
    if "\0" in text.rstrip("\0") or text.startswith("\0"):
        raise UsageError(f"{path} is damaged, or is not UTF-8 text.")
    return text.rstrip("\0").replace("\r\n", "\n").replace("\r", "\n")


def read_table(path: Path, required: Sequence[str], is_growing: bool) -> Columns:
    """The columns of a CSV file in order of time, without a last row that was cut short."""
    lines = read_text(path).split("\n")
    rows = {number: line for number, line in enumerate(lines, start=1) if line.strip(", \t")}
    if not rows:
        return {name: np.empty(0) for name in required}
    names = [_FORMULA_GUARD.sub("", name.strip()) for name in _cells(rows.pop(min(rows)))]
    if missing := [name for name in required if name not in names]:
        raise UsageError(
            f"{path} has no column {missing[0]!r}. Its first line should name the columns, "
            "with commas between them."
        )
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise UsageError(f"{path} has two columns named {repeated[0]!r}.")
    # A number that is half written still looks like one, so only a newline shows that it is whole.
    if len(lines) in rows and (is_growing or _fault(lines[-1], names)):
        del rows[len(lines)]

    values = _numbers(path, rows, names)
    columns = dict(zip(filter(None, names), drawable(values.T), strict=True))
    time = columns["time"]
    if (wrong := np.flatnonzero(~(np.diff(time, prepend=0) >= 0))).size:
        raise UsageError(f"{path}, line {list(rows)[wrong[0]]}: the time is out of order.")
    return columns


def _numbers(path: Path, rows: dict[int, str], names: list[str]) -> np.ndarray:
    named = [index for index, name in enumerate(names) if name]
    if not rows:
        return np.empty((0, len(named)))
    try:
        if all(line.count(",") == len(names) - 1 for line in rows.values()):
            lines = list(rows.values())
            return np.loadtxt(
                lines, delimiter=",", quotechar='"', comments=None, usecols=named, ndmin=2
            )
    except ValueError:
        pass
    for number, line in rows.items():
        if fault := _fault(line, names):
            raise UsageError(f"{path}, line {number}: {fault}.")
    return np.array([[float(_cells(line)[index]) for index in named] for line in rows.values()])


def _fault(line: str, names: list[str]) -> str:
    cells = _cells(line)
    if len(cells) != len(names):
        return f"there are {len(cells)} values for {len(names)} columns"
    for name, cell in zip(names, cells, strict=True):
        try:
            float(cell if name else 0)
        except ValueError:
            return f"{name} is {cell[:40]!r}, which is not a number"
    return ""


def _cells(line: str) -> list[str]:
    try:
        return next(csv.reader([line], skipinitialspace=True))
    except csv.Error:
        return [line]
