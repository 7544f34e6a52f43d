"""The metric as Firedrake functions."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, surface_values
from equipoise._experiment.planet import Planet
from equipoise._forms.assembler import Assembler
from equipoise._forms.quadrature import cell_measure, face_measure


class FunctionMetric(Metric):
    """Afterwards, its attributes say what must be filled in before the forms are assembled."""

    def __init__(self, assembler: Assembler, planet: Planet, rule: str) -> None:
        self._assembler, self._grid, self._rule = assembler, assembler.grid, rule
        self._mesh = assembler.grid.mesh.unit_cubes
        self._nodes = "lobatto" if rule == "lobatto" else "rho"  # whose nodes are the rule's points
        self.numbers: dict[str, fd.Constant] = {}
        self.diagnosed: list[tuple[ufl.Form, fd.Function]] = []
        self.shifts: list[tuple[fd.Function, int, fd.Function]] = []  # from, by how much, and to
        super().__init__(assembler.grid.heights, planet)
        self.area = abs(self.determinant)  # it is negative where Firedrake has mirrored the cell

    def function(self, name: str, space: str) -> fd.Function:
        """Forms share their functions, which are therefore filled at each use."""
        return self._assembler.shared((name, space), lambda: fd.Function(self._grid.spaces[space]))

    def number(self, name: str) -> fd.Constant:
        return self.numbers.setdefault(name, fd.Constant(0.0))

    def test(self, space: str) -> fd.Argument:
        # The basis of ρ adds up to 1.
        return fd.TestFunction(self._grid.spaces["rho" if space == "total" else space])

    def diagnose(self, space: str, term: Callable[..., ufl.Form], *arguments: Expr) -> fd.Function:
        form = term(*arguments, self.test(space), self)
        function = fd.Function(self._grid.spaces[space])
        if form.arguments():
            self.diagnosed.append((form, function))
        return function

    def on_face(self, field: Expr) -> Expr:
        """It is held as a wind's flux through the face, along the normal that Firedrake chose."""
        normal, space = fd.FacetNormal(self._mesh), self._grid.spaces["face"]
        ones = self._assembler.shared("ones on faces", lambda: fd.Function(space))
        ones.dat.data_with_halos[:] = 1
        return ufl.dot(field, normal) * ufl.dot(ones, normal)

    def shifted(self, field: Expr, by: int) -> Expr:
        self.shifts.append((field, by, fd.Function(field.function_space())))
        return self.shifts[-1][2]

    def on_surface(self, name: str) -> fd.Function:
        def values() -> np.ndarray:
            grid = self._grid
            surface = grid.lobatto if self._rule == "lobatto" else grid.gauss
            turned = surface._replace(jacobian=surface.jacobian @ grid.mesh.turns[:, None, None])
            alpha, beta = (line.rule(self._rule)[0] for line in grid.intervals)
            terrain = grid.ground_values(alpha[:, None], beta)
            return (surface_values(grid.chart, turned) | terrain)[name][..., None]

        return self._fixed(name, self._nodes, values)

    def in_layers(self, name: str, values: np.ndarray) -> fd.Function:
        return self._fixed((name, values.tobytes()), self._nodes, lambda: values)

    def on_interfaces(self, name: str, values: np.ndarray) -> fd.Function:
        return self._fixed((name, values.tobytes()), "theta", lambda: values)

    @property
    def normal(self) -> Expr:
        return ufl.sign(self.determinant) * fd.FacetNormal(self._mesh)

    @property
    def face_length(self) -> Expr:
        def lengths() -> np.ndarray:
            grid, line = self._grid, self._grid.interval
            ends, along = line.lobatto[[0, -1], None], line.gauss
            tangents = [
                grid.surface(ends, along).jacobian[..., 1],
                grid.surface(along, ends).jacobian[..., 0],
            ]
            return np.linalg.norm(np.stack(tangents, axis=1), axis=-1)

        return self._on_faces("face_length", lengths)

    def slopes(self, field: Expr) -> Expr:
        # UFL cancels this Jacobian against the gradient's.
        return ufl.dot(ufl.grad(field), ufl.Jacobian(self._mesh))

    def over_cells(self, integrand: Expr) -> ufl.Form:
        # UFL multiplies by the mesh's own volume. Cancelling it halves the time to compile.
        unscaled = 1 / abs(ufl.JacobianDeterminant(self._mesh))
        return integrand * unscaled * cell_measure(self._mesh, self._grid.degree, self._rule)

    def over_faces(self, integrand: Expr) -> ufl.Form:
        if self._grid.chart.is_slice:  # Firedrake's mesh has faces at its sides, the model none
            integrand *= self._on_faces("is_face", lambda: np.eye(2)[0, :, None, None])("+")
        return integrand * face_measure(self._mesh, self._grid.degree)

    def _on_faces(self, name: str, values: Callable[[], np.ndarray]) -> Expr:
        """From values that broadcast to (cell, direction, side, point)."""

        def function() -> fd.Function:
            grid = self._grid
            by_slot = np.broadcast_to(values(), (grid.cell_count, 2, 2, grid.degree)).ravel()
            field = grid.new("face") + by_slot[grid.face_rows.first_slot, None]
            return self._assembler.transfer.to_function(field, fd.Function(grid.spaces["face"]))

        return self.on_face(self._assembler.shared(name, function))

    def _fixed(self, key: object, space: str, values: Callable[[], np.ndarray]) -> fd.Function:
        coefficient = self._assembler.transfer.coefficient
        return self._assembler.shared(("fixed", key, space), lambda: coefficient(space, values()))
