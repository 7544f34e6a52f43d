"""Put the grid, the equations, the solvers and the stepper together, and hold the state."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from equipoise._dynamics.diffusion import Diffusion, has_diffusion
from equipoise._dynamics.tendencies import Tendencies
from equipoise._dynamics.tracers import TracerTransport
from equipoise._equations.column import VerticalTerms
from equipoise._equations.terms import Terms
from equipoise._errors import RunError
from equipoise._experiment.case import Case, planet_of
from equipoise._experiment.settings import Settings
from equipoise._experiment.times import time_at
from equipoise._experiment.water import WATER
from equipoise._forms.assembled import AssembledTerms
from equipoise._forms.assembled_column import AssembledVerticalTerms
from equipoise._generator.generated import GeneratedTerms
from equipoise._generator.generated_column import GeneratedVerticalTerms
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import Carried, State
from equipoise._initial.ground import damping_of, find_slope, heights_of
from equipoise._initial.inputs import Inputs, notes_on, situated
from equipoise._initial.state import initial_state, prescribed_wind
from equipoise._kernels.columns import Columns
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.options import explain
from equipoise._solvers.sound import AcousticSubsteps
from equipoise._solvers.vertical_solver import VerticalSolver
from equipoise._stepping.courant import Courant
from equipoise._stepping.hevi import Trap232, VerticalOnly
from equipoise._stepping.implicit import ImplicitStep
from equipoise._stepping.implicit_solver import ImplicitSolver
from equipoise._stepping.prescribed import Prescribed
from equipoise._stepping.split import SplitExplicit
from equipoise._stepping.stability import fastest_sound, highest_wavenumber
from equipoise._stepping.stepper import Stepper

_VISCOSITY_POWER = 3.2  # of the node spacing in m, after Guba and others (2014), as in the paper


class Core:
    def __init__(
        self,
        case: Case,
        preset: str,
        settings: Settings,
        options: Mapping[str, Any],
        comm: MPI.Comm,
        inputs: Inputs,
    ) -> None:
        self.case = case = situated(case, inputs)
        self.preset, self.settings, self.inputs = preset, settings, inputs
        self.options, self.comm, self.planet = options, comm, planet_of(case)
        self.grid = grid = Grid(
            case.domain(), settings.cells, settings.levels, settings.degree, comm
        )
        grid.heights = heights_of(case, grid, settings)
        self.stopwatch = Stopwatch()
        self.notes = notes_on(inputs, grid.domain.height)  # for a run to announce
        self.forcings: list[tuple[str, str]] = []  # the name and a digest of the formula of each
        # What is no part of the equations, such as a preconditioner, always uses these.
        self.generated = GeneratedTerms(grid, self.planet)
        self.mass = MassSolver(grid, options, self.stopwatch)
        self._option_sets = [self.mass.options]
        with self.solver_options():
            find_slope(grid, self.generated, self.mass)

        initial = initial_state(case, grid, settings)
        self.state, self.carried, self.tracers, background, self.true_background_theta = initial
        self.background_theta, self.is_moist = background.theta, WATER[0] in self.carried.fields
        # A step is made in these, so that one that fails does no harm.
        self.next_state, self.next_carried = State(grid), Carried(grid, [*self.carried.fields])
        self.step_count = 0
        self.row: dict[str, float] = {}  # the diagnostics of the state, once they are known
        self.prescribed_wind = prescribed_wind(case, grid)
        if self.prescribed_wind:
            self.prescribed_wind(0.0, self.state.u)

        self.columns = Columns(
            grid, self.planet, damping_of(case, grid, settings), settings.transport
        )
        self.viscosity = settings.viscosity * grid.spacing**_VISCOSITY_POWER
        self.terms: Terms = self.assembled if settings.kernels == "ufl" else self.generated
        self._diffusion = None
        if has_diffusion(settings) and not settings.vertical_only:
            parts = grid, self.terms, self.mass, settings, background
            self._diffusion = Diffusion(*parts, lambda: self._wavenumber)
        self.explicit = Tendencies(
            grid,
            self.terms,
            self.mass,
            self.viscosity,
            settings,
            self.background_theta,
            self._diffusion,
            self.stopwatch,
        )
        self.vertical_terms = self._vertical_terms()
        self.vertical_terms.dt = settings.dt
        self.courant = Courant(grid, settings.dt)
        # U, as it changed ρ in the last step.
        self._mean_flux = grid.new("u") if self.carried.fields or self.prescribed_wind else None
        self.stepper = self._stepper()
        self.transport = None
        if self.carried.fields and self._mean_flux is not None:
            moving = self._mean_flux, self._diffusion, background
            self.transport = TracerTransport(grid, self.terms, settings, *moving)

    @property
    def time(self) -> float:
        return time_at(self.step_count, self.settings.dt)

    @cached_property
    def assembled(self) -> AssembledTerms:
        return AssembledTerms(self.grid, self.planet)

    @property
    def wavenumber(self) -> float:
        """The highest that the grid carries."""
        with self.solver_options():
            return self._wavenumber

    @cached_property
    def _wavenumber(self) -> float:
        return highest_wavenumber(self.grid, self.generated, self.mass)

    def begin_step(self) -> None:
        if self._diffusion:
            self._diffusion.is_stale = True

    def swap_states(self) -> None:
        self.state, self.next_state = self.next_state, self.state
        self.carried, self.next_carried = self.next_carried, self.carried

    def accept_step(self, row: dict[str, float]) -> None:
        self.swap_states()
        self.step_count, self.row = self.step_count + 1, row

    def restore(self, step_count: int) -> None:
        """Say that the state has been replaced by that of another step."""
        self.step_count, self.row = step_count, {}

    @contextmanager
    def solver_options(self) -> Iterator[None]:
        """PETSc reads some options only while it solves. Other models must not see ours."""
        with ExitStack() as stack:
            for options in self._option_sets:
                stack.enter_context(options.inserted_options())
            try:
                yield
            except PETSc.Error as error:
                raise RunError(f"PETSc stopped: {explain(error)}") from None

    def _vertical_terms(self) -> VerticalTerms:
        arguments = self.columns, self.settings, self.background_theta
        if self.settings.kernels == "ufl":
            return AssembledVerticalTerms(self.assembled, *arguments)
        return GeneratedVerticalTerms(self.generated, *arguments)

    def _stepper(self) -> Stepper:
        settings, columns, dt = self.settings, self.columns, self.settings.dt
        solving = settings.tolerance, self.options, self.stopwatch
        if self.prescribed_wind and (flux := self._mean_flux) is not None:
            given = self.prescribed_wind, dt, flux, self.state.rho
            return Prescribed(self.grid, self.terms, self.mass, *given)
        if settings.stepper == "implicit":
            self._mean_flux = self.explicit.mass_flux
            elimination = Elimination(
                columns, self.generated, self.mass, dt, self.wavenumber, self.state
            )
            terms = self.terms, self.explicit, self.vertical_terms
            step = ImplicitStep(columns, *terms, elimination.scaling, dt)
            solver = ImplicitSolver(step, elimination, *solving)
            self._option_sets.append(solver.options)
            return solver
        if settings.stepper == "split":
            sound = AcousticSubsteps(columns, self.mass, keeps_flux=self._mean_flux is not None)
            parts = columns, self.explicit, self.vertical_terms, sound
            return SplitExplicit(*parts, settings, self.wavenumber, self._mean_flux, self.stopwatch)
        self.vertical = VerticalSolver(columns, self.vertical_terms, dt, *solving)
        self._option_sets.append(self.vertical.options)
        if settings.vertical_only:
            return VerticalOnly(self.grid, self.terms, self.vertical)
        return Trap232(
            self.grid,
            self.explicit,
            self.vertical,
            dt,
            settings.predictor,
            partial(self._may_lag_viscosity, fastest_sound(self.grid, self.planet, self.state)),
            self._mean_flux,
        )

    def _may_lag_viscosity(self, sound: float) -> bool:
        """Only well within the limits of sound and of viscosity, which then stay as they are."""
        if self.settings.transport == "paper" or not self.viscosity:
            return False
        k, dt = self._wavenumber, self.settings.dt
        return sound * k * dt < 1.6 and self.viscosity * k**4 * dt < 0.5
