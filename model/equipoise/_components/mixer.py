"""The one implicit vertical solve, which takes the diffusivities and surface fluxes of all.

It is in flux form, so the totals of Θ, of each tracer and of momentum change only by what passes
through the ground.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from equipoise._components.ground_fluxes import Flux, heat_flux, total, vapour_flux
from equipoise._components.inflows import Inflows
from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.process import Process
from equipoise._equations import mixing, thermodynamics
from equipoise._errors import RunError
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._experiment.water import LATENT_ENERGY
from equipoise._geometry.faults import place_of
from equipoise._geometry.field import Field
from equipoise._kernels.mixing import Carrier, VerticalDiffusion
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.constants import LATENT_HEAT, VAPOUR_CP


class Share(NamedTuple):
    name: str  # of a process
    energy: float  # over all ranks
    masses: dict[str, float]  # on this rank


class Mixer:
    def __init__(self, on: Discretisation) -> None:
        self._on, self._grid, new = on, on.grid, on.grid.new
        self.air, self.diffusion = MixedAir(on), VerticalDiffusion(on.grid)
        self.to_rows = Carrier(on.grid, "u", bounded=True)
        self._rho_to_rows = Carrier(on.grid, "u", bounded=False)
        self._row_rho, self._row_weight = new("u"), new("u")
        # Those of the last step, on the floors and with the ground's.
        self.stress = new("u")
        self.fluxes = {name: new("w") for name in ("theta", *on.state.tracers)}

    def apply(
        self, processes: Sequence[Process], state: State, time: float, dt: float, holds_wind: bool
    ) -> list[Share]:
        """Returns what each but the first has given to the air."""
        air, self.holds_wind = self.air, holds_wind
        air.read(state, time, dt)
        in_order = sorted(processes, key=lambda process: process.feels_ground)
        for process in in_order:
            air.offers.append(process.offer(air))
        self._viscosity = _sum(offer.viscosity for offer in air.offers)
        self._diffusivity = _sum(offer.diffusivity for offer in air.offers)
        evaporation = self._mix_tracers(state, dt)
        heat = self._mix_heat(state, dt, evaporation)
        powers = np.zeros(len(in_order)) if holds_wind else self._mix_wind(state, dt)
        self._add_vapour(state, dt * sum(evaporation))
        self._keep(state, sum(heat), sum(evaporation), dt)

        lowest, area, masses = air.lowest, self._grid.column_area, []
        z = np.atleast_1d(self._grid.heights.middles)[..., 0]
        per_kg = lowest.exner * lowest.theta * lowest.lightness + self._on.planet.gravity * z
        others = [n for n, process in enumerate(in_order) if process is not processes[0]]
        for n in others:
            inflow = heat[n] * lowest.exner / lowest.heat_per_theta + evaporation[n] * per_kg
            powers[n] += area @ (inflow + self._power_aloft(air.offers[n]))
            fluxes = {**air.offers[n].ground.tracer_fluxes, "mass": evaporation[n]}
            fluxes["water"] = evaporation[n]
            masses.append({name: dt * float(np.sum(area * f)) for name, f in fluxes.items()})
        vapour = LATENT_ENERGY + VAPOUR_CP / self._on.planet.cp * lowest.exner * lowest.theta
        for process, sensible, water in zip(in_order, heat, evaporation, strict=True):
            energy = sensible + water * (vapour + self._on.planet.gravity * z)
            self._on.shared(Inflows).add(process.name, ground=energy, water=water)
            process.finish_mixing(air)
        energies = dt * self._on.comm.allreduce(powers)
        return [
            Share(in_order[n].name, float(energies[n]), own)
            for n, own in zip(others, masses, strict=True)
        ]

    def applied(self) -> dict[str, np.ndarray]:
        """The last step's vertical fluxes and diffusivities, as (column, floor)."""
        if not self.air.offers:
            return {}
        grid, terms = self._grid, self._on.terms
        fields: dict[str, np.ndarray] = dict(self.fluxes)
        for name, direction in {"u": (1.0, 0.0), "v": (0.0, 1.0)}.items():
            fields[name] = out = grid.new("rho")
            terms.set(out, mixing.wind_along, self.stress, *direction)
        ones = grid.new("w")
        ones[:, 1 : grid.levels.count] = 1
        unit = self.air.weight_of(ones, grid.new("w"))
        for name, weight in {
            "viscosity": self._viscosity,
            "diffusivity": self._diffusivity,
        }.items():
            fields[name] = np.zeros(unit.shape)
            if weight is not None:
                np.divide(weight, unit, out=fields[name], where=ones > 0)
        return {name: np.array(field[:, : grid.levels.count]) for name, field in fields.items()}

    def _mix_tracers(self, state: State, dt: float) -> list[Any]:
        """Returns each offer's evaporation. It thins all else, so the vapour comes first."""
        air, count = self.air, self._grid.column_count
        evaporation: list[Any] = [0.0] * len(air.offers)
        for name, q in state.tracers.items():
            if is_vapour := name == "vapour" and name in state.water:
                fluxes = [vapour_flux(offer.ground, air.lowest) for offer in air.offers]
            else:
                supplies = (offer.ground.tracer_fluxes.get(name, 0.0) for offer in air.offers)
                fluxes = [*map(Flux, supplies, evaporation)]
            weight = self._diffusivity
            if any(name in offer.own_diffusivities for offer in air.offers):
                weight = _sum(o.own_diffusivities.get(name, o.diffusivity) for o in air.offers)
            self.diffusion.mix_layers(
                q,
                self.fluxes[name],
                state.rho,
                weight,
                dt,
                ground=total(fluxes, count),
                lowest=0.0 if name in state.water else -np.inf,  # against round-off
            )
            new = np.array(q[:, 0])
            if is_vapour:
                evaporation = [flux.at(new) / (1 - new) for flux in fluxes]
                if place := place_of(self._grid, ((new == 0) & (sum(evaporation) < 0))[:, None]):
                    raise RunError(f"the surface takes more vapour than the air has, at {place}")
            self.fluxes[name][:, 0] += sum(evaporation) * new
        return evaporation

    def _mix_heat(self, state: State, dt: float, evaporation: list[Any]) -> list[Any]:
        """Returns each offer's flux of heat through the ground, in W/m²."""
        air, lowest, planet, vapour = self.air, self.air.lowest, self._on.planet, sum(evaporation)
        factor: Any = 1.0
        if state.water:
            factor = 1 + lowest.lightness * np.asarray(state.tracers["vapour"])[:, 0]
            factor -= sum(np.asarray(state.tracers[name])[:, 0] for name in state.water)
        fluxes = [heat_flux(offer.ground, lowest, planet.cp, factor) for offer in air.offers]
        supply, exchange = total(fluxes, self._grid.column_count) / lowest.heat_per_theta
        self.diffusion.mix_layers(
            air.theta,
            self.fluxes["theta"],
            state.rho,
            self._diffusivity,
            dt,
            given=_sum(offer.heat_flux for offer in air.offers),
            outflow=_sum(offer.heat_outflow for offer in air.offers),
            ground=(supply + vapour * lowest.theta * lowest.lightness, exchange + vapour),
        )
        new = np.array(air.theta[:, 0])
        heat = [flux.at(new) for flux in fluxes]
        # Π rises as the layer warms, so a joule adds a little less to Θ than it did at first.
        mean_exner = ((1 + new / lowest.theta_rho) / 2) ** kappa_of(planet)
        excess = sum(heat) / lowest.heat_per_theta * (1 - 1 / mean_exner)
        self.fluxes["theta"][:, 0] += vapour * new - excess
        air.theta[:, 0] -= excess / (state.rho[:, 0] * self._grid.levels.thickness[0] / dt + vapour)
        np.multiply(state.rho, air.theta, out=state.rho_theta)
        return heat

    def _mix_wind(self, state: State, dt: float) -> np.ndarray:
        """On its own rows, where every mode is seen. Returns the power of each offer's drag."""
        offers, powers = self.air.offers, np.zeros(len(self.air.offers))
        drags = {
            n: self.to_rows.carry_level(self.air.lowest.rho * offer.ground.drag)
            for n, offer in enumerate(offers)
            if offer.ground.drag is not None
        }
        weight, old = self._viscosity, np.array(state.u[:, 0])
        self.diffusion.mix_layers(
            state.u,
            self.stress,
            self._rho_to_rows.carry(state.rho, self._row_rho),
            None if weight is None else self.to_rows.carry(weight, self._row_weight),
            dt,
            given=_sum(offer.stress for offer in offers),
            outflow=_sum(offer.wind_outflow for offer in offers),
            ground=(None, _sum(drags.values())),
        )
        new = np.array(state.u[:, 0])
        for n, drag in drags.items() if not self._on.settings.vertical_only else ():
            powers[n] = -(drag * new) @ (self._on.mass.matrix.local @ (old + new)) / 2
        return powers

    def _add_vapour(self, state: State, mass: Any) -> None:
        """The solves have allowed for it, so the amounts per kg stay as they are."""
        if state.water:
            growth = 1 + mass / (state.rho[:, 0] * self._grid.levels.thickness[0])
            state.rho[:, 0] *= growth
            state.rho_theta[:, 0] *= growth

    def _keep(self, state: State, heat: Any, evaporation: Any, dt: float) -> None:
        """In those fields of the surface that some component has declared."""
        values = {"sensible_heat_flux": heat, "latent_heat_flux": LATENT_HEAT * evaporation}
        for name, value in values.items():
            if name in state.stored and state.stored[name].surface:
                state.stored_values(name)[:] = value

    def _power_aloft(self, offer: Offer) -> Any:
        """Of its own part of the vertical fluxes, for each column, to first order in the step."""
        if offer.viscosity is None and offer.diffusivity is None:
            return 0.0
        air, levels, terms = self.air, self._grid.levels, self._on.terms
        inner, gap = np.s_[:, 1 : levels.count], levels.gap[1:]

        def jump(field: np.ndarray) -> np.ndarray:
            return np.diff(field[:, : levels.count])

        power, scalar = np.zeros((len(air.theta), levels.count - 1)), self._scalar
        if offer.diffusivity is not None:
            flux = -offer.diffusivity[inner] * jump(air.theta) / gap
            terms.set(scalar, thermodynamics.exner, air.state.rho_theta)
            power += jump(scalar) * (
                flux + (0 if offer.heat_flux is None else offer.heat_flux[inner])
            )
        if offer.viscosity is not None and not (self.holds_wind or self._on.settings.vertical_only):
            for old, direction in ((air.east, (1.0, 0.0)), (air.north, (0.0, 1.0))):
                terms.set(scalar, mixing.wind_along, air.state.u, *direction)
                power -= offer.viscosity[inner] / gap * jump(scalar) * jump(scalar + old) / 2
        return power.sum(axis=1)

    @cached_property
    def _scalar(self) -> Field:
        return self._grid.new("rho")


def _sum(parts: Iterable[Any]) -> Any:
    """Of those that are there, or None."""
    given = [part for part in parts if part is not None]
    return reduce(np.add, given) if given else None
