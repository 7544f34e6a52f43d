"""CSV files that grow by whole rows. The first column is the step."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from equipoise._errors import UsageError


class Table:
    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        """An existing file keeps its own columns, which may be those of an earlier release."""
        self.path, self._columns = path, list(columns)
        if self._has_header():
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                self._columns = next(csv.reader(file))
        if missing := [name for name in self._columns if name not in columns]:
            raise UsageError(
                f"cannot resume: {path} has a column {missing[0]!r} that this run lacks."
            )

    def keep_until(self, step: int) -> None:
        """Drop the later rows, and a row that was cut short."""
        if not self._has_header():
            self.path.write_bytes(_format([self._columns]))
            return
        with self.path.open("r+b") as file:
            end = 0
            for line in file:
                first = line.partition(b",")[0]
                if not line.endswith(b"\n") or (first.isdigit() and int(first) > step):
                    break
                end += len(line)
            file.truncate(end)

    def append(self, rows: Iterable[Mapping[str, float]]) -> None:
        content = _format([row[name] for name in self._columns] for row in rows)
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError:
            os.truncate(self.path, size)
            raise

    def _has_header(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size > 0


def _format(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
