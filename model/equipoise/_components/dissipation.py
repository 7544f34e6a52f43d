"""Return as heat the work of viscosity, damping, mixing and drag, where it was done."""

from collections.abc import Sequence

import numpy as np

from equipoise._components.mixer import Mixer
from equipoise._components.thermal import Layers, Thermal, vertical_outflow
from equipoise._equations import energy
from equipoise._equations.horizontal import divergence
from equipoise._geometry.field import Field, in_space
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.constants import VAPOUR_GAS_CONSTANT


def write_vertical_flux(on: Discretisation, rate: np.ndarray, mass_flux: Field, out: Field) -> None:
    """The W with which ρ changes at this `rate`, which is used up."""
    on.terms.add(in_space(rate, "rho"), divergence, mass_flux)
    rate *= on.grid.levels.padded(on.grid.levels.thickness)
    out[:, 1:] = np.cumsum(rate[:, ::-1], axis=1)[:, -2::-1]


class DynamicsHeating:
    """The work is that of the forces as they were applied, on the air as it moved in the step."""

    def __init__(self, on: Discretisation) -> None:
        self._on, self._thermal = on, on.shared(Thermal)
        self._work, self._force, self._drag, self._rising = map(on.grid.new, ("rho", "u", "w", "w"))

    def apply(
        self,
        states: tuple[State, State],
        mass_flux: Field,
        forces: Sequence[np.ndarray],
        damping: np.ndarray,
        dt: float,
    ) -> None:
        """`forces` are a load on u and a term of w, if there is viscosity."""
        (start, state), terms, work = states, self._on.terms, self._work
        levels = self._on.grid.levels
        write_vertical_flux(self._on, (state.rho - start.rho) / dt, mass_flux, self._rising)
        np.multiply(start.w + state.w, levels.padded(damping) / 2, out=self._drag)
        if forces:
            self._drag += forces[1]
        terms.set(work, energy.vertical_power, self._drag, self._rising, scale=-dt)
        if forces:
            np.copyto(self._force, forces[0])
            self._on.mass.solve(self._force, self._force)
            terms.add(work, energy.work, mass_flux, self._force, scale=dt)
        heat = np.asarray(work)[:, : levels.count] * levels.thickness
        self._thermal.warm(state, self._thermal.read(state), heat)


class MixingHeating:
    """Each layer ends with the energy that the fluxes of Θ, water and momentum brought to it.

    What it would otherwise lack is the work of the stress on the shear, and that of buoyancy.
    """

    def __init__(self, on: Discretisation) -> None:
        self._on, self._thermal, self._mixer = on, on.shared(Thermal), on.shared(Mixer)
        self._wind, self._work, self._count = (
            on.grid.new("u"),
            on.grid.new("rho"),
            on.grid.levels.count,
        )

    def begin(self, state: State) -> None:
        self._old = self._thermal.read(state)
        self._energy, self._contents = self._energy_of(state, self._old), self._contents_of(state)
        np.copyto(self._wind, state.u)

    def finish(self, state: State, ground: np.ndarray, dt: float, along_levels: bool) -> None:
        """`ground` is the energy that passed through it, in W/m²."""
        new, contents = self._thermal.read(state), self._contents_of(state)
        heat, flux = self._energy - self._energy_of(state, new), self._work_of_stress(state)
        for name, per_unit in self._energies_per_unit(state, self._old).items():
            own = np.asarray(self._mixer.fluxes[name])[:, : self._count]
            flux[:, 1:] += own[:, 1:] * (per_unit[:, 1:] + per_unit[:, :-1]) / 2
            if along_levels:  # there it goes with the level's mean
                gain = contents[name] - self._contents[name] + dt * vertical_outflow(own)
                heat += gain * self._level_means(per_unit)
        flux[:, 0] = ground
        self._thermal.warm(state, new, heat - dt * vertical_outflow(flux))

    def _work_of_stress(self, state: State) -> np.ndarray:
        """The flux of kinetic energy on the floors."""
        wind = self._wind
        wind += state.u
        wind[:, 1:] = (wind[:, 1:] + wind[:, :-1]) / 4
        self._on.terms.set(self._work, energy.work, wind, in_space(self._mixer.stress, "u"))
        return np.asarray(self._work)[:, : self._count] / self._on.grid.heights.radius_ratio**2

    def _energy_of(self, state: State, air: Layers) -> np.ndarray:
        mass = np.asarray(state.rho)[:, : self._count] * self._on.grid.levels.thickness
        latent = sum(kind.latent_energy * air.tracers[name] for name, kind in state.water.items())
        return air.capacity * air.temperature + latent + mass * self._thermal.mechanical(state)

    def _contents_of(self, state: State) -> dict[str, np.ndarray]:
        fields = {name: state.rho * state.tracers[name] for name in state.water}
        return {
            name: np.asarray(field)[:, : self._count] * self._on.grid.levels.thickness
            for name, field in (fields | {"theta": state.rho_theta}).items()
        }

    def _energies_per_unit(self, state: State, air: Layers) -> dict[str, np.ndarray]:
        """Of Θ, and of each kind of water as it takes the place of dry air at the same pressure."""
        planet, internal = self._on.planet, air.capacity * air.temperature
        energies = {"theta": planet.cp / planet.cv * internal / self._contents["theta"]}
        for name, kind in state.water.items():
            lightness = VAPOUR_GAS_CONSTANT * (kind.phase == "gas") - planet.gas_constant
            capacity = kind.heat_capacity - planet.cv - lightness * internal / air.work
            energies[name] = capacity * air.temperature + kind.latent_energy
        return energies

    def _level_means(self, values: np.ndarray) -> np.ndarray:
        area = self._on.grid.column_area
        sums = self._on.comm.allreduce(np.append(area @ values, area.sum()))
        return sums[:-1] / sums[-1]
