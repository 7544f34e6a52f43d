"""The model as users see it."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from time import perf_counter
from typing import Any

import firedrake as fd
from mpi4py import MPI
from petsc4py import PETSc
from pyadjoint import annotate_tape, stop_annotating

from equipoise._components import written
from equipoise._components.functions import TRACING, integral_of
from equipoise._components.process import BuiltIn
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import ForcingFunction, Integrand
from equipoise._experiment.case import Case
from equipoise._experiment.case_checks import check_case
from equipoise._experiment.clock import Clock
from equipoise._experiment.columns import PhysicsFunction
from equipoise._experiment.component import Component, check_component
from equipoise._experiment.domains import may_have_lost_its_rotation
from equipoise._experiment.fields import FIELDS
from equipoise._experiment.settings import DEFAULT_PRESET, Settings, is_adaptive
from equipoise._geometry.levels import LANES
from equipoise._initial.inputs import Inputs, Source, read_inputs, situated
from equipoise._model.annotation import Annotator
from equipoise._model.budget import measure, totals
from equipoise._model.core import Core
from equipoise._model.jacobian import Jacobian, jacobian_of
from equipoise._model.memory import burdens_of, check_memory
from equipoise._model.presets import check_settings, override, settings_of
from equipoise._model.step import attempt_step, begin_step
from equipoise._model.timing import next_clock, viscosity_for_step, warn_of_limits
from equipoise._process.lanes import check_same_lanes
from equipoise._process.petsc_arguments import PREFIXES
from equipoise._process.world import ranks_on_this_machine
from equipoise._solvers.options import known_options, unused_option_warnings
from equipoise._state.assign import assign
from equipoise._state.functions import PhysicalFields

# A script from before we had these columns may add its own.
_YIELDING: tuple[str, ...] = (
    "courant_horizontal",
    "courant_vertical",
    "dt",
    "moist_energy",
    "water_remainder",
)
_YIELDING += ("moist_energy_remainder", "ground_inflow", "lid_inflow")
_RETRIES = 5  # of an adaptive step, each half as long as the one before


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
        check_same_lanes(LANES, comm)
        ranks = comm.size, ranks_on_this_machine(comm)
        if terrain is not None:  # which is read onto the grid
            check_memory(case.domain(), chosen, *ranks)
        inputs = read_inputs(case, chosen, terrain, sounding, comm)
        check_memory(case.domain(), chosen, *ranks, **burdens_of(situated(case, inputs)))
        if isinstance(preset, str) and "dt" not in settings and terrain is not None:
            chosen = chosen.adaptive()  # since no preset knows this ground
        check_settings(case, chosen, settings)
        PETSc.garbage_cleanup(comm)  # what earlier models left behind

        self._given, self._added = frozenset(settings), list[Component]()
        self._has_stepped = self._is_checked = False
        self._callbacks: list[Callable[[Model], None]] = []
        self._extra: dict[str, Callable[[Model], float]] = {}
        self._annotator = Annotator()
        with stop_annotating():
            self._core = Core(case, name, chosen, options, comm, inputs, ())
        if isinstance(preset, str) and not is_adaptive(chosen):
            self._fit_step()
        _note_lost_rotation(self._core)
        self._warn_of_idle_settings(self._core.listed)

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
        elif name in FIELDS or name in self._core.state.tracers:
            advice = f"Use model.set({name}=...)"
        elif name in ("forcing", "physics", "components"):
            advice = f"Use model.add_{name.removesuffix('components') or 'component'}(...)"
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
        return self._core.clock.step

    @property
    def time(self) -> float:
        """In seconds."""
        self._warn_if_frozen("time")
        return self._core.clock.time

    @cached_property
    def stable_dt(self) -> float:
        """The longest stable step in seconds, for the state at the time of first asking."""
        with self._core.solver_options():
            return self._core.stepper.stable_dt(self._core.frequencies())

    @property
    def diagnostics(self) -> dict[str, float]:
        """The current row of `diagnostics.csv`."""
        row = self._row()
        return row | self._annotator.totals(self._core, row) if annotate_tape() else row

    def _row(self) -> dict[str, float]:
        core = self._core
        if not core.row:
            clock = dataclasses.replace(core.clock, dt=core.clock.dt or next_clock(core).dt)
            with core.solver_options(), stop_annotating():
                begin_step(core, core.state, clock.dt)
                powers = core.stepper.powers_at(core.state, clock.time, clock.dt)
                core.row = self._ours(measure(core, core.state, clock, powers))
        core.added_columns = self._extra.keys()
        for name, function in self._extra.items():
            if name not in core.row:
                core.row[name] = math.nan  # so that the function may itself read this property
                core.row[name] = float(function(self))
        return {"step": core.clock.step, "time": core.clock.time, **core.row}

    def step(self, count: int = 1) -> None:
        """Take `count` steps. One that fails raises `RunError`, and leaves the state as it was."""
        if count < 0:
            raise UsageError(f"a model cannot take {count} steps.")
        for _ in range(count):
            core, energy = self._core, self._row()["energy"]
            with self._annotator.step(core) if annotate_tape() else nullcontext():
                if not self._is_checked:
                    self._is_checked = True
                    warn_of_limits(core)
                start = perf_counter()
                core.clock, row = _take_step(core, energy)
                core.swap_states()
            core.row = self._ours(row | {"wall_time": perf_counter() - start})
            if not self._has_stepped:
                self._has_stepped = True
                _warn_of_unused_options(core)
            for callback in self._callbacks:
                callback(self)

    def field(self, name: str, derivative: str | None = None) -> fd.Function:
        """A copy of a field, or of its derivative along x, y or z, on a mesh of the true shape.

        The names are u, v, w, rho, rho_theta, theta, exner, pressure, temperature, vorticity,
        divergence, and those of any tracers, water and stored fields.
        """
        if annotate_tape():
            return self._annotator.field(self._core, self._fields, name, derivative)
        return self._fields.function(name, derivative)

    def set(self, **values: Any) -> None:
        """Give fields new values: each a number, a NumPy function of `at`, or like `field(...)`.

        Two of rho, theta, temperature and pressure fix the others. With fewer, ρ keeps its value,
        and then θ.
        """
        core, row = self._core, self._core.row
        with self._annotator.set(core, values) if annotate_tape() else nullcontext(values) as given:
            assign(core, given, core.next_state)
            if values.keys() - core.state.tracers.keys() - core.state.stored.keys():
                core.take_as_given(core.next_state)
            core.swap_states()
        vars(self).pop("stable_dt", None)
        core.row = {}
        if row and core.clock.step:  # which still tells of the step, and of this as a forcing
            core.row = self._ours(row | totals(core, core.state, core.clock.time))
            core.row["forcing_energy"] += core.row["energy"] - row["energy"]

    def integrate(self, integrand: Integrand) -> float:
        """The integral over the atmosphere of `integrand(flow, at)`, a scalar UFL expression."""
        if annotate_tape():
            return self._annotator.integral(self._core, integrand)
        return integral_of(self._core, integrand, self._core.clock.time)

    def jacobian(self) -> Jacobian:
        """The derivative of the dynamics' tendency by the present state, as a PETSc matrix."""
        with stop_annotating():
            return jacobian_of(self._core, self._fields)

    def add_component(self, component: Component) -> None:
        """A built-in one takes the place of any of its kind."""
        check_component(component)
        core, self._is_checked = self._core, False
        is_basic = isinstance(component, BuiltIn) or component.water()  # much is built on it
        if core.is_recorded and (is_basic or component.stored()):
            raise UsageError(f"{type(component).__name__} must be added before the run begins.")
        if is_basic:
            rebuild(self, self.case, self.settings, more=[component])
            self._core.state.copy_from(core.state)
            self._core.clock = core.clock
            self._warn_of_idle_settings([component])
        else:
            core.add([component])
        self._added.append(component)
        told, self._core.row = core.row, {}
        if told and core.clock.step:  # the row still tells of the last step
            self._core.row = self._row() | told
            del self._core.row["step"], self._core.row["time"]

    def add_forcing(self, forcing: ForcingFunction) -> None:
        """Add `forcing(flow, at)`, which returns a `Forcing`, to the explicit terms."""
        self.add_component(written.ForcingFunction(forcing))

    def add_physics(self, physics: PhysicsFunction) -> None:
        """Call `physics(air, dt)` after the dynamics of each step. It changes `AirColumns`."""
        if not callable(physics):
            raise UsageError(f"physics must be a function of (air, dt), not {physics!r}.")
        self.add_component(written.PhysicsFunction(physics))

    def add_callback(self, callback: Callable[["Model"], None]) -> None:
        """Call `callback(model)` after every step."""
        self._callbacks.append(callback)

    def add_diagnostic(self, name: str, function: Callable[["Model"], float]) -> None:
        """Add a column, with the value `function(model)`, to the diagnostics."""
        if not str(name).replace("\t", " ").isprintable() or not str(name).strip():
            raise UsageError(f"a diagnostic's name must be one line of text, not {name!r}.")
        if name in self._row() and (name in self._extra or name not in _YIELDING):
            raise UsageError(f"there is already a diagnostic named {name!r}.")
        self._extra[name] = function
        self._core.row.pop(name, None)

    def _fit_step(self) -> None:
        """A fixed step and a preset may not suit each other. What the user gave stays."""
        core, settings = self._core, self.settings
        if "dt" in self._given:
            if "viscosity" not in self._given and (more := viscosity_for_step(core)):
                rebuild(self, self.case, dataclasses.replace(settings, viscosity=more))
                note = f"note: a step this long needs a viscosity of {more:g}, so the run has that."
                self._core.notes.append(note)
        elif self.case.presets[core.preset].stepper != "hevi" and settings.dt > self.stable_dt:
            rebuild(self, self.case, settings.adaptive())
            self._core.notes.append("note: the preset's step would be unstable, so it is adaptive.")
        vars(self).pop("stable_dt", None)  # the user has not asked yet

    def _warn_of_idle_settings(self, components: list[Component]) -> None:
        is_resumed = self._given >= vars(self.settings).keys()  # which gives them all
        for component in components if self._core.comm.rank == 0 and not is_resumed else ():
            if isinstance(component, BuiltIn) and (idle := self._given & {*component.flags}):
                message = f"the setting {min(idle)} has no effect, since the model has {component}."
                warnings.warn(message, stacklevel=3)

    def _warn_if_frozen(self, name: str) -> None:
        if TRACING and TRACING[-1]:
            message = f"a forcing is called only once, so model.{name} never changes in it"
            warnings.warn(f"{message}. flow.time does.", stacklevel=3)

    def _ours(self, row: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in row.items() if name not in self._extra}

    @cached_property
    def _fields(self) -> PhysicalFields:
        return PhysicalFields(self._core)


