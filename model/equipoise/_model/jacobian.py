"""The derivative of the tendency by the state, as a matrix for PETSc, SLEPc and SciPy."""

from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from equipoise._errors import UsageError
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.actions import in_state
from equipoise._model.annotation import obstacle_of
from equipoise._model.core import Core
from equipoise._model.step import begin_step
from equipoise._solvers.scaling import Scaling
from equipoise._state.functions import PhysicalFields
from equipoise._state.observed import Observed
from equipoise._state.state import State
from equipoise._stepping.implicit import ImplicitStep
from equipoise._tape.arrays import taping
from equipoise._tape.sweeps import Derivative
from equipoise._tape.tape import Watched


class _Linearisation:
    """A PETSc Python matrix. With no change over 1 s, a step's residual is minus the tendency."""

    def __init__(self, core: Core, fields: PhysicalFields) -> None:
        self._core, self._fields, self._clock = core, fields, core.clock
        self._state, grid, air = core.state.like(), core.grid, Observed(core)
        self._state.copy_from(core.state)
        self._scaling = Scaling(grid)
        sound = np.sqrt(core.planet.cp / core.planet.cv * air["pressure"] / air["rho"])
        densities = (f[:, : grid.levels.count] for f in (core.state.rho, core.state.rho_theta))
        self._scaling.update(np.array([grid.level_means(a) for a in (sound, *densities)]), tau=0.0)
        is_free = np.zeros(self._scaling.size, bool)
        for number, part in enumerate(self._scaling.unknowns.split(is_free)):
            part[:, int(number == 1) : grid.levels.count] = True  # w is zero on the ground
        self.places = np.flatnonzero(is_free)

        step = ImplicitStep(core.columns, core.explicit, core.vertical_terms, self._scaling)
        change, (still, residual) = (
            np.zeros(len(is_free)).view(Watched),
            np.zeros((2, len(is_free))),
        )
        with core.solver_options():
            begin_step(core, self._state, core.clock.dt or float(core.settings.dt))
            with taping([change]) as tape:
                step.begin(self._changed(change), core.clock.time - 0.5, 1.0, Dynamics(grid))
                step.residual(still, residual)
        self._derivative = Derivative(tape, [change], [residual])

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = -self._swept(self._derivative.tangent, x.array_r)[self.places]

    def multTranspose(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = -self._swept(self._derivative.transposed, x.array_r)[self.places]

    def field(self, values: np.ndarray, name: str) -> fd.Function:
        change = np.zeros(self._scaling.size).view(Watched)
        with in_state(self._core, self._state, self._clock):
            function = self._fields.function(name)
            with taping([change]) as tape:
                self._core.state = self._changed(change)
                data = self._fields.data(name)
        function.dat.data_wo[:] = self._swept(Derivative(tape, [change], [data]).tangent, values)
        return function

    def _changed(self, change: np.ndarray) -> State:
        state = self._state.like()
        state.copy_from(self._state)
        self._scaling.unknowns.read(change, state)
        for name, field in state.fields.items():
            field += self._state.fields[name]
        return state

    def _swept(self, sweep: Any, values: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._scaling.size)
        whole[self.places] = values
        with self._core.solver_options():
            return sweep([whole])[0]


class Jacobian(PETSc.Mat):
    """In 1/s. Its vectors hold changes of the dynamical fields, each in a size typical of it."""

    dtype = np.dtype(float)

    def field(self, vector: PETSc.Vec | np.ndarray, name: str) -> fd.Function:
        """The change of `Model.field(name)` for which a real vector stands."""
        values = vector.array_r if isinstance(vector, PETSc.Vec) else np.asarray(vector)
        if values.shape != (count := self.getLocalSize()[1],) or np.iscomplexobj(values):
            raise UsageError(f"give {count} real numbers, such as a mode's `.real` or `.imag`.")
        return self.getPythonContext().field(values, name)

    # With these three, SciPy takes it for a linear operator, on one rank.

    @property
    def shape(self) -> tuple[int, int]:
        return self.getSize()

    def matvec(self, values: np.ndarray) -> np.ndarray:
        return self._product(self.mult, values)

    def rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._product(self.multTranspose, values)

    def _product(self, multiply: Any, values: np.ndarray) -> np.ndarray:
        if self.comm.size > 1:
            raise UsageError("SciPy works on one rank. On more, use SLEPc, or `mult` with vectors.")
        if np.iscomplexobj(values):
            return self._product(multiply, values.real) + 1j * self._product(multiply, values.imag)
        x, y = self.createVecs()
        x.array_w[:] = np.ravel(values)
        multiply(x, y)
        return y.array_r.copy()


def jacobian_of(core: Core, fields: PhysicalFields) -> Jacobian:
    if obstacle := obstacle_of(core, processes=True):
        raise UsageError(f"{obstacle}.")
    if core.settings.vertical_only:
        raise UsageError("the Jacobian is that of the whole dynamics. Leave out vertical_only.")
    context = _Linearisation(core, fields)
    sizes = (len(context.places), None)
    matrix = Jacobian()
    matrix.createPython((sizes, sizes), context, comm=core.comm)
    return matrix
