"""Put the grid, the equations, the solvers and the stepper together."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from equipoise._case import Case
from equipoise._errors import RunError
from equipoise._forms.assembler import Assembler
from equipoise._forms.terms import FormTerms
from equipoise._forms.vertical import FormVerticalTerms
from equipoise._geometry.grid import Grid
from equipoise._initial import initial_state
from equipoise._kernels.columns import Columns, CompiledVerticalTerms
from equipoise._kernels.terms import CompiledTerms
from equipoise._settings import Settings
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.options import explain
from equipoise._solvers.vertical import VerticalSolver
from equipoise._stepping.hevi import Trap232, VerticalOnly
from equipoise._stepping.implicit import ImplicitStep
from equipoise._stepping.implicit_solver import ImplicitSolver
from equipoise._stepping.stepper import Stepper
from equipoise._stepping.tendencies import Tendencies
from equipoise._stopwatch import Stopwatch
from equipoise._terms import Terms, VerticalTerms

_VISCOSITY_POWER = 3.2  # of the node spacing in m, after Guba and others (2014), as in the paper


class Core:
    def __init__(
        self, case: Case, settings: Settings, options: Mapping[str, Any], comm: MPI.Comm
    ) -> None:
        self.grid = grid = Grid(
            case.domain(), settings.cells, settings.levels, settings.degree, comm
        )
        self.initial_state, self.background_theta = initial_state(case, grid, settings.balance)
        self.stopwatch = watch = Stopwatch()
        is_damped = settings.damping and not settings.vertical_only
        self.columns = Columns(grid, case.damping_rates if is_damped else ())
        self.viscosity = settings.viscosity * grid.chart.spacing(grid.degree) ** _VISCOSITY_POWER

        self.kernels = CompiledTerms(grid)
        self.terms: Terms = self.kernels
        vertical_terms: VerticalTerms
        if settings.kernels == "ufl":
            self.terms = FormTerms(self.assembler)
            vertical_terms = FormVerticalTerms(
                self.assembler, self.columns, settings, self.background_theta
            )
        else:
            vertical_terms = CompiledVerticalTerms(self.columns, settings, self.background_theta)

        self.mass = MassSolver(grid, options, watch)
        self._option_sets = [self.mass.options]
        self.explicit = Tendencies(grid, self.terms, self.mass, self.viscosity, settings, watch)
        self.stepper: Stepper
        if settings.stepper == "implicit":
            step = ImplicitStep(
                self.columns, self.terms, self.explicit, vertical_terms, settings.dt
            )
            elimination = Elimination(self.columns, self.kernels, self.mass, settings.dt)
            self.stepper = solver = ImplicitSolver(
                step, elimination, settings.tolerance, options, watch
            )
            self._option_sets.append(solver.options)
            return
        self.vertical = VerticalSolver(
            self.columns, vertical_terms, settings.dt, settings.tolerance, options, watch
        )
        self._option_sets.append(self.vertical.options)
        if settings.vertical_only:
            self.stepper = VerticalOnly(grid, self.terms, self.vertical)
        else:
            self.stepper = Trap232(
                grid, self.explicit, self.vertical, settings.dt, settings.predictor
            )

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.grid)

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
