"""The numerical settings of a run, and how a preset is overridden."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

from equipoise._errors import UsageError, unknown_name
from equipoise._geometry.interval import Interval

CHOICES = {
    "integrator": ("exact", "balanced", "crank-nicolson"),
    "predictor": ("implicit", "paper"),
    "stepper": ("hevi", "implicit"),
    "kernels": ("compiled", "ufl"),
}
MAX_DEGREE = 8
DEFAULT_PRESET = "quick"
CHECKPOINT_INTERVAL = 300.0  # s of wall time
PREFIXES = ("vertical_", "mass_", "implicit_")  # of our PETSc solvers


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One preset of a case. Each field is also a flag of `equipoise run`; times are in seconds."""

    cells: int
    levels: int
    dt: float
    end_time: float
    output_interval: float
    degree: int = 3
    viscosity: float = 0.0
    diffusivity: float = 0.0
    stepper: str = "hevi"
    upwind: bool = False
    integrator: str = "exact"
    predictor: str = "implicit"
    vertical_only: bool = False
    damping: bool = True
    balance: bool = True
    tolerance: float = 1e-8
    kernels: str = "compiled"
    means_interval: float = 0.0
    means_start: float = 0.0

    def __post_init__(self) -> None:
        for name, least in {"cells": 1, "levels": 2, "degree": 1}.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise UsageError(f"{name} must be a whole number from {least} up, not {value!r}.")
            object.__setattr__(self, name, int(value))
        if self.degree > MAX_DEGREE:
            raise UsageError(f"degree must be at most {MAX_DEGREE}, not {self.degree}.")
        for name in (field.name for field in dataclasses.fields(self) if field.type is float):
            value = getattr(self, name)
            may_vanish = name not in ("dt", "output_interval", "tolerance")
            finite = isinstance(value, Real) and math.isfinite(value)
            if not finite or value < 0 or (value == 0 and not may_vanish):
                wanted = "zero or a positive number" if may_vanish else "a positive number"
                raise UsageError(f"{name} must be {wanted}, not {value!r}.")
            object.__setattr__(self, name, float(value))
        for name, valid in CHOICES.items():
            if getattr(self, name) not in valid:
                raise unknown_name(name, getattr(self, name), valid)
        if self.stepper == "implicit" and (self.integrator, self.predictor) != (
            "exact",
            "implicit",
        ):
            raise UsageError("the implicit stepper has no choice of integrator or predictor.")
        if self.stepper == "implicit" and self.vertical_only:
            raise UsageError("a vertical-only run is implicit already: leave out the stepper.")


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


def steps_to(time: float, dt: float) -> int:
    """The first step at or after `time`. A miss by round-off counts as a hit."""
    steps = time / dt
    return round(steps) if is_multiple(time, dt) else math.ceil(steps)


def is_multiple(time: float, dt: float) -> bool:
    steps = time / dt
    return math.isclose(steps, round(steps), rel_tol=1e-12)


def time_at(step: int, dt: float) -> float:
    """step × Δt, rounded once, so that three steps of 0.1 s end at 0.3 s."""
    meant = Fraction(dt).limit_denominator(10**6)
    return float(step * meant) if float(meant) == dt else step * dt
