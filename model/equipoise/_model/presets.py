"""How a preset is overridden, and how its step follows the grid."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from equipoise._errors import unknown_name
from equipoise._experiment.settings import Settings
from equipoise._experiment.times import steps_to
from equipoise._geometry.interval import Interval


def override(presets: Mapping[str, Settings], preset: str, changes: Mapping[str, Any]) -> Settings:
    """A preset with some settings changed, and others adjusted to suit unless they are given."""
    if preset not in presets:
        raise unknown_name("preset", preset, presets)
    names = [field.name for field in dataclasses.fields(Settings)]
    for name in changes:
        if name not in names:
            raise unknown_name("setting", name, names)
    base = presets[preset]
    if changes.get("stepper") == "implicit":
        changes = {"integrator": "exact", "predictor": "implicit", **changes}
    settings = dataclasses.replace(base, **changes)
    if "dt" not in changes and (settings.cells, settings.degree) != (base.cells, base.degree):
        settings = dataclasses.replace(settings, dt=_rescaled_dt(base, settings))
    if changes.get("vertical_only") and "balance" not in changes:
        # Balanced columns on their own would never move.
        settings = dataclasses.replace(settings, balance=False)
    return settings


def _rescaled_dt(base: Settings, new: Settings) -> float:
    """The step that keeps the preset's Courant number and still divides its output interval."""

    def resolution(settings: Settings) -> float:
        return settings.cells * Interval(settings.degree).highest_wavenumber()

    dt = base.dt * resolution(base) / resolution(new)
    return base.output_interval / steps_to(base.output_interval, dt)
