"""What the time step asks of the equations. The forms and the kernels both provide it.

Fields are arrays laid out as `Grid` describes. A *load* is a form assembled against the test
functions of u, per unit thickness; on shared rows it holds only this rank's share. A mass solve
turns it into a field. A term overwrites its load unless `add` is set.
"""

from typing import NamedTuple, Protocol

from numpy import ndarray

from equipoise._geometry.state import State


class Integrals(NamedTuple):
    """Over this rank's cells."""

    mass: float
    rho_theta: float
    kinetic_horizontal: float
    kinetic_vertical: float
    potential: float
    internal: float


class VerticalPowers(NamedTuple):
    """What each force of V gives to the kinetic energy in this rank's cells, in W."""

    gravity: float
    pressure: float
    damping: float


class Terms(Protocol):
    def exner(self, rho_theta: ndarray, out: ndarray) -> None: ...
    def mean_exner(self, rho_theta: ndarray, spread: ndarray, out: ndarray) -> None: ...
    def layer_theta(self, rho: ndarray, rho_theta: ndarray, out: ndarray) -> None: ...
    def own_theta(self, rho: ndarray, rho_theta: ndarray, out: ndarray) -> None: ...
    def vertical_flux(self, rho: ndarray, w: ndarray, out: ndarray) -> None: ...
    def horizontal_kinetic(self, u: ndarray, out: ndarray) -> None: ...
    def add_vertical_kinetic(self, w: ndarray, out: ndarray) -> None: ...
    def add_vertical_gradient(self, scalar: ndarray, out: ndarray) -> None: ...
    def add_vertical_divergence(self, w: ndarray, out: ndarray) -> None: ...
    def divergence(self, u: ndarray, out: ndarray) -> None: ...
    def vertical_vorticity(self, u: ndarray, out: ndarray) -> None: ...
    def flux(self, scalar: ndarray, u: ndarray, load: ndarray, add: bool = False) -> None: ...
    def horizontal_vorticity(self, u: ndarray, w: ndarray, load: ndarray) -> None: ...
    def vorticity_curl(self, omega: ndarray, load: ndarray, on_w: ndarray) -> None: ...
    def integrals(self, state: State) -> Integrals: ...

    def gradient(
        self, scalar: ndarray, load: ndarray, scale: float = 1.0, add: bool = False
    ) -> None: ...

    def vector_laplacian(
        self, div: ndarray, zeta: ndarray, load: ndarray, scale: float = 1.0, add: bool = False
    ) -> None: ...

    def vortex_force(
        self,
        rho: ndarray,
        zeta: ndarray,
        omega: ndarray,
        mass_flux: ndarray,
        vertical_flux: ndarray,
        load: ndarray,
        on_w: ndarray,
    ) -> None:
        """Add the horizontal part to `load`, and write the vertical part to `on_w`."""


class VerticalTerms(Protocol):
    """The arguments are vectors of `Columns`. In `old`, Π must be Π(Θ)."""

    def residual(self, old: ndarray, star: ndarray, new: ndarray, out: ndarray) -> None:
        """(F_w, F_ρ, F_Θ, F_Π) per unit area. `star` is the old level plus the explicit terms."""

    def powers(self, old: ndarray, new: ndarray) -> VerticalPowers: ...
