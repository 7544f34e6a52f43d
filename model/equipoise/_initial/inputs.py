"""Put a case on the ground, and in the air, that a user's files give."""

import copy
import dataclasses
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

from equipoise._errors import UsageError
from equipoise._experiment.air import Air, Points
from equipoise._experiment.case import SOUNDING_AIR, Case, planet_of
from equipoise._experiment.domains import Box
from equipoise._experiment.settings import Settings
from equipoise._initial.overrides import builds_on_sounding, lowest_ground, overridden
from equipoise._inputs.profile import Sounding
from equipoise._inputs.relief import Relief
from equipoise._inputs.soundings import read_sounding
from equipoise._inputs.terrain import read_terrain

Source = str | os.PathLike[str] | Relief | Sounding  # the last two from a stored run

_WARNING = "warning: "
# In m. An idealised hill rises from less than this, so ground that stays above it is real.
_LOW_GROUND = 100.0
_DEEP_VALLEY = 500.0  # m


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
    sizes = settings.cells, settings.degree, settings.relaxation_width
    relief = _read(comm, "terrain", read_terrain, terrain, domain, *sizes)
    profile = _read(comm, "sounding", read_sounding, sounding, planet_of(case))
    messages = []
    # A resumed run may come here again, with a case that has had its warnings about one file.
    if relief and "ground" not in vars(case):
        messages += _warnings_in("terrain", relief.notes)
        messages += overridden(case, "terrain", partial(situated, inputs=Inputs(relief)))
    if profile:
        lowest = lowest_ground(situated(case, Inputs(relief)))
        profile = _placed(profile, is_above_sea=bool(relief) or lowest > _LOW_GROUND)
        if "background" not in vars(case):
            messages += _warnings_in("sounding", profile.remarks) + _misfits(profile, lowest)
            situate = partial(situated, inputs=Inputs(relief, profile))
            messages += overridden(case, "sounding", situate)
    for message in messages if comm.rank == 0 else ():
        warnings.warn(message, stacklevel=1)
    return Inputs(relief, profile, (_name(terrain), _name(sounding)))


def _name(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else ""


def _placed(sounding: Sounding, is_above_sea: bool) -> Sounding:
    """With its station at its true height if the ground's heights are true, and otherwise at 0."""
    sounding = copy.copy(sounding)
    sounding.base = float(sounding.station or 0) if is_above_sea else 0.0
    return sounding


def _misfits(sounding: Sounding, lowest: float) -> list[str]:
    """Of a sounding to ground that goes down to `lowest`."""
    if not sounding.base and lowest > _LOW_GROUND:
        return [
            "sounding: its heights count from sea level, since it has no station above that, so "
            f"its lowest {lowest:.0f} m lie under all of the ground."
        ]
    if (depth := sounding.base - lowest) > _DEEP_VALLEY:
        return [
            f"sounding: the ground goes down to {depth:.0f} m below its station, and the air "
            "there is extrapolated."
        ]
    return []


def situated(case: Case, inputs: Inputs) -> Case:
    """A copy whose methods give the files' values, also to the case's own formulas."""
    relief, sounding, _ = inputs
    if relief or sounding:
        case = copy.copy(case)
    if relief:
        extent: dict[str, Any] = relief.extent
        domain = dataclasses.replace(case.domain(), **extent)
        vars(case).update(domain=lambda: domain, ground=lambda at: relief.ground(at.x, at.y))
    if sounding:

        def sounding_air(at: Points) -> Air:
            values = sounding.at(at.z - sounding.base)._asdict()
            values["vapour"] = values["vapour"] if sounding.has_vapour else None
            return Air.from_pressure(**values, planet=planet_of(case))

        own = partial(type(case).background, case) if builds_on_sounding(case) else sounding_air
        vars(case).update({SOUNDING_AIR: sounding_air, "background": own})
    return case


def notes_on(inputs: Inputs, lid: float) -> list[str]:
    """For a run to announce. The warnings were given when the files were read."""
    relief, sounding, _ = inputs
    notes = [("terrain", note) for note in (relief.notes if relief else [])]
    if sounding:
        notes += [("sounding", note) for note in sounding.notes(lid - sounding.base)]
        place = f"its ground is at z = {sounding.base:.0f} m, and those heights count from there"
        notes += [("sounding", place)] * bool(relief or sounding.station)
    return [f"{kind}: {note}" for kind, note in notes if not note.startswith(_WARNING)]


def _warnings_in(kind: str, notes: list[str]) -> list[str]:
    return [f"{kind}: {note.removeprefix(_WARNING)}" for note in notes if note.startswith(_WARNING)]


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
