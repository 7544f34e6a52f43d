"""The model as users see it."""

import dataclasses
import inspect
import math
import time as clock
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import firedrake as fd
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._components.columns import Physics
from equipoise._components.user_terms import UserTerms
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import ForcingFunction, Integrand
from equipoise._experiment.case import Case, own_method
from equipoise._experiment.case_checks import check_case
from equipoise._experiment.columns import PhysicsFunction
from equipoise._experiment.domains import may_have_lost_its_rotation
from equipoise._experiment.fields import FIELDS
from equipoise._experiment.settings import DEFAULT_PRESET, Settings
from equipoise._experiment.times import time_at
from equipoise._geometry.levels import LANES
from equipoise._initial.inputs import Inputs, Source, read_inputs, situated
from equipoise._model.budget import measure, totals
from equipoise._model.core import Core
from equipoise._model.memory import burdens_of, check_memory
from equipoise._model.presets import check_settings, fit_to_extent, override, settings_of
from equipoise._model.step import attempt_step
from equipoise._process.lanes import check_same_lanes
from equipoise._process.petsc_arguments import PREFIXES
from equipoise._process.world import ranks_on_this_machine
from equipoise._solvers.options import known_options, unused_option_warnings
from equipoise._state.assign import assign
from equipoise._state.functions import PhysicalFields
from equipoise._stepping import stability

# A script from before we had these columns may add its own.
_YIELDING = ("courant_horizontal", "courant_vertical")


