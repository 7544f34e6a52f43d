"""The model as users see it."""

import math
import time as clock
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from ufl.core.expr import Expr

from equipoise._case import Case, Points
from equipoise._core import Core
from equipoise._equations.forcing import Flow, ForcingFunction
from equipoise._errors import RunError, UsageError
from equipoise._faults import check_state
from equipoise._fields import PhysicalFields
from equipoise._forms.forcing import FlowFunctions, ForcingTerms
from equipoise._geometry.state import State
from equipoise._memory import check_memory
from equipoise._settings import DEFAULT_PRESET, PREFIXES, Settings, override, time_at
from equipoise._stepping import stability
from equipoise._stepping.stepper import Powers
from equipoise._terms import Integrals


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
        presets = case.presets if isinstance(preset, str) else {"custom": preset}
        self._case, self._comm = case, comm
        self._preset = preset if isinstance(preset, str) else "custom"
        self._settings = override(presets, self._preset, settings)
        self._options = {name.lstrip("-"): value for name, value in (petsc_options or {}).items()}
        for name in self._options:
            if not name.startswith(PREFIXES):
                raise UsageError(f"the option {name!r} starts with none of {', '.join(PREFIXES)}.")
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        neighbours = machine.size
        machine.Free()
        check_memory(case.domain(), self._settings, comm.size, neighbours)
        PETSc.garbage_cleanup(comm)  # what earlier models left behind

        self._core = core = Core(case, self._settings, self._options, comm)
        self._state, self._next = core.initial_state, State(core.grid)
        self._step_count = 0
        self._row: dict[str, float] = {}
        self._callbacks: list[Callable[[Model], None]] = []
        self._extra: dict[str, Callable[[Model], float]] = {}
        if type(case).forcing is not Case.forcing:
            self.add_forcing(case.forcing)

    @property
    def case(self) -> Case:
        return self._case

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def step_count(self) -> int:
        return self._step_count

    @property
    def time(self) -> float:
        """In seconds."""
        return time_at(self._step_count, self._settings.dt)

    @cached_property
    def stable_dt(self) -> float:
        """The longest stable step in seconds, for the state at the time of first asking."""
        core = self._core
        if self._settings.vertical_only or self._settings.stepper == "implicit":
            return math.inf
        with core.solver_options():
            wavenumber = stability.highest_wavenumber(core.grid, core.kernels, core.mass)
        return stability.stable_dt(
            core.grid, self._state, wavenumber, core.viscosity, self._settings.diffusivity
        )

    @property
    def diagnostics(self) -> dict[str, float]:
        """The current row of `diagnostics.csv`."""
        if not self._row:
            with self._core.solver_options():
                powers = self._core.stepper.powers_at(self._state, self.time)
            self._row = self._measure(self._state, powers, previous_energy=None)
        for name, function in self._extra.items():
            if name not in self._row:
                self._row[name] = math.nan  # so that the function may itself read this property
                self._row[name] = float(function(self))
        return {"step": self._step_count, "time": self.time, **self._row}

    def step(self, count: int = 1) -> None:
        """Take `count` steps. One that fails raises `RunError`, and leaves the state as it was."""
        for _ in range(count):
            energy, start = self.diagnostics["energy"], clock.perf_counter()
            try:
                row = self._attempt_step(energy)
            except RunError as error:
                failed = self._step_count + 1
                when = f"step {failed} (t = {time_at(failed, self._settings.dt):g} s)"
                raise RunError(f"{when} failed: {error}.") from None
            self._state, self._next = self._next, self._state
            self._step_count += 1
            self._row = row | {"wall_time": clock.perf_counter() - start}
            for callback in self._callbacks:
                callback(self)

    def field(self, name: str) -> fd.Function:
        """A copy of a field, on a mesh with the domain's true shape.

        The names are u, v, w, rho, rho_theta, theta, exner, pressure and vorticity.
        """
        return self._fields.function(name, self._state)

    def integrate(self, integrand: Callable[[Flow, Points], Expr]) -> float:
        """The integral over the atmosphere of `integrand(flow, at)`, a scalar UFL expression."""
        self._flow.update(self._state, self.time)
        return self._comm.allreduce(self._flow.integral(integrand))

    def add_forcing(self, forcing: ForcingFunction) -> None:
        """Add `forcing(flow, at)`, which returns a `Forcing`, to the explicit terms."""
        self._forcing.include(forcing)
        self._core.explicit.forcing = self._forcing.evaluate

    def add_callback(self, callback: Callable[["Model"], None]) -> None:
        """Call `callback(model)` after every step."""
        self._callbacks.append(callback)

    def add_diagnostic(self, name: str, function: Callable[["Model"], float]) -> None:
        """Add a column, with the value `function(model)`, to the diagnostics."""
        if name in self.diagnostics:
            raise UsageError(f"there is already a diagnostic named {name!r}.")
        self._extra[name] = function

    def _attempt_step(self, energy: float) -> dict[str, float]:
        # A state that is blowing up is reported below, and not by NumPy's warnings.
        with self._core.solver_options(), np.errstate(all="ignore"):
            powers = self._core.stepper.step(self._state, self.time, self._next)
        row = self._measure(self._next, powers, energy)
        if not all(map(math.isfinite, row.values())):
            check_state(self._core.grid, self._next)
            raise RunError("the energy is not finite")
        return row

    def _measure(
        self, state: State, powers: Powers, previous_energy: float | None
    ) -> dict[str, float]:
        with self._core.stopwatch.part("diagnostics"):
            totals = np.array([*self._core.terms.integrals(state), *powers])
            self._comm.Allreduce(MPI.IN_PLACE, totals)
        values = totals.tolist()
        integrals = Integrals(*values[: len(Integrals._fields)])
        powers = Powers(*values[len(Integrals._fields) :])
        horizontal = 0.0 if self._settings.vertical_only else integrals.kinetic_horizontal
        energy = horizontal + integrals.kinetic_vertical + integrals.potential + integrals.internal
        elapsed = 0.0 if previous_energy is None else self._settings.dt
        change = 0.0 if previous_energy is None else energy - previous_energy
        sources = {
            f"{source}_energy": elapsed * getattr(powers, source)
            for source in ("viscosity", "damping", "forcing")
        }
        return {
            **integrals._asdict(),
            "energy": energy,
            "newton_iterations": self._core.stepper.effort.newton_iterations,
            "wall_time": 0.0,
            **dict(zip(Powers._fields[:3], powers, strict=False)),
            **sources,
            "energy_remainder": change - sum(sources.values()),
            "linear_iterations": self._core.stepper.effort.linear_iterations,
        }

    def _restore(self, step_count: int) -> None:
        """Say that the state has been replaced by that of another step."""
        self._step_count, self._row = step_count, {}

    @cached_property
    def _fields(self) -> PhysicalFields:
        return PhysicalFields(self._core)

    @cached_property
    def _flow(self) -> FlowFunctions:
        return FlowFunctions(self._core.assembler)

    @cached_property
    def _forcing(self) -> ForcingTerms:
        return ForcingTerms(self._flow)