def _note_lost_rotation(core: Core) -> None:
    would_matter = not (core.prescribed_wind or core.settings.vertical_only)
    if may_have_lost_its_rotation(core.grid.domain) and would_matter and core.comm.rank == 0:
        remedy = "Give it rotation=constants.EARTH_ROTATION, or rotation=0 if that is meant"
        warnings.warn(f"this Sphere does not turn. {remedy}.", stacklevel=1)


def _warn_of_unused_options(core: Core) -> None:
    """For a script's own call of `Model.step`. Our runs and studies report them with the rest."""
    caller = inspect.currentframe().f_back.f_back.f_globals.get("__name__", "")  # type: ignore[union-attr]
    if core.comm.rank == 0 and not caller.startswith(("equipoise._run.", "equipoise._measure.")):
        read_by_now = tuple(prefix for prefix in PREFIXES if prefix != "adjoint_")
        for warning in unused_option_warnings(core.options, read_by_now):
            warnings.warn(warning.removeprefix("warning: "), stacklevel=3)


def _take_step(core: Core, energy: float) -> tuple[Clock, dict[str, float]]:
    """An adaptive step that fails is tried again, shorter."""
    longest, after = math.inf, core.clock
    for _ in range(1 + _RETRIES * is_adaptive(core.settings)):
        try:
            after = next_clock(core, longest)
            return after, attempt_step(core, after, energy)
        except RunError as error:
            longest, cause = (after.dt or math.inf) / 2, error
    when = f"step {core.clock.step + 1} (t = {after.time:g} s)"
    raise RunError(f"{when} failed: {cause}. {_advice(core)}")


