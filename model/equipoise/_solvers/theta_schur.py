"""The preconditioner of the vertical step."""

from petsc4py import PETSc

from equipoise._errors import UsageError, unknown_name
from equipoise._solvers.jacobian import JACOBIANS, ColumnJacobian

DEFAULT_SWEEPS = 2


class ThetaSchurPC:
    """Reduces each column to a banded Helmholtz equation for Θ′, then finds w′, ρ′ and Π′.

    This is section 5.1 of Lee (2021), as a PETSc Python preconditioner. It needs no communication.

    -pc_theta_schur_jacobian paper|stratified|full
        The first two are solved exactly. The default, `full`, is solved by Richardson sweeps
        with `stratified` as their preconditioner.
    -pc_theta_schur_sweeps N
        The number of those sweeps, 2 by default.
    """

    def __init__(self) -> None:
        self._name, self._sweeps = "full", DEFAULT_SWEEPS

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(f"{pc.getOptionsPrefix() or ''}pc_theta_schur_")
        self._name = options.getString("jacobian", self._name)
        if self._name not in JACOBIANS:
            raise unknown_name("Jacobian", self._name, JACOBIANS)
        self._sweeps = options.getInt("sweeps", self._sweeps)
        if self._sweeps < 1:
            raise UsageError(f"the number of sweeps must be at least 1, not {self._sweeps}.")

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        self._jacobian = matrix.getPythonContext() if matrix.getType() == "python" else None
        if not isinstance(self._jacobian, ColumnJacobian):
            raise UsageError("ThetaSchurPC works only on the Jacobian of the vertical step.")

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._jacobian is not None
        self._jacobian.solve(self._name, self._sweeps, x.array_r, y.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        how = f", in {self._sweeps} sweeps of 'stratified'" if self._name == "full" else ""
        viewer.printfASCII(f"Schur complement for rho*theta of the '{self._name}' Jacobian{how}\n")
