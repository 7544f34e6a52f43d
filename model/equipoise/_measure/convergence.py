"""Carry out a refinement study, keeping each finished run's measurements."""

import csv
import dataclasses
import hashlib
import json
import re
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._errors import UsageError
from equipoise._experiment.settings import Settings
from equipoise._files.description import describe
from equipoise._files.folder import replacing
from equipoise._initial.inputs import Inputs, read_inputs
from equipoise._measure.orders import observed_order, unbiased_order
from equipoise._measure.study import Study, Trial, Variant, has_finer_grid, refine, resolution
from equipoise._model.model import Model, core_of, has_ended
from equipoise._process.petsc_arguments import PREFIXES
from equipoise._process.streams import printable
from equipoise._restart.ranks import on_root
from equipoise._run.loop import check_stable
from equipoise._solvers.options import given_options, unused_option_warnings

Row = dict[str, Any]
_FORMULA, _NUMBER = re.compile(r"\s*[-+=@]"), re.compile(r"[-+][\d.]+(e[-+]?\d+)?")


class Convergence:
    """`source` is the text of the study's script: a kept run counts only while that is the same."""

    def __init__(self, study: Study, source: str, folder: Path, allow_unstable: bool) -> None:
        self._study, self._source, self._allow_unstable = study, source, allow_unstable
        self._kept, self._comm = folder / "trials", MPI.COMM_WORLD
        self._said: set[str] = set()

    def rows(self, variant: Variant, factors: Sequence[float]) -> list[Row]:
        """One for each factor and measured quantity."""
        study, factors = self._study, sorted(factors)
        rows: list[Row] = []
        runs = {factor: refine(study, variant.settings, factor) for factor in factors}
        # Smoothed to each grid, a file's terrain would be another mountain in each run.
        files = study.terrain, study.sounding
        inputs = read_inputs(variant.case, runs[factors[0]], *files, self._comm)
        finest = study.reference_factor and refine(study, variant.settings, study.reference_factor)
        # Two neighbours are compared with each other too, if the grids differ.
        run = lru_cache(2 if has_finer_grid(study) else 0)(partial(self._run, variant, inputs))

        @cache
        def reference() -> Model | None:
            return self._run(variant, inputs, finest)[0] if finest else None

        def measured(settings: Settings, against: Settings | None = None) -> dict[str, float]:
            path = self._path(variant, inputs, settings, against or finest or None)
            values = self._comm.bcast(on_root(self._comm, _read, path))
            if values is None:
                trial = Trial(*run(settings), run(against)[0] if against else reference())
                values = _numbers(study.measure(trial))
                on_root(self._comm, _write, path, values)
            if rows and values.keys() != {row["quantity"] for row in rows}:
                raise UsageError("the study's `measure` must return the same names for each run.")
            return values

        def orders(coarse: Settings, fine: Settings) -> dict[str, float | None]:
            sizes = resolution(study, coarse), resolution(study, fine)
            before, after = measured(coarse), measured(fine)
            errors = {name: (before[name], after[name]) for name in after}
            if not (finest and has_finer_grid(study)) or sizes[0] == sizes[1]:
                return {name: observed_order(sizes, errors[name]) for name in errors}
            three, between = (*sizes, resolution(study, finest)), measured(coarse, against=fine)
            return {name: unbiased_order(three, errors[name], between[name]) for name in errors}

        for previous, settings in pairwise([None, *runs.values()]):
            assert settings
            values, expected = measured(settings), study.order
            observed = orders(previous, settings) if previous else {}
            for quantity, value in values.items():
                rows.append(
                    {
                        "variant": printable(str(variant.label)),
                        "quantity": quantity,
                        **{name: getattr(settings, name) for name in study.refined},
                        "value": value,
                        "order": observed.get(quantity),
                        "expected_order": expected(settings) if callable(expected) else expected,
                    }
                )
        return sorted(rows, key=lambda row: list(values).index(row["quantity"]))

    def _run(
        self, variant: Variant, inputs: Inputs, settings: Settings
    ) -> tuple[Model, list[dict[str, float]]]:
        refined = ", ".join(f"{name} {getattr(settings, name):g}" for name in self._study.refined)
        label = f"{variant.label}: " if variant.label else ""
        self._say(printable(f"running {label}{refined}"))
        files: dict[str, Any] = {"terrain": inputs.relief, "sounding": inputs.sounding}
        model = Model(variant.case, settings, petsc_options=variant.options, **files)
        self._say_once(core_of(model).notes)
        if not self._allow_unstable:
            check_stable(model)
        history = [model.diagnostics]
        while not has_ended(model):
            model.step()
            history.append(model.diagnostics)
            if model.step_count == 1:
                self._say_once(unused_option_warnings(core_of(model).options))
        return model, history

    def _path(
        self, variant: Variant, inputs: Inputs, settings: Settings, reference: Settings | None
    ) -> Path:
        given = {k: v or None for k, v in given_options().items() if k.startswith(PREFIXES)}
        identity: list[Any] = [
            self._source,
            describe(variant.case, "", settings),
            {**variant.options, **given},
            reference and dataclasses.asdict(reference),
        ]
        if inputs.relief:
            identity.append([array.tolist() for array in inputs.relief.as_arrays().values()])
        if inputs.sounding:
            heights = np.linspace(0, variant.case.domain().height, 1000)
            identity.append(np.array(inputs.sounding.at(heights)).tolist())
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode())
        return self._kept / f"trial-{digest.hexdigest()[:16]}.json"

    def _say_once(self, lines: Sequence[str]) -> None:
        self._say(*(line for line in lines if line not in self._said))
        self._said.update(lines)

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
