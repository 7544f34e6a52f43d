"""A boundary layer for grids that are too coarse for any of its eddies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equipoise._components.ground_fluxes import buoyancy_flux
from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.process import BuiltIn, Mixes, Process
from equipoise._equations.mixing import KARMAN
from equipoise._errors import UsageError
from equipoise._experiment.component import Stored
from equipoise._experiment.mixing import Mixing
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State

HEIGHT = "boundary_layer_height"
_SURFACE_LAYER = 0.1  # of the depth
_EXCESS, _NONLOCAL = 8.5, 7.2  # how much warmer thermals are, and how much heat they carry
_CALMEST = 1e-3  # m/s, of u*


@dataclass(frozen=True)
class KProfile(BuiltIn):
    """K = κ w z (1 − z/h)², after Troen and Mahrt, in the form of Holtslag and Boville.

    The depth h is where a bulk Richardson number reaches `critical_richardson`.
    """

    critical_richardson: float = 0.25

    name, flags = "k_profile", ("boundary_layer",)

    def stored(self) -> Sequence[Stored]:
        return [Stored(HEIGHT, "m", surface=True)]

    def bind(self, on: Discretisation) -> Process:
        return _KProfile(self, on)


class _KProfile(Process):
    mixes, feels_ground = Mixes.THE_COLUMNS, True

    def __init__(self, component: KProfile, on: Discretisation) -> None:
        super().__init__(component, on)
        self._critical, self._searched = component.critical_richardson, 2
        self._profile, self._heat, *self._weights = (on.grid.new("w") for _ in range(4))
        self._whole_area = on.comm.allreduce(float(on.grid.column_area.sum()))

    def offer(self, air: MixedAir) -> Offer:
        friction, heating = self._scales(air)
        buoyancy = self.on.planet.gravity / air.lowest.theta_rho * heating
        lift = np.maximum(buoyancy, 0)

        def speed_at(z: Any, friction: Any, lift: Any) -> Any:
            return np.cbrt(friction**3 + 15 * KARMAN * lift * z)

        depth = self._depth(air, friction, 0 * friction)
        excess = _EXCESS * np.maximum(heating, 0) / speed_at(_SURFACE_LAYER * depth, friction, lift)
        depth = self._depth(air, friction, excess)
        air.state.stored_values(HEIGHT)[:] = depth
        speed = speed_at(_SURFACE_LAYER * depth, friction, lift)
        convective = _NONLOCAL * np.cbrt(lift * depth) / speed
        # Without the floor, thermals in calm air would carry more heat than the ground gives.
        prandtl = np.maximum(np.sqrt(friction / speed), 0.4) + _SURFACE_LAYER * KARMAN * convective

        z, h = air.floors[:, : self._searched], depth[:, None]
        zeta = z * (KARMAN * (lift - buoyancy) / friction**3)[:, None]  # z/L in stable air
        speeds = speed_at(np.minimum(z, _SURFACE_LAYER * h), friction[:, None], lift[:, None])
        speeds /= np.minimum(1 + 5 * zeta, 5 + zeta)
        viscosity = KARMAN * speeds * z * np.maximum(1 - z / h, 0) ** 2
        for weight, values in zip(
            self._weights, (viscosity, viscosity / prandtl[:, None]), strict=True
        ):
            self._profile.fill(0)
            self._profile[:, : self._searched] = values
            air.weight_of(self._profile, weight)
        gradient = convective * heating / (speed * depth)  # against which thermals can carry heat
        np.multiply(self._weights[1], gradient[:, None], out=self._heat)
        self._heat[:, : self.on.grid.levels.count] *= self.on.grid.heights.floor_dz_dzeta
        return Offer(self._weights[0], self._weights[1], heat_flux=self._heat)

    def diagnostics(self, state: State, time: float) -> dict[str, float]:
        share = self.on.grid.column_area @ state.stored_values(HEIGHT)
        return {HEIGHT: float(share) / self._whole_area}

    def _scales(self, air: MixedAir) -> tuple[np.ndarray, np.ndarray]:
        """u* and w′θ_ρ′, from all that the others offer."""
        if not (grounds := [o.ground for o in air.offers if _is_given(o.ground)]):
            raise UsageError("KProfile needs a Surface, or a component that offers its fluxes.")
        zeros, cp = np.zeros(len(air.speed)), self.on.planet.cp
        drag = sum((ground.drag for ground in grounds if ground.drag is not None), zeros)
        heating = sum((buoyancy_flux(ground, air.lowest, cp) for ground in grounds), zeros)
        return np.maximum(np.sqrt(drag * air.speed), _CALMEST), heating

    def _depth(self, air: MixedAir, friction: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """It looks no higher than it must. The first crossing counts, so that changes nothing."""
        count, columns = self.on.grid.levels.count, np.arange(len(friction))
        while True:
            theta, east, north, z = (
                np.asarray(field)[:, : self._searched]
                for field in (air.theta, air.east, air.north, air.middles)
            )
            shear = (east - east[:, :1]) ** 2 + (north - north[:, :1]) ** 2
            warmth = (theta - (theta[:, 0] + excess)[:, None]) / theta[:, :1]
            # Ri less its critical value, times its denominator, which is nearly linear in z.
            beyond = self.on.planet.gravity * warmth * (z - z[:, :1])
            beyond -= self._critical * (shear + 100 * friction[:, None] ** 2)
            above = (beyond > 0).argmax(axis=1)
            if above.all() or self._searched == count:
                break
            self._searched = min(self._searched + 2, count)
        low, high = beyond[columns, above - 1], beyond[columns, above]
        floor, ceiling = z[columns, above - 1], z[columns, above]
        return np.where(above, floor + (ceiling - floor) * low / (low - high), z[:, -1])


def _is_given(ground: Mixing) -> bool:
    fluxes = ground.drag, ground.heat_flux, ground.heat_exchange, ground.vapour_exchange
    return any(flux is not None for flux in fluxes) or "vapour" in ground.tracer_fluxes
