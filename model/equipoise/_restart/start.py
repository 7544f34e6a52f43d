"""Begin a new run from the state that another has reached."""

import os
from pathlib import Path

import numpy as np

from equipoise._errors import Notice, RunError, UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.times import format_time
from equipoise._files.description import Description, describe, stored_planet
from equipoise._files.folder import RunFolder
from equipoise._geometry.faults import check_state
from equipoise._model.core import Core
from equipoise._model.model import Model, core_of, restart
from equipoise._restart.checkpoint import (
    Checkpoint,
    damage_warnings,
    fits,
    read_newest_checkpoint,
    read_state,
)
from equipoise._restart.ranks import on_root
from equipoise._restart.script import describe_script, differences
from equipoise._restart.stored_state import StoredColumns, stored_domain
from equipoise._state.assign import set_air, store
from equipoise._state.observed import Observed
from equipoise._state.values import Places, add_upward_wind, line_fluxes, points_at


def start_from(model: Model, source: str | os.PathLike[str], output: RunFolder) -> list[str]:
    """Give the model that state, at time 0. Returns what to announce."""
    core, folder = core_of(model), RunFolder(source)
    checkpoint, damaged = core.comm.bcast(on_root(core.comm, _newest, folder, output))
    stored, path = checkpoint.description, folder.checkpoint_path(checkpoint.step)
    _check_domain(core, stored, folder.path)
    changes = differences(stored, describe_script(core))
    is_same = _has_same_levels(core, stored) and not set(changes) - {"the sounding"}
    notes = damage_warnings(damaged) + _unheeded(core, stored, changes, folder.path)
    if is_same and fits(checkpoint, core):
        read_state(path, checkpoint, core)
        how = ""
    else:
        notes += _interpolate(core, path, checkpoint)
        how = ", by interpolation" + " onto other ground" * ("the ground" in changes)
    core.state.precipitation[:] = 0
    core.take_as_given(core.state)
    restart(model)
    reached = format_time(checkpoint.clock.time)
    return [*notes, f"Starting from the state of {folder.path} at t = {reached}{how}."]


def _unheeded(core: Core, stored: Description, changes: list[str], source: Path) -> list[str]:
    """Warnings for what would have shaped the initial air."""
    warnings = []
    if "the sounding" in changes and core.inputs.sounding:
        gains_water = core.is_moist and not stored.get("water")
        warnings.append(
            f"warning: the sounding has no effect on the initial wind, θ and pressure, which are "
            f"those of {source}. It gives only {'the water, and ' * gains_water}the background, "
            "to which diffusion and theta_background refer."
        )
    if stored["case_class"] == type(core.case).__name__:
        own = describe(core.case, core.preset, core.settings)["parameters"]
        if names := [n for n, value in own.items() if stored["parameters"].get(n, value) != value]:
            warnings.append(
                f"warning: the initial wind, θ and pressure are those of {source}, so the change "
                f"of {', '.join(names)} has no effect on them. It holds for all else."
            )
    return warnings


def _newest(folder: RunFolder, output: RunFolder) -> tuple[Checkpoint, list[Path]]:
    if folder.path.resolve() == output.path.resolve():
        raise UsageError(f"a run that starts from {folder.path} needs another --output of its own.")
    checkpoint, damaged = read_newest_checkpoint(folder, lambda checkpoint: True)
    if checkpoint is None:
        raise UsageError(f"cannot start from {folder.path}: it is no run with a checkpoint.")
    return checkpoint, damaged


def _check_domain(core: Core, stored: Description, source: Path) -> None:
    ours, theirs = core.grid.domain, stored_domain(stored)
    faults = [
        f"its {name} is {getattr(theirs, name, None)}, and here {getattr(ours, name, None)}"
        for name in ("radius", "length", "width")
        if getattr(theirs, name, None) != getattr(ours, name, None)
    ]
    if type(ours) is not type(theirs):
        faults = [f"it is in a {stored['domain']['kind']}, and this case is not"]
    if ours.height > theirs.height:
        faults.append(f"its lid, at {theirs.height:g} m, is lower than this case's")
    if stored_planet(stored) != core.planet:
        faults.append("it is on another planet")
    if faults:
        raise UsageError(f"cannot start from {source}: {faults[0]}.")


def _has_same_levels(core: Core, stored: Description) -> bool:
    theirs = stored_domain(stored).interfaces(stored["settings"]["levels"])
    is_as_deep = stored["settings"].get("deep", False) == core.settings.deep
    return is_as_deep and np.array_equal(theirs, core.grid.levels.interfaces)


def _interpolate(core: Core, path: Path, checkpoint: Checkpoint) -> list[str]:
    grid, state = core.grid, core.next_state

    def columns_at(at: Points) -> tuple[StoredColumns, np.ndarray]:
        columns = StoredColumns(path, checkpoint, at.x[..., 0].ravel(), at.y[..., 0].ravel())
        return columns, at.z.reshape(-1, grid.levels.count)

    def wind(places: Places) -> tuple[np.ndarray, np.ndarray]:
        columns, z = columns_at(at := points_at(grid, places))
        u, v = columns.wind(z)
        return u.reshape(at.z.shape), v.reshape(at.z.shape)

    state.copy_from(core.state, in_place_only=True)
    state.values.fill(0)
    with np.errstate(all="ignore"):
        grid.add_to_vector(state.u, line_fluxes(grid, wind))
        columns, floors = columns_at(points_at(grid, grid.nodes, on_floors=True))
        add_upward_wind(grid, state.u, state.w, columns.w(floors))
        present = Observed(core)
        own = {name: present[name] for name in state.tracers if name not in columns.tracers}
        z = points_at(grid, grid.nodes).z.reshape(floors.shape)
        water = {name: np.zeros(z.shape) for name in columns.water if name not in state.water}
        air = columns.air(z, water | {name: own[name] for name in state.water if name in own})
        set_air(core, state, air | own)
    missing = [*own]
    for name, about in state.stored.items():
        if columns.stored_names.get(name) == bool(about.surface):
            store(state, name, columns.stored(name, z))
        else:
            missing.append(name)
    try:
        check_state(grid, state)
    except RunError as fault:
        raise UsageError(f"cannot start from {path}: on this grid, {fault}.") from None
    core.swap_states()
    notes = [
        f"note: {name} is not in that run, and starts as the case gives it." for name in missing
    ]
    lost = [name for name in columns.tracers if name not in state.tracers]
    lost += [name for name in columns.stored_names if name not in state.stored]
    return notes + [Notice(f"note: this case has no {n}, so that run's is left out.") for n in lost]