class Model:
    """A case on a grid, at some step. Every method is collective over `comm`.

    `preset` is the name of one of the case's `Settings`, or your own, and keywords override its
    fields. `petsc_options` holds solver options for this model alone, such as
    `{"vertical_ksp_type": "gmres"}`; the command line wins over them. `terrain` and `sounding` name
    files that take the place of the case's ground and background.
    """

    def __init__(
        self,
        case: Case,
        preset: str | Settings = DEFAULT_PRESET,
        *,
        petsc_options: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        terrain: Source | None = None,
        sounding: Source | None = None,
        **settings: Any,
    ) -> None:
        check_case(case)
        options = {option.lstrip("-"): value for option, value in (petsc_options or {}).items()}
        if isinstance(preset, str):
            named = known_options("vertical_", options)
            name, chosen = preset, settings_of(case, preset, settings, named)
        elif not isinstance(preset, Settings):
            raise UsageError(f"the preset must be a name or a Settings, not {preset!r}.")
        else:
            name, chosen = "custom", override({"custom": preset}, "custom", settings)
        for option in options:
            if not option.startswith(PREFIXES):
                raise UsageError(
                    f"the option {option!r} starts with none of {', '.join(PREFIXES)}."
                )
        check_settings(case, chosen, settings)
        check_same_lanes(LANES, comm)
        ranks = comm.size, ranks_on_this_machine(comm)
        if terrain is not None:  # which is read onto the grid
            check_memory(case.domain(), chosen, *ranks)
        inputs = read_inputs(case, chosen, terrain, sounding, comm)
        check_memory(case.domain(), chosen, *ranks, **burdens_of(situated(case, inputs)))
        if isinstance(preset, str) and "dt" not in settings:
            chosen = fit_to_extent(chosen, case.domain(), situated(case, inputs).domain())
        PETSc.garbage_cleanup(comm)  # what earlier models left behind

        self._given = frozenset(settings)
        self._forcings: list[ForcingFunction] = []
        self._physics_functions: list[PhysicsFunction] = []
        self._is_tracing = self._has_stepped = False
        self._callbacks: list[Callable[[Model], None]] = []
        self._extra: dict[str, Callable[[Model], float]] = {}
        self._take(Core(case, name, chosen, options, comm, inputs))
        if isinstance(preset, str) and "dt" in settings and "viscosity" not in settings:
            self._make_room_for_step()
        _note_lost_rotation(self._core)

    def __setattr__(self, name: str, value: Any) -> None:
        """Scripts may keep things on a model, but some names look as if it would heed them."""
        super().__setattr__(name, value)
        if name.startswith("_"):
            return
        inputs = vars(self.settings) | {
            f.name: getattr(self.case, f.name) for f in dataclasses.fields(self.case)
        }
        if name in inputs and not (
            type(value) in (int, float, bool, str) and value == inputs[name]
        ):
            advice = (
                f"Make a new model with that {name}: run(..., start_from=DIR) goes on from a run"
            )
        elif name in FIELDS or name in self._core.carried.fields:
            advice = f"Use model.set({name}=...)"
        elif name in ("forcing", "physics"):
            advice = f"Use model.add_{name}(...)"
        else:
            return
        warnings.warn(f"model.{name} = ... changes nothing in the model. {advice}.", stacklevel=2)

    @property
    def case(self) -> Case:
        return self._core.case

    @property
    def settings(self) -> Settings:
        return self._core.settings

    @property
    def step_count(self) -> int:
        self._warn_if_frozen("step_count")
        return self._core.step_count

    @property
    def time(self) -> float:
        """In seconds."""
        self._warn_if_frozen("time")
        return self._core.time

    @cached_property
    def stable_dt(self) -> float:
        """The longest stable step in seconds, for the state at the time of first asking."""
        core, settings = self._core, self.settings
        if settings.vertical_only or settings.stepper == "implicit" or core.prescribed_wind:
            return math.inf
        arguments = core.grid, core.planet, core.state, core.wavenumber, core.viscosity
        if settings.stepper == "split":
            return stability.stable_split_dt(*arguments, settings, not core.step_count)
        return stability.stable_dt(*arguments, settings)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The current row of `diagnostics.csv`."""
        core = self._core
        if not core.row:
            with core.solver_options():
                core.begin_step()
                powers = core.stepper.powers_at(core.state, core.time)
            core.row = self._ours(measure(core, core.state, core.carried, powers))
        if self._physics.is_active:
            core.row.setdefault("physics_energy", 0.0)
        for name, function in self._extra.items():
            if name not in core.row:
                core.row[name] = math.nan  # so that the function may itself read this property
                core.row[name] = float(function(self))
        return {"step": core.step_count, "time": core.time, **core.row}

    def step(self, count: int = 1) -> None:
        """Take `count` steps. One that fails raises `RunError`, and leaves the state as it was."""
        if count < 0:
            raise UsageError(f"a model cannot take {count} steps.")
        for _ in range(count):
            energy, start = self.diagnostics["energy"], clock.perf_counter()
            try:
                row = self._ours(attempt_step(self._core, self._user_terms, self._physics, energy))
            except RunError as error:
                failed = self.step_count + 1
                when = f"step {failed} (t = {time_at(failed, self.settings.dt):g} s)"
                raise RunError(f"{when} failed: {error}. {_advice(self._core)}") from None
            self._core.accept_step(row | {"wall_time": clock.perf_counter() - start})
            if not self._has_stepped:
                self._has_stepped = True
                _warn_of_unused_options(self._core)
            for callback in self._callbacks:
                callback(self)

    def field(self, name: str, derivative: str | None = None) -> fd.Function:
        """A copy of a field, or of its derivative along x, y or z, on a mesh of the true shape.

        The names are u, v, w, rho, rho_theta, theta, exner, pressure, temperature, vorticity,
        divergence, and those of any tracers and water.
        """
        return self._fields.function(name, derivative)

    def set(self, **values: Any) -> None:
        """Give fields new values: each a number, a NumPy function of `at`, or like `field(...)`.

        Two of rho, theta, temperature and pressure fix the others. With fewer, ρ keeps its value,
        and then θ.
        """
        core, row = self._core, self._core.row
        assign(core, values)
        vars(self).pop("stable_dt", None)
        core.row = {}
        if row and core.step_count:  # which still tells of the step, and of this as a forcing
            core.row = self._ours(row | totals(core, core.state, core.carried))
            core.row["forcing_energy"] += core.row["energy"] - row["energy"]

    def integrate(self, integrand: Integrand) -> float:
        """The integral over the atmosphere of `integrand(flow, at)`, a scalar UFL expression."""
        return self._core.comm.allreduce(self._user_terms.integral(integrand))

    def add_forcing(self, forcing: ForcingFunction) -> None:
        """Add `forcing(flow, at)`, which returns a `Forcing`, to the explicit terms."""
        self._include(forcing)
        self._forcings.append(forcing)

    def add_physics(self, physics: PhysicsFunction) -> None:
        """Call `physics(air, dt)` after the dynamics of each step. It changes `AirColumns`."""
        if not callable(physics):
            raise UsageError(f"physics must be a function of (air, dt), not {physics!r}.")
        self._physics_functions.append(physics)
        self._physics.functions.append(physics)

    def add_callback(self, callback: Callable[["Model"], None]) -> None:
        """Call `callback(model)` after every step."""
        self._callbacks.append(callback)

    def add_diagnostic(self, name: str, function: Callable[["Model"], float]) -> None:
        """Add a column, with the value `function(model)`, to the diagnostics."""
        if not str(name).replace("\t", " ").isprintable() or not str(name).strip():
            raise UsageError(f"a diagnostic's name must be one line of text, not {name!r}.")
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
            if settings.dt <= stability.stable_dt(*arguments, settings):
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
        self._physics = Physics(core)
        self._physics.functions += filter(
            None, [own_method(case, "physics"), *self._physics_functions]
        )

    def _include(self, forcing: ForcingFunction) -> None:
        self._is_tracing = True
        try:
            self._user_terms.include(forcing)
        finally:
            self._is_tracing = False
        self._core.explicit.forcing = self._user_terms.forcing

    def _warn_if_frozen(self, name: str) -> None:
        if self._is_tracing:
            message = f"a forcing is called only once, so model.{name} never changes in it"
            warnings.warn(f"{message}. flow.time does.", stacklevel=3)

    def _ours(self, row: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in row.items() if name not in self._extra}

    @cached_property
    def _fields(self) -> PhysicalFields:
        return PhysicalFields(self._core)

    @cached_property
    def _user_terms(self) -> UserTerms:
        return UserTerms(self._core)


def _note_lost_rotation(core: Core) -> None:
    would_matter = not (core.prescribed_wind or core.settings.vertical_only)
    if may_have_lost_its_rotation(core.grid.domain) and would_matter and core.comm.rank == 0:
        remedy = "Give it rotation=constants.EARTH_ROTATION, or rotation=0 if that is meant"
        warnings.warn(f"this Sphere does not turn. {remedy}.", stacklevel=1)


def _warn_of_unused_options(core: Core) -> None:
    """For a script's own call of `Model.step`. Our runs and studies report them with the rest."""
    caller = inspect.currentframe().f_back.f_back.f_globals.get("__name__", "")  # type: ignore[union-attr]
    if core.comm.rank == 0 and not caller.startswith(("equipoise._run.", "equipoise._measure.")):
        for warning in unused_option_warnings(core.options, PREFIXES):
            warnings.warn(warning.removeprefix("warning: "), stacklevel=3)


