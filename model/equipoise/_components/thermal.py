"""A state as masses and temperatures on its nodes, in which the true energy is plain to see."""

from dataclasses import dataclass

import numpy as np

from equipoise._components.subcells import STORM_SPACING
from equipoise._experiment.domains import Sphere
from equipoise._experiment.thermodynamics import pressure_from
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.constants import VAPOUR_GAS_CONSTANT


def carries_water_heat(on: Discretisation) -> bool:
    """By default where the energy matters more than what this adds to the cost of a step."""
    settings, grid = on.settings, on.grid
    if settings.water_heat != "auto":
        return settings.water_heat == "carried"
    is_climate = isinstance(grid.domain, Sphere) and grid.spacing >= STORM_SPACING
    return is_climate or settings.dissipative_heating or settings.stepper == "implicit"


def vertical_outflow(flux: np.ndarray) -> np.ndarray:
    """Of each layer, from the upward flux through the floors. None passes the lid."""
    return np.diff(flux, append=0)


@dataclass
class Layers:
    """(column, level), per unit of area."""

    dry: np.ndarray  # kg/m², like the tracers
    tracers: dict[str, np.ndarray]
    capacity: np.ndarray  # J/(m² K), at fixed volume
    temperature: np.ndarray
    work: np.ndarray  # the pressure times the volume, in J/m²


class Thermal:
    def __init__(self, on: Discretisation) -> None:
        grid, heights = on.grid, on.grid.heights
        self._planet, self._levels, self._heights = on.planet, grid.levels, heights
        self._derived, self._field = Derived(on), grid.new("rho")
        self._layers = np.s_[:, : grid.levels.count]
        # Over terrain, `add_potential` adds what this lacks.
        height = (
            grid.levels.middles if heights.has_ground else heights.middles / heights.radius_ratio
        )
        self._geopotential = on.planet.gravity * height

    def read(self, state: State) -> Layers:
        planet, jacobian, thickness = (
            self._planet,
            self._heights.volume_jacobian,
            self._levels.thickness,
        )
        mass = self._of(state.rho) * thickness
        tracers = {name: mass * self._of(q) for name, q in state.tracers.items()}
        dry = mass - sum(tracers[name] for name in state.water)
        capacity = sum(
            (k.heat_capacity * tracers[n] for n, k in state.water.items()), planet.cv * dry
        )
        work = pressure_from(self._of(state.rho_theta) / jacobian, planet) * (jacobian * thickness)
        return Layers(dry, tracers, capacity, work / self._gas(state, dry, tracers), work)

    def write(self, state: State, layers: Layers, warming: np.ndarray) -> None:
        """The state that was read, with the layers' present tracers, and so much warmer."""
        planet, dry, tracers = self._planet, layers.dry, layers.tracers
        work = self._gas(state, dry, tracers) * (layers.temperature + warming)
        self._of(state.rho_theta)[:] *= (work / layers.work) ** (planet.cv / planet.cp)
        mass = sum((tracers[name] for name in state.water), dry)
        if state.water:
            np.divide(mass, self._levels.thickness, out=self._of(state.rho))
        for name, q in state.tracers.items():
            np.divide(tracers[name], mass, out=self._of(q))

    def warm(self, state: State, layers: Layers, heat: np.ndarray) -> None:
        """Add this to the state that was read, at fixed volume."""
        growth = np.log1p(heat / (layers.capacity * layers.temperature))
        rho_theta = self._of(state.rho_theta)
        rho_theta += rho_theta * np.expm1(self._planet.cv / self._planet.cp * growth)

    def mechanical(self, state: State) -> np.ndarray:
        """The kinetic and potential energy of a kilogram."""
        derived = self._derived.of(state)
        derived.write_kinetic(self._field)
        derived.add_potential(self._field)
        return self._of(self._field) + self._geopotential

    def _gas(self, state: State, dry: np.ndarray, tracers: dict[str, np.ndarray]) -> np.ndarray:
        gas = self._planet.gas_constant * dry
        return gas + VAPOUR_GAS_CONSTANT * tracers["vapour"] if state.water else gas

    def _of(self, field: np.ndarray) -> np.ndarray:
        return np.asarray(field)[self._layers]
