"""The numerical settings of a run."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Integral, Real

from equipoise._errors import UsageError, unknown_name

CHOICES = {
    "integrator": ("exact", "balanced", "crank-nicolson"),
    "predictor": ("implicit", "paper"),
    "stepper": ("hevi", "split", "implicit"),
    "transport": ("upwind", "paper"),
    "kernels": ("compiled", "ufl"),
}
MAX_DEGREE = 8
DEFAULT_PRESET = "quick"
CHECKPOINT_INTERVAL = 300.0  # s of wall time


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

    def __post_init__(self) -> None:
        for name, least in {"cells": 1, "levels": 2, "degree": 1, "substeps": 0}.items():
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
        if self.stepper != "hevi" and (self.integrator, self.predictor) != ("exact", "implicit"):
            raise UsageError(
                f"the {self.stepper} stepper has no choice of integrator or predictor."
            )
        if self.stepper != "hevi" and self.vertical_only:
            raise UsageError("a vertical-only run is implicit already: leave out the stepper.")
        if self.substeps and self.stepper != "split":
            raise UsageError(f"the {self.stepper} stepper has no substeps. Use --stepper split.")
