"""Read the figures and their ranges from the tables of the validation pages.

Every table on them has one of two layouts, and anything else is refused:

    | figure | `an-entry` | `another` | reference |      | entry | figure | ours | reference |

Columns whose heading starts with "reference" are for the reader. A cell of ours is empty, or a
value and its range: `968.2 (962 to 977)`, `1e-15 (below 1e-14)` or `under 1e-15 (below 1e-13)`.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

PAGES = sorted((Path(__file__).resolve().parents[1] / "docs").glob("validation*.md"))

_NUMBER = r"[-−]?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?"
_ENTRY = r"`([\w-]+)`|\[`([\w-]+)`\]\([^()]+\)"


class PageError(ValueError):
    """The page cannot be read, or does not fit the entries."""


class Range(NamedTuple):
    """Both ends belong to it."""

    low: float
    high: float
    text: str

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high  # never for NaN


class Check(NamedTuple):
    entry: str
    figure: str
    documented: float
    range: Range


class _Cell(NamedTuple):
    line: int
    entry: str
    figure: str
    text: str


_Row = tuple[int, list[str]]  # with the number of its line


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace("−", "-"))):
        raise PageError(f"{text} is too large")
    return value


def parse_range(text: str) -> Range:
    """`A to B`, or `below B` for a size, which cannot be negative."""
    if not (match := re.fullmatch(rf"(?:({_NUMBER}) to|below) ({_NUMBER})", text)):
        raise PageError(f"the range {text!r} is neither 'A to B' nor 'below B'")
    low, high = _number(match[1] or "0"), _number(match[2])
    if low > high:
        raise PageError(f"the range {text!r} is empty")
    return Range(low, high, text)


def _error(line: int, reason: object) -> PageError:
    return PageError(f"line {line}: {reason}")


def _tables(text: str) -> Iterator[list[_Row]]:
    """Each table's heading and rows. Any line with a bar in it must belong to a table."""
    lines = enumerate(map(str.strip, text.split("\n")), start=1)
    for is_table, block in groupby(lines, key=lambda pair: "|" in pair[1]):
        if not is_table:
            continue
        rows: list[_Row] = []
        for number, line in block:
            if not (line.startswith("|") and line.endswith("|")):
                raise _error(number, "a row must start and end with a bar")
            rows.append((number, [cell.strip() for cell in line[1:-1].split("|")]))
            if len(rows[-1][1]) != len(rows[0][1]):
                raise _error(number, "this row and the heading differ in their number of cells")
        if len(rows) < 3 or not all(re.fullmatch(r":?-+:?", cell) for cell in rows[1][1]):
            raise _error(rows[0][0], "a table needs a heading, a rule and at least one row")
        yield [rows[0], *rows[2:]]


def _entry(line: int, text: str) -> str:
    if not (match := re.fullmatch(_ENTRY, text)):
        raise _error(line, f"{text!r} is not the name of an entry, in backticks")
    return match[1] or match[2]


def _cells(table: list[_Row]) -> Iterator[_Cell]:
    (top, heading), *rows = table
    ours = [n for n, name in enumerate(heading) if not name.startswith("reference")]
    if [heading[n] for n in ours] == ["entry", "figure", "ours"]:
        entry = ""
        for line, row in rows:
            name, figure, text = (row[n] for n in ours)
            entry = _entry(line, name) if name or not entry else entry
            yield _Cell(line, entry, figure, text)
    elif heading[0] == "figure":
        entries = {n: _entry(top, heading[n]) for n in ours[1:]}
        for line, row in rows:
            if not any(row[n] for n in entries):
                raise _error(line, "this row checks nothing")
            yield from (_Cell(line, name, row[0], row[n]) for n, name in entries.items() if row[n])
    else:
        raise _error(top, "the heading is neither 'figure | ENTRY …' nor 'entry | figure | ours'")


def _check(cell: _Cell, figures: Mapping[str, Collection[str]]) -> Check:
    if cell.entry not in figures:
        raise PageError(f"there is no entry {cell.entry!r}")
    if cell.figure not in figures[cell.entry]:
        known = "; ".join(figures[cell.entry])
        raise PageError(f"{cell.entry} has no measure of {cell.figure!r}. It has: {known}")
    if not (match := re.fullmatch(rf"(?:under )?({_NUMBER}) \((.*)\)", cell.text)):
        raise PageError(f"{cell.text!r} is not a value with its range in brackets")
    check = Check(cell.entry, cell.figure, _number(match[1]), parse_range(match[2]))
    if not check.range.holds(check.documented):
        raise PageError(f"the value in {cell.text!r} is outside its own range")
    return check


def _add_checks(
    text: str, figures: Mapping[str, Collection[str]], checks: dict[str, list[Check]]
) -> None:
    for table in _tables(text):
        for cell in _cells(table):
            try:
                check = _check(cell, figures)
            except PageError as error:
                raise _error(cell.line, error) from None
            if any(other.figure == check.figure for other in checks[check.entry]):
                raise _error(cell.line, f"{check.figure!r} of {check.entry} stands twice")
            checks[check.entry].append(check)


def read_checks(
    pages: Mapping[str, str], figures: Mapping[str, Collection[str]]
) -> dict[str, list[Check]]:
    """The checks by entry, from texts by name. `figures` names what each entry can measure."""
    checks: dict[str, list[Check]] = {name: [] for name in figures}
    for page, text in pages.items():
        try:
            _add_checks(text, figures, checks)
        except PageError as error:
            raise PageError(f"{page}, {error}") from None
    if unchecked := [name for name in checks if not checks[name]]:
        raise PageError(f"no table checks {', '.join(unchecked)}")
    return checks
