"""The compatible function spaces, and where each cell's values lie in a Firedrake function."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from equipoise._geometry.interval import Interval
from equipoise._geometry.mesh import ChartedMesh


class CellNodes(NamedTuple):
    """For each cell and slot: the lowest node, the stride to the next level, and the sign."""

    node: np.ndarray
    stride: np.ndarray
    sign: np.ndarray

    def stacked(self, count: int) -> np.ndarray:
        """The nodes of the lowest `count` levels, along a new last axis."""
        return self.node[..., None] + self.stride[..., None] * np.arange(count)


def _product(family: str, degree: int, vertical: str) -> fd.TensorProductElement:
    horizontal = fd.FiniteElement(family, fd.quadrilateral, degree, variant="spectral")
    return fd.TensorProductElement(
        horizontal, fd.FiniteElement(vertical, fd.interval, 1 if vertical == "CG" else 0)
    )


def _discontinuous_lobatto(degree: int) -> fd.TensorProductElement:
    return fd.BrokenElement(_product("Q", degree, "DG"))


class Spaces:
    """The spaces of the paper's section 3.1, by the name of a field that lives in each."""

    def __init__(self, mesh: ChartedMesh, degree: int) -> None:
        self._mesh, self._interval = mesh, Interval(degree)
        self._elements = {
            "u": fd.HDiv(_product("RTCF", degree, "DG")),
            "face": fd.HDiv(_product("RTCF", degree, "DG")),  # of which only the faces' nodes count
            "w": fd.HDiv(_product("DQ", degree - 1, "CG")),
            "rho": _product("DQ", degree - 1, "DG"),
            "theta": _product("DQ", degree - 1, "CG"),
            "zeta": fd.HCurl(_product("Q", degree, "DG")),
            "omega": fd.HCurl(_product("RTCE", degree, "CG")),
            "lobatto": _discontinuous_lobatto(degree),  # for the metric and for output
        }
        self._spaces: dict[str, WithGeometry] = {}
        self._nodes: dict[str, CellNodes] = {}

    def __getitem__(self, name: str) -> WithGeometry:
        if name not in self._spaces:
            element = self._elements[name]
            if element.mapping() != "identity":  # the metric applies the Piola maps
                element = fd.WithMapping(element, "identity")
            self._spaces[name] = fd.FunctionSpace(self._mesh.unit_cubes, element, name=name)
        return self._spaces[name]

    def nodes(self, name: str) -> CellNodes:
        """Match the slots that the kernels use with Firedrake's nodes, by tabulating the basis."""
        if name in self._nodes:
            return self._nodes[name]
        if name == "face":
            node, stride, sign = (table[:, :, [0, -1]] for table in self.nodes("u"))
            return CellNodes(node, stride, abs(sign))
        space, (points, directions) = self[name], self._slots[name]
        shape, points = points.shape[:-1], points.reshape(-1, 2)
        turns, example, pose_of_cell = np.unique(
            self._mesh.turns, axis=0, return_index=True, return_inverse=True
        )
        local, sign = np.empty((2, len(turns), len(points)), dtype=int)
        for number, origin in enumerate(self._mesh.origins[example]):
            turn = np.eye(3)
            turn[:2, :2] = turns[number]
            on_floor = np.pad((points - origin) @ turn[:2, :2], [(0, 0), (0, 1)])
            basis = space.finat_element.fiat_equivalent.tabulate(0, on_floor)[0, 0, 0]
            if directions is not None:
                if name == "u":  # the contravariant Piola map
                    turn /= np.linalg.det(turn)
                directions = np.broadcast_to(directions, (*shape, 3))
                basis = np.einsum("sa,ab,nbs->ns", directions.reshape(-1, 3), turn, basis)
            nearest = np.rint(basis)
            if not np.allclose(basis, nearest) or np.any(abs(nearest).sum(axis=0) != 1):
                raise RuntimeError(f"this Firedrake's element for {name} has unexpected nodes")
            local[number], sign[number] = abs(nearest).argmax(axis=0), nearest.sum(axis=0)
        local, sign = local[pose_of_cell.ravel()], sign[pose_of_cell.ravel()]
        node = np.take_along_axis(space.cell_node_list[self._mesh.firedrake_cells], local, axis=1)
        tables = (table.reshape(-1, *shape) for table in (node, space.offset[local], sign))
        self._nodes[name] = CellNodes(*tables)
        return self._nodes[name]

    def global_numbers(self, name: str, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Numbers for these nodes on which all ranks agree, and whether another rank owns each."""
        # Firedrake's own map has the same numbers, but takes a Python loop over every level.
        space = self["u" if name == "face" else name]
        numbers, comm = fd.Function(space).dat, space.comm
        owned = len(numbers.data_ro)
        numbers.data[:] = comm.scan(owned) - owned + np.arange(owned)
        return numbers.data_ro_with_halos[nodes].astype(np.int64), nodes >= owned

    @cached_property
    def _slots(self) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
        """For each space: the places (α, β) of a cell's values, and which component each is."""
        gauss, lobatto = self._interval.gauss, self._interval.lobatto
        alpha, beta, up = np.eye(3)

        def grid(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)

        lines = np.array([grid(lobatto, gauss), grid(lobatto, gauss)[..., ::-1]])
        return {
            "u": (lines, np.array([alpha, beta])[:, None, None]),
            # The kernels hold the shear S, with ω = k × S.
            "omega": (lines, np.array([beta, -alpha])[:, None, None]),
            "w": (grid(gauss, gauss), up),
            "rho": (grid(gauss, gauss), None),
            "theta": (grid(gauss, gauss), None),
            "zeta": (grid(lobatto, lobatto), up),
            "lobatto": (grid(lobatto, lobatto), None),
        }
