"""Carry out a refinement study, keeping each finished run's measurements."""

import csv
import dataclasses
import hashlib
import json
import math
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

from equipoise._errors import UsageError
from equipoise._experiment.settings import Settings
from equipoise._experiment.times import is_multiple, steps_to
from equipoise._files.description import describe
from equipoise._files.folder import replacing
from equipoise._measure.study import Study, Trial, Variant, refine, resolution
from equipoise._model.model import Model, core_of
from equipoise._process.petsc_arguments import PREFIXES
from equipoise._process.streams import printable
from equipoise._run.loop import check_stable
from equipoise._run.ranks import on_root
from equipoise._solvers.options import given_options, unused_option_warnings

Row = dict[str, Any]
_FORMULA, _NUMBER = re.compile(r"\s*[-+=@]"), re.compile(r"[-+][\d.]+(e[-+]?\d+)?")


class Convergence:
    """`source` is the text of the study's script: a kept run counts only while that is the same."""

    def __init__(self, study: Study, source: str, folder: Path, allow_unstable: bool) -> None:
        self._study, self._source, self._allow_unstable = study, source, allow_unstable
        self._kept, self._comm = folder / "trials", MPI.COMM_WORLD
        self._warnings: set[str] = set()

    def rows(self, variant: Variant, factors: Sequence[float]) -> list[Row]:
        """One for each factor and measured quantity."""
        study, rows = self._study, []

        @cache
        def reference() -> Model | None:
            return self._run(variant, study.reference_factor)[0] if study.reference_factor else None

        before: tuple[float, dict[str, float]] | None = None
        for factor in sorted(factors):
            settings = refine(study, variant.settings, factor)
            path = self._path(variant, settings)
            values = self._comm.bcast(on_root(self._comm, _read, path))
            if values is None:
                values = _numbers(study.measure(Trial(*self._run(variant, factor), reference())))
                on_root(self._comm, _write, path, values)
            if before and values.keys() != before[1].keys():
                raise UsageError("the study's `measure` must return the same names for each run.")
            size, order = resolution(study, settings), study.order
            for quantity, value in values.items():
                rows.append(
                    {
                        "variant": printable(str(variant.label)),
                        "quantity": quantity,
                        **{name: getattr(settings, name) for name in study.refined},
                        "value": value,
                        "order": before and _order(before[0], before[1][quantity], size, value),
                        "expected_order": order(settings) if callable(order) else order,
                    }
                )
            before = size, values
        return sorted(rows, key=lambda row: list(values).index(row["quantity"]))

    def _run(self, variant: Variant, factor: float) -> tuple[Model, list[dict[str, float]]]:
        settings = refine(self._study, variant.settings, factor)
        if not is_multiple(settings.end_time, settings.dt):
            raise UsageError(f"the end time is no multiple of the step of {settings.dt:g} s.")
        refined = ", ".join(f"{name} {getattr(settings, name):g}" for name in self._study.refined)
        label = f"{variant.label}: " if variant.label else ""
        self._say(printable(f"running {label}{refined}"))
        model = Model(variant.case, settings, petsc_options=variant.options)
        if not self._allow_unstable:
            check_stable(model)
        history = [model.diagnostics]
        for _ in range(steps_to(settings.end_time, settings.dt)):
            model.step()
            history.append(model.diagnostics)
            if model.step_count == 1:
                warnings = unused_option_warnings(core_of(model).options)
                self._say(*(warning for warning in warnings if warning not in self._warnings))
                self._warnings.update(warnings)
        return model, history

    def _path(self, variant: Variant, settings: Settings) -> Path:
        given = {k: v or None for k, v in given_options().items() if k.startswith(PREFIXES)}
        reference = self._study.reference_factor and refine(
            self._study, variant.settings, self._study.reference_factor
        )
        identity: list[Any] = [
            self._source,
            describe(variant.case, "", settings),
            {**variant.options, **given},
        ]
        identity.append(reference and dataclasses.asdict(reference))
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode())
        return self._kept / f"trial-{digest.hexdigest()[:16]}.json"

    def _say(self, *lines: str) -> None:
        if self._comm.rank == 0:
            for line in lines:
                print(line, flush=True)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)


def _as_text(value: Any) -> Any:
    """A spreadsheet would take a label that starts with a sign for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def format_table(rows: Sequence[Row]) -> str:
    def cell(name: str, value: Any) -> str:
        style = {"value": ".3e", "order": ".2f"}.get(name, "g" if isinstance(value, float) else "")
        return "" if value is None else format(value, style)

    names = [name for name in rows[0] if any(row[name] not in (None, "") for row in rows)]
    table = [names, *([cell(name, row[name]) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def _order(coarse: float, coarse_error: float, fine: float, fine_error: float) -> float | None:
    if not (0 < coarse_error < math.inf and 0 < fine_error < math.inf) or coarse == fine:
        return None
    return (math.log(coarse_error) - math.log(fine_error)) / math.log(coarse / fine)


def _numbers(measured: Any) -> dict[str, float]:
    try:
        return {printable(str(name)): float(value) for name, value in measured.items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise UsageError(
            "the study's `measure` must return numbers by name, like {'u': trial.error('u')}."
        ) from None


def _read(path: Path) -> dict[str, float] | None:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _write(path: Path, values: dict[str, float]) -> None:
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as partial:
        partial.write_text(json.dumps(values), "utf-8")
