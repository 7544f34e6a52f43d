"""The model as users see it."""

import dataclasses
import math
import time as clock
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import ForcingFunction, Integrand
from equipoise._experiment.case import Case
from equipoise._experiment.settings import DEFAULT_PRESET, Settings
from equipoise._experiment.times import time_at
from equipoise._geometry.faults import check_state
from equipoise._geometry.state import State
from equipoise._model.budget import measure
from equipoise._model.core import Core
from equipoise._model.functions import PhysicalFields
from equipoise._model.memory import check_memory
from equipoise._model.presets import override, settings_of
from equipoise._model.user_terms import UserTerms
from equipoise._process.petsc_arguments import PREFIXES
from equipoise._stepping import stability
from equipoise._stepping.stepper import Powers

# A script from before we had these columns may add its own.
_YIELDING = ("courant_horizontal", "courant_vertical")


class Model:
    """A case on a grid, at some step. Every method is collective over `comm`.

    `preset` is the name of one of the case's `Settings`, or your own, and keywords override its
    fields. `petsc_options` holds solver options for this model alone, such as
    `{"vertical_ksp_type": "gmres"}`; the command line wins over them.
    """

    def __init__(
        self,
        case: Case,
        preset: str | Settings = DEFAULT_PRESET,
        *,
        petsc_options: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        **settings: Any,
    ) -> None:
        options = {option.lstrip("-"): value for option, value in (petsc_options or {}).items()}
        if isinstance(preset, str):
            named = [*options, *PETSc.Options().getAll()]
            name, chosen = preset, settings_of(case, preset, settings, named)
        else:
            name, chosen = "custom", override({"custom": preset}, "custom", settings)
        for option in options:
            if not option.startswith(PREFIXES):
                raise UsageError(
                    f"the option {option!r} starts with none of {', '.join(PREFIXES)}."
                )
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        neighbours = machine.size
        machine.Free()
        check_memory(case.domain(), chosen, comm.size, neighbours)
        PETSc.garbage_cleanup(comm)  # what earlier models left behind

        self._given = set(settings)
        self._forcings: list[ForcingFunction] = []
        self._callbacks: list[Callable[[Model], None]] = []
        self._extra: dict[str, Callable[[Model], float]] = {}
        self._take(Core(case, name, chosen, options, comm))
        if isinstance(preset, str) and "dt" in settings and "viscosity" not in settings:
            self._make_room_for_step()

    @property
    def case(self) -> Case:
        return self._core.case

    @property
    def settings(self) -> Settings:
        return self._core.settings

    @property
    def step_count(self) -> int:
        return self._core.step_count

    @property
    def time(self) -> float:
        """In seconds."""
        return self._core.time

    @cached_property
    def stable_dt(self) -> float:
        """The longest stable step in seconds, for the state at the time of first asking."""
        core, settings = self._core, self.settings
        if settings.vertical_only or settings.stepper == "implicit":
            return math.inf
        arguments = core.grid, core.planet, core.state, core.wavenumber, core.viscosity
        if settings.stepper == "split":
            return stability.stable_split_dt(*arguments, settings)
        return stability.stable_dt(*arguments, settings.diffusivity)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The current row of `diagnostics.csv`."""
        core = self._core
        if not core.row:
            with core.solver_options():
                powers = core.stepper.powers_at(core.state, core.time)
            core.row = self._measure(core.state, powers, None)
        for name, function in self._extra.items():
            if name not in core.row:
                core.row[name] = math.nan  # so that the function may itself read this property
                core.row[name] = float(function(self))
        return {"step": core.step_count, "time": core.time, **core.row}

    def step(self, count: int = 1) -> None:
        """Take `count` steps. One that fails raises `RunError`, and leaves the state as it was."""
        for _ in range(count):
            energy, start = self.diagnostics["energy"], clock.perf_counter()
            try:
                row = self._attempt_step(energy)
            except RunError as error:
                failed = self.step_count + 1
                when = f"step {failed} (t = {time_at(failed, self.settings.dt):g} s)"
                raise RunError(f"{when} failed: {error}. {_advice(self._core)}") from None
            self._core.accept_step(row | {"wall_time": clock.perf_counter() - start})
            for callback in self._callbacks:
                callback(self)

    def field(self, name: str) -> fd.Function:
        """A copy of a field, on a mesh with the domain's true shape.

        The names are u, v, w, rho, rho_theta, theta, exner, pressure and vorticity.
        """
        return self._fields.function(name)

    def integrate(self, integrand: Integrand) -> float:
        """The integral over the atmosphere of `integrand(flow, at)`, a scalar UFL expression."""
        return self._core.comm.allreduce(self._user_terms.integral(integrand))

    def add_forcing(self, forcing: ForcingFunction) -> None:
        """Add `forcing(flow, at)`, which returns a `Forcing`, to the explicit terms."""
        self._include(forcing)
        self._forcings.append(forcing)

    def add_callback(self, callback: Callable[["Model"], None]) -> None:
        """Call `callback(model)` after every step."""
        self._callbacks.append(callback)

    def add_diagnostic(self, name: str, function: Callable[["Model"], float]) -> None:
        """Add a column, with the value `function(model)`, to the diagnostics."""
        if name in self.diagnostics and (name in self._extra or name not in _YIELDING):
            raise UsageError(f"there is already a diagnostic named {name!r}.")
        self._extra[name] = function
        self._core.row.pop(name, None)

    def _make_room_for_step(self) -> None:
        """Viscosity lets sound take a step that is a few per cent longer."""
        core, settings, spare = self._core, self.settings, self.case.spare_viscosity
        if settings.stepper != "hevi" or not 0 < settings.viscosity < spare:
            return
        if settings.dt > self.stable_dt:
            viscosity = core.viscosity * spare / settings.viscosity
            arguments = core.grid, core.planet, core.state, core.wavenumber, viscosity
            if settings.dt <= stability.stable_dt(*arguments, settings.diffusivity):
                rebuild(self, self.case, dataclasses.replace(settings, viscosity=spare))
                self._core.notes.append(
                    f"note: a step this long needs a viscosity of {spare:g}, so the run has that."
                )
        vars(self).pop("stable_dt", None)  # the user has not asked yet

    def _take(self, core: Core) -> None:
        self._core, case = core, core.case
        for cached in ("stable_dt", "_fields", "_user_terms"):
            vars(self).pop(cached, None)
        own = [case.forcing] if type(case).forcing is not Case.forcing else []
        for forcing in (*own, *self._forcings):
            self._include(forcing)

    def _include(self, forcing: ForcingFunction) -> None:
        self._user_terms.include(forcing)
        self._core.explicit.forcing = self._user_terms.forcing

    def _measure(self, state: State, powers: Powers, energy: float | None) -> dict[str, float]:
        row = measure(self._core, state, powers, energy)
        return {name: value for name, value in row.items() if name not in self._extra}

    def _attempt_step(self, energy: float) -> dict[str, float]:
        core = self._core
        # A state that is blowing up is reported below, and not by NumPy's warnings.
        with core.solver_options(), np.errstate(all="ignore"):
            powers = core.stepper.step(core.state, core.time, core.next_state)
            row = self._measure(core.next_state, powers, energy)
        if not all(map(math.isfinite, row.values())):
            check_state(core.grid, core.next_state)
            raise RunError("the energy is not finite")
        return row

    @cached_property
    def _fields(self) -> PhysicalFields:
        return PhysicalFields(self._core)

    @cached_property
    def _user_terms(self) -> UserTerms:
        return UserTerms(self._core)


def _advice(core: Core) -> str:
    """For a step that has failed."""
    across, upward = core.courant.of(core.state)
    remedies = [f"a shorter step, such as --dt {core.settings.dt / 2:g}"]
    remedies += ["more --substeps"] * bool(core.settings.substeps) + ["more --viscosity"]
    return (
        f"Before it, courant_horizontal was {across:.2g} and courant_vertical {upward:.2g}. "
        f"Try {', or '.join(remedies)}."
    )


def core_of(model: Model) -> Core:
    """The one door to a model's parts, for the rest of this package."""
    return model._core


def given_to(model: Model) -> set[str]:
    """The settings that it was given by keyword."""
    return model._given


def rebuild(model: Model, case: Case, settings: Settings) -> None:
    """Start it again from another case and settings, with all that has been added to it."""
    core = model._core
    model._take(Core(case, core.preset, settings, core.options, core.comm))
