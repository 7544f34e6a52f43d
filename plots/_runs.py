"""A run as its folder shows it."""

import json
import os
from functools import cached_property
from pathlib import Path

from equipoise._errors import UsageError
from equipoise._files.description import Description, check_format, stored_planet, stored_settings

from ._tables import Columns, read_table, read_text

ENERGIES = ("potential", "internal", "kinetic_horizontal", "kinetic_vertical")
UNKNOWNS = ("w", "rho", "rho_theta", "exner")
WATER = ("water", "precipitation")
_SECTIONS = ("settings", "parameters", "domain", "petsc_options")


class Run:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.description = _read_description(self.path)
        self.status = str(self.description.get("status", "running"))
        domain = self.description["domain"]
        self.is_sphere = domain["kind"] == "sphere"
        self.kind = "sphere" if self.is_sphere else "box" if domain.get("width") else "slice"
        self.tracers = _tracer_units(self.description, self.path / "run.json")
        self.components = [c.get("name") for c in self.description.get("components") or []]
        self.planet = stored_planet(self.description)

    @property
    def title(self) -> str:
        ending = {"running": " (unfinished)", "finished": ""}.get(self.status, f" ({self.status})")
        return f"{self.description['case']}{ending}"

    @property
    def grid(self) -> str:
        cells = "{} cells" if self.kind == "slice" else "{} cells per edge"
        parts, settings = (
            {"cells": cells, "degree": "degree {}", "levels": "{} levels"},
            self.description["settings"],
        )
        return ", ".join(
            text.format(settings[name]) for name, text in parts.items() if settings.get(name)
        )

    @property
    def is_moist(self) -> bool:
        return all(name in self.diagnostics for name in WATER)

    def heading(self, subject: str) -> str:
        return f"{self.title}: {subject}\n{self.grid}".rstrip()

    @cached_property
    def diagnostics(self) -> Columns:
        path = self.path / "diagnostics.csv"
        required = ("step", "time", "mass", "rho_theta", *ENERGIES, "energy")
        columns = read_table(path, required, self.status == "running")
        if not columns["time"].size:
            raise UsageError(f"{path} has no rows, so there is nothing to draw.")
        return columns

    @cached_property
    def newton(self) -> Columns:
        """The iterations of the last step that was recorded. Empty if there is none."""
        if not (path := self.path / "newton.csv").exists():
            return {}
        columns = read_table(path, ("time", "iteration", *UNKNOWNS), self.status == "running")
        if not (time := columns["time"]).size:
            return {}
        return {name: values[time == time[-1]] for name, values in columns.items()}


def _tracer_units(description: Description, path: Path) -> dict[str, str]:
    """By name. The names become those of files."""
    try:
        units = {t["name"]: str(t.get("units") or "") for t in description.get("tracers") or []}
        if all(name.isascii() and name.isidentifier() for name in units):
            return units
    except (TypeError, KeyError, AttributeError):
        pass
    raise UsageError(f"{path} is damaged: each of its tracers needs a name like 'dust_2'.")


def _read_description(folder: Path) -> Description:
    path = folder / "run.json"
    try:
        if not folder.exists():
            raise UsageError(f"there is no folder {folder}.")
        if not folder.is_dir():
            raise UsageError(f"{folder} is a file. Give the folder of a run.")
        if not path.exists():
            inner = min(folder.glob("*/run.json"), default=None)
            hint = f" Did you mean {inner.parent}?" if inner else ""
            raise UsageError(f"{folder} is not the folder of a run: it has no run.json.{hint}")
    except OSError as error:
        raise UsageError(f"cannot read {folder}: {error.strerror}.") from None
    try:
        description = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UsageError(f"{path} is damaged at line {error.lineno}: {error.msg}.") from None

    if not isinstance(description, dict) or not isinstance(description.get("format"), int | float):
        raise UsageError(f"{path} does not describe a run of Equipoise: it has no format number.")
    check_format(description, path)
    description = {"parameters": {}, "petsc_options": {}, **description}
    for name, kind in {"case": str, **dict.fromkeys(_SECTIONS, dict)}.items():
        if not isinstance(description.get(name), kind):
            raise UsageError(f"{path} is damaged: {name!r} is missing or of the wrong type.")
    domain = description["domain"]
    if domain.get("kind") not in ("sphere", "box"):
        raise UsageError(f"{path} is damaged: the domain's kind is neither 'sphere' nor 'box'.")
    if not isinstance(domain.get("height"), int | float):
        raise UsageError(f"{path} is damaged: the domain's height is not a number.")
    return description | {"settings": stored_settings(description)}
