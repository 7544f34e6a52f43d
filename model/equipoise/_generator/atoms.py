"""What the polynomials are made of, at one quadrature point of one layer.

A shift counts levels upward from that layer. An interface has the number of the layer above it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from equipoise._generator.polynomials import Atom, Depends

Points = tuple[str, str]  # in a cell: the names of the points along α and along β
GAUSS: Points = ("gauss", "gauss")
LOBATTO: Points = ("lobatto", "lobatto")
FACES: tuple[Points, Points] = (("ends", "gauss"), ("gauss", "ends"))  # normal to α, and to β


class Space(NamedTuple):
    """How a cell's values of a field are stored."""

    rows: str  # their kind in `cells.h`
    nodes: tuple[Points, ...]  # of each stored component
    components: dict[tuple[int, ...], tuple[int, int]]  # from UFL's to the stored one, and a sign
    on_interfaces: bool = False


_LINES = (("lobatto", "gauss"), ("gauss", "lobatto"))
SPACES = {
    "rho": Space("COLUMN_ROWS", (GAUSS,), {(): (0, 1)}),
    "theta": Space("COLUMN_ROWS", (GAUSS,), {(): (0, 1)}, on_interfaces=True),
    "w": Space("COLUMN_ROWS", (GAUSS,), {(2,): (0, 1)}, on_interfaces=True),
    "u": Space("VECTOR_ROWS", _LINES, {(0,): (0, 1), (1,): (1, 1)}),
    # What is stored is the shear S, with ω = k × S. It has the mass matrix of u.
    "omega": Space("VECTOR_ROWS", _LINES, {(0,): (1, -1), (1,): (0, 1)}, on_interfaces=True),
    "face": Space("FACE_ROWS", FACES, {(): (0, 1)}),  # with a stored component for each direction
    "zeta": Space("NODE_ROWS", (LOBATTO,), {(2,): (0, 1)}),
    "total": Space("CELL_ROWS", (("one", "one"),), {(): (0, 1)}),
}


class _Leaf(Atom):
    @cached_property
    def key(self) -> str:
        return f"0000 {self!r}"


@dataclass(frozen=True, eq=False)
class _InSpace(_Leaf):
    name: str
    space: str
    component: int = 0  # as stored
    slopes: tuple[int, int] = (0, 0)  # how many derivatives along α and β
    shift: int = 0

    @property
    def nodes(self) -> Points:
        return SPACES[self.space].nodes[self.component]

    def shifted(self, by: int) -> Self:
        return replace(self, shift=self.shift + by)

    def __str__(self) -> str:
        slopes = "d_alpha " * self.slopes[0] + "d_beta " * self.slopes[1]
        component = f"[{self.component}]" * (len(SPACES[self.space].nodes) > 1)
        return f"{slopes}{self.name}{component}{_level(self.shift)}"


class Sample(_InSpace):
    """The value of a field."""

    depends = Depends.FIELD


@dataclass(frozen=True, eq=False)
class ScaledSample(Sample):
    """That of a field whose nodes are first multiplied by a table of the C `Grid`."""

    node_scale: str = ""


class Test(_InSpace):
    """The value of a test function."""

    depends = Depends.TEST


@dataclass(frozen=True, eq=False)
class _Named(_Leaf):
    name: str

    def __str__(self) -> str:
        return self.name


class HorizontalCoefficient(_Named):
    """A part of the geometry that is the same on every level."""

    depends = Depends.HORIZONTAL


class Number(_Named):
    depends = Depends.NUMBER


class Unknown(_Named):
    """Something that has no value here. That is an error, unless it is multiplied by zero."""

    depends = Depends.FIELD


@dataclass(frozen=True, eq=False)
class VerticalCoefficient(_Leaf):
    """A part of the geometry, or a fixed profile, that is the same in every column."""

    name: str
    shift: int = 0
    depends = Depends.VERTICAL

    def shifted(self, by: int) -> Self:
        return replace(self, shift=self.shift + by)

    def __str__(self) -> str:
        return self.name + _level(self.shift)


def _level(shift: int) -> str:
    return f"({shift:+})" if shift else ""


WEIGHT = HorizontalCoefficient("weight")  # of the quadrature point
SIDE = HorizontalCoefficient("side")  # on a face: +1 where α or β is 1, and −1 where it is 0
THICKNESS, GAP = VerticalCoefficient("thickness"), VerticalCoefficient("gap")
# 1 or 0. The first is 0 below the ground and above the lid, the second on them too.
IS_LAYER, IS_INTERIOR = VerticalCoefficient("is_layer"), VerticalCoefficient("is_interior")
