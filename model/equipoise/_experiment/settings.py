"""The numerical settings of a run."""

import dataclasses
import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from equipoise._errors import UsageError, unknown_name

CHOICES = {
    "integrator": ("exact", "balanced", "crank-nicolson"),
    "predictor": ("implicit", "paper"),
    "stepper": ("hevi", "split", "semi-implicit", "implicit"),
    "transport": ("upwind", "paper"),
    "kernels": ("compiled", "ufl"),
    "microphysics": ("kessler", "saturation", "none"),
    "coupling": ("auto", "anticipated", "after"),
    "physics_grid": ("auto", "subcells", "nodes"),
    "water_heat": ("auto", "carried", "approximate"),
    "dissipation": ("step", "stage"),
    "vertical_advection": ("blended", "explicit"),
    "off_centring": ("sound", "all"),
}
STAGED = ("split", "semi-implicit")  # the steppers with three explicit stages
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
MAX_DEGREE = 8
DEFAULT_PRESET = "quick"
CHECKPOINT_INTERVAL = 300.0  # s of wall time

_LEAST_COUNTS = {"cells": 1, "levels": 2, "degree": 1, "substeps": 0}
_LARGEST_COUNT = 2**31 - 1
_TIMES: tuple[str, ...] = ("dt", "end_time", "output_interval", "means_interval", "means_start")
_TIMES += ("statistics_interval",)
_HUGE = 1e30  # beyond which powers overflow; a time that only means "never" may be larger


class AutoStep(float):
    """A step that follows the flow. As a number it is a typical step, for scripts that need one."""

    def __repr__(self) -> str:
        return "'auto'"

    def __str__(self) -> str:
        return "auto"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AutoStep) or (isinstance(other, str) and other == "auto")

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash("auto")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One preset of a case. Each field is also a flag of `equipoise run`; times are in seconds."""

    cells: int
    levels: int
    dt: float  # or "auto"
    end_time: float
    output_interval: float
    degree: int = 3
    viscosity: float = 0.0
    diffusivity: float = 0.0
    stepper: str = "hevi"
    substeps: int = 0  # of the split stepper; 0 is as many as sound needs
    transport: str = "upwind"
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
    deep: bool = False
    sponge_depth: float = 0.0  # m under the lid, in which w is damped
    sponge_rate: float = 0.0  # 1/s at the lid
    smagorinsky: float = 0.0
    scalar_diffusivity: float | None = None  # of θ and the tracers; by default `diffusivity`
    diffuse_departures: bool = False  # from the background
    limiter: bool = True
    microphysics: str = "kessler"  # in a case with water
    coupling: str = "auto"  # of its condensation; by default anticipated if the step is adaptive
    courant: float = 1.0  # scales an adaptive step
    dissipation: str = "step"  # how often the staged steppers work it out
    vertical_advection: str = "blended"  # theirs: implicit where air rises fast
    off_centring: str = "sound"  # what the split stepper's substeps damp at first order
    relaxation_width: float = 0.0  # m from a box's sides, in which air relaxes to the background
    statistics_interval: float = 0.0
    physics_grid: str = "auto"  # by default sub-cells, on a coarse sphere and where they suit
    water_heat: str = "auto"  # whether transport and rain carry it, and so keep the moist energy
    dissipative_heating: bool = False

    def adaptive(self) -> "Settings":
        """The same with `dt="auto"`."""
        return dataclasses.replace(self, dt=AutoStep(self.dt))

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "dt" and isinstance(value, str | AutoStep) and value == "auto":
                if isinstance(value, str):
                    value = AutoStep(_amount("output_interval", self.output_interval))
            elif field.type is int:
                value = _count(name, value)
            elif field.type is bool:
                value = _switch(name, value)
            elif field.type is not str and (value is not None or field.type is float):
                value = _amount(name, value)
            object.__setattr__(self, name, value)
        if self.degree > MAX_DEGREE:
            raise UsageError(f"degree must be at most {MAX_DEGREE}, not {self.degree}.")
        if self.sponge_rate and not self.sponge_depth:
            raise UsageError("a sponge needs a depth as well as a rate: give --sponge-depth.")
        for name, valid in CHOICES.items():
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in valid:
                raise unknown_name(name, getattr(self, name), valid)
        if self.stepper != "hevi" and (self.integrator, self.predictor) != ("exact", "implicit"):
            raise UsageError(
                f"the {self.stepper} stepper has no choice of integrator or predictor."
            )
        if self.stepper != "hevi" and self.vertical_only:
            raise UsageError("a vertical-only run is implicit already: leave out the stepper.")
        if self.substeps and self.stepper != "split":
            raise UsageError(f"the {self.stepper} stepper has no substeps. Use --stepper split.")


def is_adaptive(settings: Settings) -> bool:
    return isinstance(settings.dt, AutoStep)


def coupling_of(settings: Settings) -> str:
    by_default = "anticipated" if is_adaptive(settings) else "after"
    return by_default if settings.coupling == "auto" else settings.coupling


def plain(settings: Settings) -> dict[str, Any]:
    """As JSON can hold them."""
    return vars(settings) | ({"dt": "auto"} if is_adaptive(settings) else {})


def _count(name: str, value: Any) -> int:
    least = _LEAST_COUNTS[name]
    if not isinstance(value, Integral) or isinstance(value, np.timedelta64) or value < least:
        raise UsageError(f"{name} must be a whole number from {least} up, not {value!r}.")
    if int(value) > _LARGEST_COUNT:
        raise UsageError(f"{name} must be at most {_LARGEST_COUNT:,}.")
    return int(value)


def _switch(name: str, value: Any) -> bool:
    """A word, as from a configuration file, means what it says."""
    if isinstance(value, str) and value.strip().lower() in TRUTHS:
        return TRUTHS[value.strip().lower()]
    if value is None or isinstance(value, Real | np.bool_):
        return bool(value)
    raise UsageError(f"{name} must be True or False, not {value!r}.")


def _amount(name: str, value: Any) -> float:
    if isinstance(value, timedelta | np.timedelta64):
        value = _seconds(name, value)
    may_vanish = name not in ("dt", "output_interval", "tolerance", "courant")
    is_number = isinstance(value, Real) and not value < 0 and value < math.inf
    if not is_number or (value == 0 and not may_vanish):
        wanted = "zero or a positive number" if may_vanish else "a positive number"
        wanted += ' or "auto"' * (name == "dt")
        raise UsageError(f"{name} must be {wanted}, not {value!r}.")
    if value > (largest := 1e308 if name in _TIMES[1:] else _HUGE):
        raise UsageError(f"{name} must be at most {largest:g}.")
    if name in _TIMES and 0 < value < 1 / _HUGE:
        raise UsageError(f"{name} must be at least {1 / _HUGE:g} s.")
    return float(value)


def _seconds(name: str, duration: timedelta | np.timedelta64) -> float:
    if name not in _TIMES:
        raise UsageError(f"{name} is not a time, as {duration!r} is.")
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if np.datetime_data(duration.dtype)[0] in ("Y", "M"):
        raise UsageError(f"{name} cannot be in months or years, whose lengths vary.")
    return float(duration / np.timedelta64(1, "s"))
