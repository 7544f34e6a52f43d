"""Run the cases, and fail if a figure leaves the range that validation/figures.csv gives it.

The exit status is 0 if every figure is in its range or fails as expected, 1 if not, and 2 for bad
usage or checks that cannot be read. Start it again to resume.
"""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from validation.entries import ENTRIES
from validation.flags import entry_parser, list_commands
from validation.pages import PAGES, made_pages
from validation.ranges import DATA, REFERENCE, Check, DataError, read_checks, write_checks
from validation.runner import Runner

PRESETS = ("quick", "medium", "paper")


class Result(NamedTuple):
    check: Check
    value: float = math.nan
    fault: str = ""  # why there is no value

    @property
    def is_in_range(self) -> bool:
        return self.check.bounds.holds(self.value)

    @property
    def is_as_expected(self) -> bool:
        return math.isfinite(self.value) and self.is_in_range != bool(self.check.miss)

    @property
    def verdict(self) -> str:
        if not math.isfinite(self.value):
            return f"FAILED: {self.fault or 'not a number'}"
        if self.is_in_range:
            return "UNEXPECTED PASS: --update records it" if self.check.miss else "ok"
        side = "too low" if self.value < self.check.bounds.low else "too high"
        return (
            f"expected failure: {side}; {self.check.miss}" if self.check.miss else f"FAILED: {side}"
        )

    def recorded(self, new_miss: str) -> "Result":
        """With its value in its check. No range changes, and no regression is excused."""
        if not math.isfinite(self.value):
            return self
        is_miss = self.check.kind == REFERENCE and not self.is_in_range
        miss = (self.check.miss or new_miss) if is_miss else ""
        return self._replace(check=self.check.with_value(self.value)._replace(miss=miss))


def stored_checks() -> list[Check]:
    return read_checks(DATA, {name: entry.figures for name, entry in ENTRIES.items()})


def measure(check: Check, runner: Runner, failures: dict[str, str]) -> Result:
    entry = ENTRIES[check.entry]
    if faults := [failures[run] for run in entry.runs if run in failures]:
        return Result(check, fault=faults[0])
    try:
        return Result(check, entry.figures[check.figure](*runner.folders(entry)))
    except Exception as error:  # whatever is wrong with the output, the other figures still count
        return Result(check, fault=f"cannot be measured ({type(error).__name__}: {error})")


def format_table(results: list[Result]) -> str:
    rows = [["entry", "figure", "value", "documented", "against", "range", "verdict"]]
    for result in results:
        check, value = result.check, "none" if result.fault else f"{result.value:.6g}"
        rest = check.value or "none", f"{check.kind} {check.reference}", check.range
        rows.append([check.entry, check.figure, value, *rest, result.verdict])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def summary(results: list[Result]) -> str:
    if wrong := [result for result in results if not result.is_as_expected]:
        passes = sum(result.is_in_range for result in wrong)
        note = f" Of these, {passes} passed where a failure was expected." if passes else ""
        return f"FAILED: {len(wrong)} of {len(results)} figures.{note}"
    if misses := sum(not result.is_in_range for result in results):
        return (
            f"{len(results) - misses} figures are in their ranges, and {misses} fail as expected."
        )
    return f"All {len(results)} figures are in their ranges."


def write_pages(checks: list[Check]) -> None:
    for page, text in made_pages(checks, PAGES).items():
        page.write_text(text, "utf-8")


def update(results: list[Result], new_miss: str) -> list[Result]:
    """The file is read again, since it may have been edited during hours of runs."""
    measured = {(r.check.entry, r.check.figure): r for r in results}
    checks, updated = stored_checks(), []
    for index, check in enumerate(checks):
        if result := measured.get((check.entry, check.figure)):
            updated.append(result._replace(check=check).recorded(new_miss))
            checks[index] = updated[-1].check
    write_checks(DATA, checks)
    write_pages(checks)
    return updated


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = entry_parser(__doc__, "those of the quick preset")
    add = parser.add_argument
    add("--preset", choices=PRESETS, help="add the cases with figures at this size")
    add("--update", action="store_true", help="write the values into figures.csv and the pages")
    add(
        "--expect",
        default="",
        metavar="REASON",
        help="with --update, make each new miss of a reference an expected failure",
    )
    add("--pages", action="store_true", help="remake the pages' tables, and run nothing")
    flags = parser.parse_intermixed_args(arguments)
    if flags.expect and not flags.update:
        parser.error("--expect needs --update")
    if flags.pages and (flags.update or flags.entries or flags.preset):
        parser.error("--pages runs nothing. To measure and then remake the pages, use --update")
    return flags


def _validate(flags: argparse.Namespace) -> int:
    preset = flags.preset or (None if flags.entries else "quick")
    names = [name for name, entry in ENTRIES.items() if preset and entry.preset == preset]
    names = list(dict.fromkeys(names + flags.entries))
    checks = stored_checks()
    if flags.list:
        list_commands(names)
        return 0
    if flags.pages:
        write_pages(checks)
        return 0

    runner = Runner(flags.results, flags.ranks, flags.jobs)
    failures = runner.complete([ENTRIES[name] for name in names])
    results = [measure(c, runner, failures) for name in names for c in checks if c.entry == name]
    print(f"\n{format_table(results)}\n\nThe runs are in {runner.root}")
    if flags.update:
        results = update(results, " ".join(flags.expect.split()).rstrip("."))
        print(f"The values are now in {DATA.name} and the pages. With them:")
    print(summary(results))
    return 0 if all(result.is_as_expected for result in results) else 1


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _validate(_parse(arguments))
    except (DataError, OSError, UnicodeDecodeError) as error:
        print(f"validate: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nvalidate: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