def _advice(core: Core) -> str:
    """For a step that has failed."""
    core.explicit.motion.diagnose(core.state)
    across, upward = core.courant.of(core.state, core.explicit.motion.zeta_dot())
    remedies = [f"a shorter step, such as --dt {core.settings.dt / 2:g}"]
    remedies += ["more --substeps"] * bool(core.settings.substeps) + ["more --viscosity"]
    if core.grid.heights.has_ground and not core.settings.smagorinsky:
        remedies.append("--smagorinsky 0.2, if waves are breaking")
    return (
        f"Before it, courant_horizontal was {across:.2g} and courant_vertical {upward:.2g}. "
        f"Try {', or '.join(remedies)}."
    )


def core_of(model: Model) -> Core:
    """The one door to a model's parts, for the rest of this package."""
    return model._core


def given_to(model: Model) -> frozenset[str]:
    """The settings that it was given by keyword."""
    return model._given


def restart(model: Model) -> None:
    """Say that its state has been replaced, and is that of time 0."""
    model._core.restore(0)
    vars(model).pop("stable_dt", None)


def rebuild(model: Model, case: Case, settings: Settings, inputs: Inputs | None = None) -> None:
    """Start it again from another case and settings, with all that has been added to it."""
    core = model._core
    model._take(Core(case, core.preset, settings, core.options, core.comm, inputs or core.inputs))