def _advice(core: Core) -> str:
    settings, dt = core.settings, core.clock.dt or core.settings.dt
    horizontal, vertical = (dt * rate for rate in core.courant.of(core.derived.of(core.state)))
    remedies = [f"a shorter step, such as --dt {dt / 2:g}", "--dt auto"]
    if is_adaptive(settings):
        remedies = [f"shorter steps, with --courant {settings.courant / 2:g}"]
    remedies += ["more --substeps"] * bool(settings.substeps) + ["more --viscosity"]
    if core.grid.heights.has_ground and not settings.smagorinsky:
        remedies.append("--smagorinsky 0.2, if waves are breaking")
    return (
        f"Before it, courant_horizontal was {horizontal:.2g} and courant_vertical {vertical:.2g}. "
        f"Try {', or '.join(remedies)}."
    )


def core_of(model: Model) -> Core:
    """The one door to a model's parts, for the rest of this package."""
    return model._core


def has_ended(model: Model) -> bool:
    return model._core.clock.has_reached(model.settings.end_time)


def given_to(model: Model) -> frozenset[str]:
    """The settings that it was given by keyword."""
    return model._given


def restart(model: Model) -> None:
    """Say that its state has been replaced, and is that of time 0."""
    model._core.restore(Clock())
    vars(model).pop("stable_dt", None)


def rebuild(
    model: Model,
    case: Case,
    settings: Settings,
    inputs: Inputs | None = None,
    more: Sequence[Component] = (),
) -> None:
    """Start it again from another case and settings, with all that has been added to it."""
    old, added = model._core, [*model._added, *more]
    with stop_annotating():
        model._core = Core(
            case, old.preset, settings, old.options, old.comm, inputs or old.inputs, added
        )
    for cached in ("stable_dt", "_fields"):
        vars(model).pop(cached, None)
