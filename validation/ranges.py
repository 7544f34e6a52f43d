"""The checks in `figures.csv`: for each figure, our last value and the range that it must keep.

`docs/validation.md` describes the columns.
"""

import csv
import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

DATA = Path(__file__).resolve().with_name("figures.csv")
REFERENCE, REGRESSION = KINDS = ("reference", "regression")

_NUMBER = r"[-−]?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?"


class DataError(ValueError):
    """The checks cannot be read, or do not fit the entries or the pages."""


class Range(NamedTuple):
    """Both ends belong to it."""

    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high  # never for NaN


class Check(NamedTuple):
    """A row of the file. The numbers stay text, which keeps their count of digits."""

    table: str
    entry: str
    figure: str
    value: str  # empty until it is first measured
    range: str
    kind: str
    reference: str
    miss: str  # why the figure is expected to fail, if it is

    @property
    def bounds(self) -> Range:
        return parse_range(self.range)

    @property
    def recorded(self) -> float:
        return _number(self.value.removeprefix("under ")) if self.value else math.nan

    def with_value(self, value: float) -> "Check":
        """In few digits, but in enough that rounding takes it across no end of the range."""
        for digits in range(2 if abs(value) < 1e-10 else 4, 18):
            text = re.sub(r"e([-+])0", r"e\1", f"{value + 0.0:.{digits}g}")
            if self.bounds.holds(float(text)) == self.bounds.holds(value):
                break
        return self._replace(value=text)


def _number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text):
        raise DataError(f"{text!r} is not a number")
    if not math.isfinite(value := float(text.replace("−", "-"))):
        raise DataError(f"{text} is too large")
    return value


def parse_range(text: str) -> Range:
    """`A to B`, or `below B` for a size, which cannot be negative."""
    if not (match := re.fullmatch(rf"(?:({_NUMBER}) to|below) ({_NUMBER})", text)):
        raise DataError(f"the range {text!r} is neither 'A to B' nor 'below B'")
    low, high = _number(match[1] or "0"), _number(match[2])
    if low > high:
        raise DataError(f"the range {text!r} is empty")
    return Range(low, high)


def _check_of(cells: list[str], figures: Mapping[str, Collection[str]]) -> Check:
    if len(cells) != len(Check._fields):
        raise DataError(f"it has {len(cells)} cells, and needs {len(Check._fields)}")
    check = Check(*(" ".join(cell.split()) for cell in cells))
    if check.entry not in figures:
        raise DataError(f"there is no entry {check.entry!r}")
    if check.figure not in figures[check.entry]:
        known = "; ".join(figures[check.entry])
        raise DataError(f"{check.entry} has no measure of {check.figure!r}. It has: {known}")
    if check.kind not in KINDS:
        raise DataError(f"the kind {check.kind!r} is neither {REFERENCE} nor {REGRESSION}")
    if bool(check.reference) != (check.kind == REFERENCE):
        raise DataError("a check against a reference must give it, and a regression must not")
    if check.miss and check.kind == REGRESSION:
        raise DataError("only a check against a reference can be expected to fail")
    check.bounds.holds(check.recorded)  # both must be readable
    return check


def read_checks(path: Path, figures: Mapping[str, Collection[str]]) -> list[Check]:
    """`figures` names what each entry can measure."""
    checks: dict[tuple[str, str, str], Check] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file, strict=True)
        try:
            if tuple(next(rows, ())) != Check._fields:
                raise DataError(f"the heading must be {','.join(Check._fields)}")
            for cells in filter(any, rows):
                check = _check_of(cells, figures)
                if checks.setdefault((check.entry, check.figure, check.kind), check) is not check:
                    raise DataError(f"{check.figure!r} of {check.entry} stands twice")
        except (DataError, csv.Error) as error:
            raise DataError(f"{path.name}, line {rows.line_num}: {error}") from None
    if unchecked := set(figures) - {check.entry for check in checks.values()}:
        raise DataError(f"{path.name} has no check of {', '.join(sorted(unchecked))}")
    return list(checks.values())


def write_checks(path: Path, checks: Iterable[Check]) -> None:
    draft = path.with_suffix(".partial")
    with draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([Check._fields, *checks])
    draft.replace(path)
