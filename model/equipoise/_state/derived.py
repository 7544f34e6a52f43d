"""What follows from a state, worked out when it is first asked for."""

from collections.abc import Callable
from functools import wraps

from equipoise._equations import energy, horizontal, terrain, thermodynamics
from equipoise._equations.column import VerticalTerms
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field, in_space
from equipoise._state.discretisation import Discretisation


def _kept(space: str) -> Callable[[Callable[["Derived", Field], None]], property]:
    """Makes a property of a method that writes a field. One array serves all states."""

    def make(write: Callable[["Derived", Field], None]) -> property:
        @wraps(write)
        def read(derived: "Derived") -> Field:
            field = derived.array(write.__name__, space)
            if write.__name__ not in derived.known:
                write(derived, field)
                derived.known.add(write.__name__)
            return field

        return property(read)

    return make


class Derived:
    """All ranks must ask together. A field holds until it is asked for of the next state."""

    def __init__(self, on: Discretisation) -> None:
        self._grid, self._terms, self._solve = on.grid, on.terms, on.mass.solve
        self._has_ground = on.grid.heights.has_ground
        self._arrays: dict[str, Field] = {}
        self.known: set[str] = set()

    def of(self, state: Dynamics, deviation: Dynamics | None = None) -> "Derived":
        """With `deviation`, `state` is the middle of a straight path with that standard deviation.

        The derivatives of the energy (U, W, K and Π) are then their exact means along it: the mean
        of a product is the product of the means plus the covariance.
        """
        self.state, self._deviation = state, deviation
        self.known.clear()
        return self

    def array(self, name: str, space: str) -> Field:
        if name not in self._arrays:
            self._arrays[name] = self._grid.new(space)
        return self._arrays[name]

    @_kept("rho")
    def theta(self, out: Field) -> None:
        """Each layer's own."""
        self._terms.set(out, thermodynamics.own_theta, self.state.rho, self.state.rho_theta)

    @_kept("rho")
    def exner(self, out: Field) -> None:
        if self._deviation:
            pair = self.state.rho_theta, self._deviation.rho_theta
            self._terms.set(out, thermodynamics.mean_exner, *pair)
        else:
            self._terms.set(out, thermodynamics.exner, self.state.rho_theta)

    @_kept("omega")
    def omega(self, out: Field) -> None:
        load = in_space(self.array("load", "u"), "omega")
        self._terms.set(load, horizontal.horizontal_vorticity, self.state.u, self.state.w)
        self._solve(load, out)

    @_kept("zeta")
    def zeta(self, out: Field) -> None:
        self._terms.set(out, horizontal.vertical_vorticity, self.state.u)

    @_kept("u")
    def mass_flux(self, out: Field) -> None:
        """U."""
        load = self.array("load", "u")
        self._sum(load, horizontal.mass_flux, "rho", "u")
        if self._has_ground:
            self._sum(lift := self.array("lift", "rho"), terrain.lift, "rho", "w", "slope")
            self._terms.add(load, terrain.uphill, lift, scale=-1.0)
        self._solve(load, out)

    @_kept("w")
    def vertical_flux(self, out: Field) -> None:
        """W."""
        if self._has_ground:
            self._sum(out, terrain.vertical_mass_flux, "rho", "w", "slope")
        else:
            self._sum(out, horizontal.flux, "rho", "w")

    @_kept("rho")
    def slope_velocity(self, out: Field) -> None:
        self._terms.set(out, terrain.slope_velocity, self.state.u)
        if self._deviation:
            other = self.array("slope_deviation", "rho")
            self._terms.set(other, terrain.slope_velocity, self._deviation.u)

    @_kept("w")
    def _zeta_dot(self, out: Field) -> None:
        self._terms.set(out, terrain.zeta_dot, self.state.w, self.slope_velocity)

    @property
    def zeta_dot(self) -> Field:
        """How fast air passes through the levels."""
        return self._zeta_dot if self._has_ground else self.state.w

    def write_kinetic(self, out: Field) -> None:
        """Kₕ."""
        self._sum(out, horizontal.kinetic, "u")

    def add_potential(self, out: Field) -> None:
        """Kᵥ, and as much of the geopotential as changes along a level."""
        if self._has_ground:
            self._sum(out, terrain.upward_kinetic, "w", "slope", adds=True)
            self._terms.add(out, terrain.raised_geopotential)
        else:
            self._sum(out, horizontal.kinetic, "w", adds=True)

    def upward_energies(self) -> tuple[float, float]:
        """∫ρw²/2, and the rest of ∫ρKᵥ, which belongs to the horizontal wind."""
        integral, fields = self._terms.integral, (self.state.rho, self.state.w)
        if not self._has_ground:
            return integral(energy.kinetic, *fields), 0.0
        true = integral(energy.true_upward_kinetic, *fields, self.slope_velocity)
        return true, integral(energy.upward_kinetic, *fields, self.slope_velocity) - true

    def set_slope_velocity(self, vertical: VerticalTerms, *levels: str) -> None:
        """Give V what it needs of the wind, for these time levels."""
        for level in levels if self._has_ground else ():
            vertical.set_slope_velocity(level, self.slope_velocity)

    def _sum(self, out: Field, form: Callable, *names: str, adds: bool = False) -> None:
        """A form that is quadratic in these fields, for the state and for any deviation."""
        for part in filter(None, (self.state, self._deviation)):
            fields = dict(part.fields)
            if "slope" in names:
                own = self.slope_velocity
                fields["slope"] = own if part is self.state else self._arrays["slope_deviation"]
            put = self._terms.add if adds or part is self._deviation else self._terms.set
            put(out, form, *(fields[name] for name in names))
