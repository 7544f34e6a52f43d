"""Put a case on the ground, and in the air, that a user's files give."""

import copy
import dataclasses
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

from equipoise._errors import UsageError
from equipoise._experiment.air import Air, Points
from equipoise._experiment.case import Case, planet_of
from equipoise._experiment.domains import Box
from equipoise._experiment.settings import Settings
from equipoise._inputs.profile import Sounding
from equipoise._inputs.relief import Relief
from equipoise._inputs.soundings import read_sounding
from equipoise._inputs.terrain import read_terrain

Source = str | os.PathLike[str] | Relief | Sounding  # the last two from a stored run


class Inputs(NamedTuple):
    relief: Relief | None = None
    sounding: Sounding | None = None
    files: tuple[str, str] = ("", "")  # from which those two came


def read_inputs(
    case: Case, settings: Settings, terrain: Source | None, sounding: Source | None, comm: MPI.Comm
) -> Inputs:
    domain = case.domain()
    if sounding is not None and not isinstance(domain, Box):
        raise UsageError("a sounding is for a case in a box or a slice, and not on a sphere.")
    relief = _read(comm, "terrain", read_terrain, terrain, domain, settings.cells, settings.degree)
    profile = _read(comm, "sounding", read_sounding, sounding, planet_of(case))
    return Inputs(relief, profile, (_name(terrain), _name(sounding)))


def _name(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else ""


def situated(case: Case, inputs: Inputs) -> Case:
    """A copy whose methods give the files' values, also to the case's own formulas."""
    relief, sounding, methods = inputs.relief, inputs.sounding, dict[str, Any]()
    if relief:
        extent: dict[str, Any] = relief.extent
        domain = dataclasses.replace(case.domain(), **extent)
        methods |= {"domain": lambda: domain, "ground": lambda at: relief.ground(at.x, at.y)}
    if sounding:

        def background(at: Points) -> Air:
            values = sounding.at(at.z)._asdict()
            values["vapour"] = values["vapour"] if sounding.has_vapour else None
            return Air.from_pressure(**values, planet=planet_of(case))

        methods["background"] = background
    if methods:
        case = copy.copy(case)
        vars(case).update(methods)
    return case


def notes_on(inputs: Inputs, lid: float) -> list[str]:
    relief, sounding, _ = inputs
    notes = [f"terrain: {note}" for note in (relief.notes if relief else [])]
    notes += [f"sounding: {note}" for note in (sounding.notes(lid) if sounding else [])]
    if relief and sounding:
        notes.append("note: the sounding's ground lies at the terrain's sea level.")
    return notes


def _read(comm: MPI.Comm, kind: str, reader: Callable[..., Any], path: Any, *arguments: Any) -> Any:
    if path is None or isinstance(path, Relief | Sounding):
        return path
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"{kind} must be the name of a file, not {path!r}.")
    try:
        result = reader(path, *arguments) if comm.rank == 0 else None
    except UsageError as error:
        result = error
    if isinstance(result := comm.bcast(result), UsageError):
        raise result
    return result
