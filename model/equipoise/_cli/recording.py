"""The flags that say what a run writes. Each is a keyword of `run`."""

import argparse
from collections.abc import Callable
from typing import Any

from equipoise._cli.flags import checked
from equipoise._experiment.settings import CHECKPOINT_INTERVAL
from equipoise._experiment.times import parse_time
from equipoise._files.description import Description
from equipoise._files.recording import as_checkpoint_interval, as_pressure_levels, as_variables

_DEFAULTS = {
    "vtk": False,
    "checkpoint_interval": CHECKPOINT_INTERVAL,
    **dict.fromkeys(["variables", "pressure_levels", "single_precision"]),
}


def add_recording_flags(add: Callable[..., Any]) -> None:
    switch = argparse.BooleanOptionalAction
    add("--variables", type=checked(as_variables), metavar="A,B", help="those of fields.nc")
    add(
        "--pressure-levels",
        type=checked(as_pressure_levels),
        metavar="850,500",
        help="in hPa, for pressure_levels.nc; `none` ends it",
    )
    add("--single-precision", action=switch, help="fields of half the size")
    add("--vtk", action=switch, help="also write files for ParaView")
    add(
        "--checkpoint-interval",
        type=checked(parse_time),
        metavar="T",
        help=f"wall time between checkpoints; {CHECKPOINT_INTERVAL:g} s by default",
    )


def recording_of(flags: argparse.Namespace, stored: Description | None) -> dict[str, Any]:
    """A flag that is not given is as in the stored run."""
    recording = {}
    for name, default in _DEFAULTS.items():
        given = getattr(flags, name)
        recording[name] = (stored or {}).get(name, default) if given is None else given
    as_checkpoint_interval(recording["checkpoint_interval"])
    return recording
