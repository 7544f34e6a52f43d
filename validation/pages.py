"""Make the tables of the validation pages from the checks.

A page marks the place of each with the lines `<!-- figures: TABLE -->` and `<!-- end -->`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from validation.entries import ENTRIES
from validation.ranges import Check, DataError

PAGES = sorted((Path(__file__).resolve().parents[1] / "docs").glob("validation*.md"))

_PLACE = re.compile(r"^(<!-- figures: (\S+) -->\n)(?:(?!<!--).*\n)*(?=<!-- end -->$)", re.M)


def _with_minus(numbers: str) -> str:
    return re.sub(r"(?<!e)-(?=\d)", "−", numbers)


def _entry(name: str) -> str:
    return f"[`{name}`](../plots/gallery/{name}.png)" if ENTRIES[name].picture else f"`{name}`"


def _against(check: Check) -> str:
    return _with_minus(f"{check.kind} {check.reference}".strip())


def _ours(check: Check) -> str:
    text = _with_minus(f"{check.value or 'not yet measured'} ({check.range})")
    if check.miss:
        return f"**{text}, expected failure**"
    return f"**{text}, FAILS**" if check.value and not check.bounds.holds(check.recorded) else text


def _markdown(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |" for row in (heading, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(heading), *lines[1:]])


def _listed(checks: list[Check]) -> str:
    rows, previous = [], ""
    for check in checks:
        name = f"`{check.entry}`" if check.entry == previous else _entry(check.entry)
        rows.append([name, check.figure, _against(check), _ours(check)])
        previous = check.entry
    return _markdown(["entry", "figure", "against", "ours"], rows)


def _side_by_side(rows: list[list[Check]]) -> str:
    heading = ["figure", "against", *(_entry(check.entry) for check in rows[0])]
    return _markdown(heading, ([r[0].figure, _against(r[0]), *map(_ours, r)] for r in rows))


def _misses(checks: list[Check]) -> list[str]:
    entries = defaultdict(list)
    for check in checks:
        if check.miss:
            entries[check.miss].append(f"`{check.entry}`")
    return [
        f"Expected failure of {', '.join(dict.fromkeys(names))}: {reason}."
        for reason, names in entries.items()
    ]


def tables_of(checks: list[Check]) -> str:
    """Entries stand side by side for the figures that they share, so that no cell is blank."""
    rows = defaultdict(list)
    for check in checks:
        rows[check.figure, _against(check)].append(check)
    groups = defaultdict(list)
    for row in rows.values():
        groups[tuple(check.entry for check in row)].append(row)
    shared = [group for names, group in groups.items() if len(names) > 1 and len(group) > 1]
    shown = {check for group in shared for row in group for check in row}
    rest = [check for check in checks if check not in shown]
    blocks = [*map(_side_by_side, shared), *([_listed(rest)] if rest else []), *_misses(checks)]
    return "\n\n".join(blocks)


def made_pages(checks: list[Check], pages: Iterable[Path]) -> dict[Path, str]:
    """The text that each page should have."""
    texts = {page: page.read_text("utf-8") for page in pages}
    for page, text in texts.items():
        if len(_PLACE.findall(text)) != text.count("<!-- figures"):
            raise DataError(f"{page.name} has a place for figures that lacks its <!-- end -->")
    places = Counter(name for text in texts.values() for _, name in _PLACE.findall(text))
    tables = Counter({check.table for check in checks})
    if wrong := (places - tables) + (tables - places):
        raise DataError(f"a table needs checks and one place in the pages: {', '.join(wrong)}")

    def filled(place: re.Match[str]) -> str:
        return f"{place[1]}\n{tables_of([c for c in checks if c.table == place[2]])}\n\n"

    return {page: _PLACE.sub(filled, text) for page, text in texts.items()}
