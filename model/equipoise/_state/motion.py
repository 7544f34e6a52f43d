"""The vertical motion's part in the energy's derivatives, over level ground and over terrain."""

from equipoise._equations import energy, terrain
from equipoise._equations.column import VerticalTerms
from equipoise._equations.horizontal import flux, kinetic
from equipoise._equations.terms import Terms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State


class LevelMotion:
    """`states` are a state, and any spread about it. `diagnose` comes before the rest."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms

    def diagnose(self, *states: State) -> None:
        self._states = states

    def fluxes(self, vertical_flux: Field, mass_load: Field) -> None:
        """Write W, and add to the load of U."""
        for number, state in enumerate(self._states):
            put = self._terms.add if number else self._terms.set
            put(vertical_flux, flux, state.rho, state.w)

    def add_potential(self, out: Field) -> None:
        """Kᵥ, and as much of the geopotential as changes along a level."""
        for state in self._states:
            self._terms.add(out, kinetic, state.w)

    def zeta_dot(self) -> Field:
        """dζ/dt."""
        return self._states[0].w

    def energies(self) -> tuple[float, float]:
        """∫ρw²/2, and the rest of ∫ρKᵥ, which belongs to the horizontal wind."""
        state = self._states[0]
        return self._terms.integral(energy.kinetic, state.rho, state.w), 0.0

    def set_slope_velocity(self, vertical: VerticalTerms, *levels: str) -> None:
        """Give V what it needs of the wind, for these time levels."""


class TerrainMotion(LevelMotion):
    def __init__(self, terms: Terms, grid: Grid) -> None:
        super().__init__(terms)
        self._slope_velocities = grid.new("rho"), grid.new("rho")
        self._lift, self._zeta_dot = grid.new("rho"), grid.new("w")

    def diagnose(self, *states: State) -> None:
        self._parts = list(zip(states, self._slope_velocities, strict=False))
        for state, slope_velocity in self._parts:
            self._terms.set(slope_velocity, terrain.slope_velocity, state.u)

    def fluxes(self, vertical_flux: Field, mass_load: Field) -> None:
        for number, (state, slope_velocity) in enumerate(self._parts):
            put = self._terms.add if number else self._terms.set
            put(vertical_flux, terrain.vertical_mass_flux, state.rho, state.w, slope_velocity)
            put(self._lift, terrain.lift, state.rho, state.w, slope_velocity)
        self._terms.add(mass_load, terrain.uphill, self._lift, scale=-1.0)

    def add_potential(self, out: Field) -> None:
        for state, slope_velocity in self._parts:
            self._terms.add(out, terrain.upward_kinetic, state.w, slope_velocity)
        self._terms.add(out, terrain.raised_geopotential)

    def zeta_dot(self) -> Field:
        state, slope_velocity = self._parts[0]
        self._terms.set(self._zeta_dot, terrain.zeta_dot, state.w, slope_velocity)
        return self._zeta_dot

    def energies(self) -> tuple[float, float]:
        (state, slope_velocity), integral = self._parts[0], self._terms.integral
        true = integral(energy.true_upward_kinetic, state.rho, state.w, slope_velocity)
        return true, integral(energy.upward_kinetic, state.rho, state.w, slope_velocity) - true

    def set_slope_velocity(self, vertical: VerticalTerms, *levels: str) -> None:
        for level in levels:
            vertical.set_slope_velocity(level, self._slope_velocities[0])


def motion_on(grid: Grid, terms: Terms) -> LevelMotion:
    return TerrainMotion(terms, grid) if grid.heights.has_ground else LevelMotion(terms)
