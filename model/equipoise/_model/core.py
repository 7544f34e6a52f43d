"""Put the grid, the components, the solvers and the stepper together, and hold the state."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._components.columns import Adjuster
from equipoise._components.process import BuiltIn, Mixes, Process
from equipoise._components.written import WrittenProcess
from equipoise._dynamics.tendencies import Tendencies
from equipoise._dynamics.tracers import TracerTransport
from equipoise._equations.column import VerticalTerms
from equipoise._errors import UsageError
from equipoise._experiment.case import Case, planet_of
from equipoise._experiment.clock import Clock
from equipoise._experiment.component import Component, Stored
from equipoise._experiment.settings import Settings, is_adaptive
from equipoise._forms.assembled_column import AssembledVerticalTerms
from equipoise._generator.generated_column import GeneratedVerticalTerms
from equipoise._geometry.grid import Grid
from equipoise._initial.ground import find_slope, heights_of
from equipoise._initial.inputs import Inputs, notes_on, situated
from equipoise._initial.state import initial_state, initial_values, prescribed_wind
from equipoise._kernels.columns import Columns
from equipoise._model.components import all_components, all_tracers, listed_components
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.vertical_solver import VerticalSolver
from equipoise._state.assign import store
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise._stepping.hevi import Trap232, VerticalOnly
from equipoise._stepping.implicit import ImplicitStep
from equipoise._stepping.implicit_solver import ImplicitSolver
from equipoise._stepping.prescribed import GIVEN_RHO, Prescribed
from equipoise._stepping.semi_implicit import SemiImplicit
from equipoise._stepping.split import SplitExplicit
from equipoise._stepping.stability import Courant, Frequencies
from equipoise._stepping.stepper import Stepper


class Core(Discretisation):
    def __init__(
        self,
        case: Case,
        preset: str,
        settings: Settings,
        options: Mapping[str, Any],
        comm: MPI.Comm,
        inputs: Inputs,
        added: Sequence[Component],
    ) -> None:
        self.case = case = situated(case, inputs)
        self.preset, self.inputs = preset, inputs
        grid = Grid(case.domain(), settings.cells, settings.levels, settings.degree, comm)
        grid.heights = heights_of(case, grid, settings)
        super().__init__(grid, planet_of(case), settings, options)
        self.notes = notes_on(inputs, grid.domain.height)  # for a run to announce
        with self.solver_options():
            find_slope(grid, self.generated, self.mass)

        self.listed = listed_components(case, added)
        more_water = dict.fromkeys(kind for c in self.listed for kind in c.water())
        self.tracers = all_tracers(case, self.listed)
        carried = self.tracers, [*more_water]
        self.state, self.background = initial_state(case, grid, settings, *carried)
        self.is_moist, self.clock = bool(self.state.water), Clock()
        self.has_moist_budget = self.is_moist
        self.is_recorded = False  # by a run, whose files know its fields
        self.row: dict[str, float] = {}  # the diagnostics of the state, once they are known
        self.added_columns: Collection[str] = ()  # of that row, by a script
        self.prescribed_wind = prescribed_wind(case, grid)
        if self.prescribed_wind:
            self.prescribed_wind(0.0, self.state.u)
            self.state.arrays[GIVEN_RHO] = self.state.rho.copy()
        self.processes: list[Process] = []
        self.add(all_components(case, settings, self.listed, self.is_moist))
        has_surface = Mixes.THE_GROUND in (process.mixes for process in self.processes)
        self.is_stirred = has_surface and grid.heights.is_flat
        # Upwinding a departure would keep rebuilding the corners of the first profile.
        self.upwind_reference = grid.new("rho") if self.is_stirred else self.background.theta

        damping = np.zeros(settings.levels) + sum(process.damping for process in self.processes)
        self.columns = Columns(grid, self.planet, damping, settings.transport)
        self.viscosity = sum(process.biharmonic for process in self.processes)
        self.explicit, self.adjuster = Tendencies(self, self.processes), Adjuster(self)
        self.derived, self.courant = self.explicit.derived, Courant(self)
        self.stepper = self._stepper()
        self.transport = None
        if self.stepper.mean_flux is None and (self.state.tracers or settings.dissipative_heating):
            self.stepper.mean_flux = grid.new("u")
        if self.state.tracers:
            assert self.stepper.mean_flux is not None
            self.transport = TracerTransport(self, self.stepper.mean_flux, self.processes)

    def add(self, components: Sequence[Component]) -> None:
        """Their fields come first, so that each may use another's. A refusal changes nothing."""
        state = self.state
        kept = dict(state.stored), dict(state.arrays)
        try:
            for about in (about for component in components for about in _stored_by(component)):
                state.store(about)
                values = initial_values(self.grid, about)
                store(state, about.name, values.reshape(self.grid.column_count, -1))
            self.processes += [
                c.bind(self) if isinstance(c, BuiltIn) else WrittenProcess(c, self)
                for c in components
            ]
        except Exception:
            state.stored, state.arrays = kept
            raise
        self.processes.sort(key=lambda process: process.adjusts_last)
        # A step is made in these, so that one that fails does no harm.
        self.next_state = state.like()
        self.fed_state = state.like() if any(p.feeds_tracers for p in self.processes) else None

    def frequencies(self) -> Frequencies:
        """Of the present state. Use them within `solver_options`."""
        derived, is_start = self.derived.of(self.state), not self.clock.step
        return Frequencies(self, derived, self.courant, self.processes, is_start)

    def swap_states(self) -> None:
        self.state, self.next_state = self.next_state, self.state

    def restore(self, clock: Clock) -> None:
        """Say that the state has been replaced by that of another time."""
        self.clock, self.row = clock, {}

    def take_as_given(self, state: State) -> None:
        """For one that does not come from a step."""
        if GIVEN_RHO in state.arrays:
            np.copyto(state.arrays[GIVEN_RHO], state.rho)

    @cached_property
    def vertical_terms(self) -> VerticalTerms:
        arguments = self.columns, self.settings, self.upwind_reference
        if self.settings.kernels == "ufl":
            return AssembledVerticalTerms(self.assembled, *arguments)
        return GeneratedVerticalTerms(self.generated, *arguments)

    def _stepper(self) -> Stepper:
        settings, columns = self.settings, self.columns
        solving = settings.tolerance, self.options, self.stopwatch
        if self.prescribed_wind:
            return Prescribed(self, self.prescribed_wind)
        if settings.stepper == "implicit":
            with self.solver_options():
                about = float(settings.dt), self.wavenumber, self.state, is_adaptive(settings)
            elimination = Elimination(columns, self.generated, self.mass, *about)
            step = ImplicitStep(columns, self.explicit, self.vertical_terms, elimination.scaling)
            solver = ImplicitSolver(step, elimination, *solving, self.processes)
            self.option_sets.append(solver.options)
            return solver
        if settings.stepper == "semi-implicit":
            with self.solver_options():
                stepper = SemiImplicit(self, self.explicit, columns, self.processes)
            self.option_sets.append(stepper.options)
            return stepper
        if settings.stepper == "split":
            return SplitExplicit(self, self.explicit, columns, self.processes)
        self.vertical = VerticalSolver(columns, self.vertical_terms, *solving)
        self.option_sets.append(self.vertical.options)
        if settings.vertical_only:
            return VerticalOnly(self.derived, self.vertical)
        return Trap232(self, self.explicit, self.vertical, self.viscosity)


def _stored_by(component: Component) -> Sequence[Stored]:
    fields = component.stored()
    if not isinstance(fields, list | tuple) or not all(isinstance(f, Stored) for f in fields):
        raise UsageError(f"{type(component).__name__}.stored must return a list of Stored.")
    return fields
