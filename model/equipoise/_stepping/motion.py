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

    def crossing(self) -> Field:
        """dζ/dt."""
        return self._states[0].w

    def energies(self) -> tuple[float, float]:
        """∫ρw²/2, and the rest of ∫ρKᵥ, which belongs to the horizontal wind."""
        state = self._states[0]
        return self._terms.integral(energy.kinetic, state.rho, state.w), 0.0

    def tell(self, vertical: VerticalTerms, *levels: str) -> None:
        """Give V what it needs of the wind, for these time levels."""


class TerrainMotion(LevelMotion):
    def __init__(self, terms: Terms, grid: Grid) -> None:
        super().__init__(terms)
        self._climbs = grid.new("rho"), grid.new("rho")
        self._lift, self._crossing = grid.new("rho"), grid.new("w")

    def diagnose(self, *states: State) -> None:
        self._parts = list(zip(states, self._climbs, strict=False))
        for state, climb in self._parts:
            self._terms.set(climb, terrain.climb, state.u)

    def fluxes(self, vertical_flux: Field, mass_load: Field) -> None:
        for number, (state, climb) in enumerate(self._parts):
            put = self._terms.add if number else self._terms.set
            put(vertical_flux, terrain.crossing_flux, state.rho, state.w, climb)
            put(self._lift, terrain.lift, state.rho, state.w, climb)
        self._terms.add(mass_load, terrain.uphill, self._lift, scale=-1.0)

    def add_potential(self, out: Field) -> None:
        for state, climb in self._parts:
            self._terms.add(out, terrain.upward_kinetic, state.w, climb)
        self._terms.add(out, terrain.raised_geopotential)

    def crossing(self) -> Field:
        state, climb = self._parts[0]
        self._terms.set(self._crossing, terrain.crossing, state.w, climb)
        return self._crossing

    def energies(self) -> tuple[float, float]:
        (state, climb), integral = self._parts[0], self._terms.integral
        true = integral(energy.true_upward_kinetic, state.rho, state.w, climb)
        return true, integral(energy.upward_kinetic, state.rho, state.w, climb) - true

    def tell(self, vertical: VerticalTerms, *levels: str) -> None:
        for level in levels:
            vertical.take_climb(level, self._climbs[0])


def motion_on(grid: Grid, terms: Terms) -> LevelMotion:
    return TerrainMotion(terms, grid) if grid.heights.has_ground else LevelMotion(terms)
