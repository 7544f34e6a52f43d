"""The flags that say what a run writes. Each is a keyword of `run`."""

import argparse
from collections.abc import Callable
from typing import Any

from equipoise._cli.flags import checked
from equipoise._errors import UsageError
from equipoise._experiment.settings import CHECKPOINT_INTERVAL
from equipoise._experiment.times import parse_time
from equipoise._files.description import Description

_DEFAULTS = {"vtk": False, "checkpoint_interval": CHECKPOINT_INTERVAL}


def add_recording_flags(add: Callable[..., Any]) -> None:
    add("--vtk", action=argparse.BooleanOptionalAction, help="also write files for ParaView")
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
    if recording["checkpoint_interval"] < 0:
        raise UsageError("--checkpoint-interval must not be negative.")
    return recording
