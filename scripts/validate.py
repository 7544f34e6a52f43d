"""Run the cases, and fail if a figure leaves the range that the validation pages give it.

The exit status is 0 if every figure is in its range, 1 if one is not or could not be measured, and
2 for bad usage or a page that cannot be read. Start it again to resume.
"""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from entries import ENTRIES
from entry_flags import entry_parser, list_commands
from ranges import PAGES, Check, PageError, read_checks
from runner import RunFailure, Runner

PRESETS = ("quick", "medium", "paper")


class Result(NamedTuple):
    check: Check
    value: float = math.nan
    fault: str = ""  # why there is no value

    @property
    def passed(self) -> bool:
        return self.check.range.holds(self.value)

    @property
    def verdict(self) -> str:
        if self.passed:
            return "ok"
        if math.isnan(self.value):
            return f"FAILED: {self.fault or 'not a number'}"
        return f"FAILED: too {'low' if self.value < self.check.range.low else 'high'}"


def page_checks() -> dict[str, list[Check]]:
    pages = {page.name: page.read_text("utf-8") for page in PAGES}
    return read_checks(pages, {name: entry.figures for name, entry in ENTRIES.items()})


def measure(check: Check, folders: list[Path]) -> Result:
    try:
        return Result(check, ENTRIES[check.entry].figures[check.figure](*folders))
    except Exception as error:  # whatever is wrong with the output, the other figures still count
        return Result(check, fault=f"cannot be measured ({type(error).__name__}: {error})")


def validate(name: str, checks: list[Check], runner: Runner) -> list[Result]:
    entry = ENTRIES[name]
    try:
        for run, arguments in entry.runs.items():
            runner.complete(run, arguments)
    except (RunFailure, OSError) as error:
        return [Result(check, fault=str(error)) for check in checks]
    return [measure(check, runner.folders(entry)) for check in checks]


def format_table(results: list[Result]) -> str:
    rows = [["entry", "figure", "value", "documented", "range", "verdict"]]
    for result in results:
        entry, figure, documented, allowed = result.check
        value = "" if result.fault else f"{result.value:.6g}"
        rows.append([entry, figure, value, f"{documented:.4g}", allowed.text, result.verdict])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = entry_parser(__doc__, "those of the quick preset")
    parser.add_argument("--preset", choices=PRESETS, help="add the cases with figures at this size")
    flags = parser.parse_intermixed_args(arguments)
    preset = flags.preset or (None if flags.entries else "quick")
    names = [name for name, entry in ENTRIES.items() if preset and entry.preset == preset]
    names = list(dict.fromkeys(names + flags.entries))
    try:
        checks = page_checks()
    except (PageError, OSError, UnicodeDecodeError) as error:
        print(f"validate: cannot read the ranges: {error}", file=sys.stderr)
        return 2
    if flags.list:
        list_commands(names)
        return 0

    runner = Runner(flags.results, flags.ranks)
    results = [result for name in names for result in validate(name, checks[name], runner)]
    print(f"\n{format_table(results)}\n\nThe runs are in {runner.root}")
    if failures := sum(not result.passed for result in results):
        print(f"FAILED: {failures} of {len(results)} figures.")
        return 1
    print(f"All {len(results)} figures are in their ranges.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\nvalidate: interrupted. The same command goes on from here.", file=sys.stderr)
        sys.exit(130)
