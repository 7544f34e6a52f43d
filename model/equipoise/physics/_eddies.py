"""What the closures for large eddies share: the strain, and mixing in all three directions.

The vertical fluxes go to the implicit solve. The rest is explicit, and so a diffusivity has a cap.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.mixer import Mixer
from equipoise._components.process import BuiltIn, Mixes, Process
from equipoise._equations import mixing, terrain, thermodynamics
from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.tracers import diffused
from equipoise._experiment.domains import Box
from equipoise._geometry.field import Field, in_space
from equipoise._solvers.limiter import Limiter
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.physics._strain import BoxStrain, SphereStrain

Pair = tuple[Field, Field]


class Eddies(Process, ABC):
    mixes = Mixes.EVERY_WAY

    def __init__(self, component: BuiltIn, on: Discretisation) -> None:
        super().__init__(component, on)
        new, self._mixer = on.grid.new, on.shared(Mixer)
        self._strain = BoxStrain(on) if isinstance(on.grid.domain, Box) else SphereStrain(on)
        self.deformation, self.stability = new("w"), new("w")  # D² and N²
        # The weights: on the floors for vertical fluxes, and in the layers for the others.
        self._viscous, self._diffusive = new("w"), new("w")
        self._along, self._upward = new("rho"), new("rho")
        self._row_roots = new("u")  # of the scalars' weight along the levels
        self._tilt, self._vector, self._force = new("u"), new("u"), new("u")
        self._scalar, self._outflow = new("rho"), new("rho")

    @abstractmethod
    def close(self, air: MixedAir, most: float) -> tuple[Pair, Pair]:
        """The viscosity and the diffusivity on the floors, each along the levels and upward."""

    def offer(self, air: MixedAir) -> Offer:
        state, terms, to_rows = air.state, self.on.terms, self._mixer.to_rows
        self._measure(air)
        # The shortest wave then loses at most all that it has, in a step.
        viscosity, diffusivity = self.close(air, 1 / (self.on.wavenumber**2 * air.dt))
        air.weight_of(viscosity[1], self._viscous)
        air.weight_of(diffusivity[1], self._diffusive)

        self._take_diffusivity(state, diffusivity[0])
        terms.set(self._along, mixing.layer_weight, state.rho, viscosity[0])
        self._strain.write_force(self._along, state.u, self._force)
        terms.set(self._upward, mixing.layer_weight, state.rho, viscosity[1])
        self._tilt *= to_rows.carry(self._viscous, self._vector)
        self._tilt *= -1
        return Offer(
            self._viscous,
            self._diffusive,
            stress=self._tilt,
            wind_outflow=self._force,
            heat_outflow=self._outflow_of(air.theta, self.on.background.theta),
        )

    def finish_mixing(self, air: MixedAir) -> None:
        if not self._mixer.holds_wind:
            self._mix_w(air.state, air.dt)
        own = self.own_diffusivities()
        for name in sorted(air.state.tracers, key=own.__contains__):
            if name in own:
                self._take_diffusivity(air.state, own[name])
            self._mix_along_levels(name, air.state, air.dt)

    def own_diffusivities(self) -> dict[str, Field]:
        """Of any tracers that do not mix as heat does."""
        return {}

    def above_ground(self) -> np.ndarray:
        """The heights of the floors."""
        return self._mixer.air.floors

    def cube_root(self) -> np.ndarray:
        """(Δx Δy Δz)^⅓ on the floors."""
        grid = self.on.grid
        return np.cbrt(grid.spacing**2 * grid.levels.gap * grid.heights.floor_dz_dzeta)

    def on_floors(self, values: np.ndarray | float) -> Field:
        field, count = self.on.grid.new("w"), self.on.grid.levels.count
        field[:, :count] = values
        field[:, 0] = 0
        return field

    def _measure(self, air: MixedAir) -> None:
        terms, state, planar = self.on.terms, air.state, self._scalar
        terms.set(
            self._tilt, gradient, in_space(state.w, "rho")
        )  # each floor as if it were a layer
        self.on.mass.solve(self._tilt, self._tilt)
        self._w = self._true_w(state)
        self._strain.write_deformation(state.u, planar)
        winds = air.east, air.north, self._w, in_space(self._tilt, "omega")
        terms.set(self.deformation, mixing.deformation, planar, *winds)
        if not state.water:
            terms.set(self.stability, mixing.stability, air.theta)
            return
        terms.set(exner := self._scalar, thermodynamics.exner, state.rho_theta)
        water = state.tracers["vapour"], state.tracers["cloud"], in_space(state.dry_part(), "rho")
        terms.set(self.stability, mixing.cloudy_stability, air.theta, exner, *water)

    def _true_w(self, state: State) -> Field:
        """On the ground it is what lets no air through."""
        if not self.on.grid.heights.has_ground:
            return state.w
        w = in_space(state.w / self._dz_dzeta, "w")
        self.on.terms.set(self._scalar, terrain.slope_velocity, state.u)
        w[:, 0] = self._scalar[:, 0] / self._ground_inertia
        return w

    def _mix_w(self, state: State, dt: float) -> None:
        """It feels the stress that the solve has applied to u, since a stress is symmetric."""
        outflow, has_ground = self._outflow, self.on.grid.heights.has_ground
        self.on.terms.set(outflow, divergence, self._mixer.stress)
        if has_ground:
            outflow *= self._dz_dzeta
            self._upward *= self._per_stretch
        self._mixer.diffusion.mix_floors(self._w, state.rho, self._upward, outflow, dt)
        if has_ground:
            np.multiply(self._w, self._dz_dzeta, out=state.w)
            state.w[:, 0] = 0

    def _take_diffusivity(self, state: State, diffusivity: Field) -> None:
        self.on.terms.set(self._along, mixing.layer_weight, state.rho, diffusivity)
        np.sqrt(self._mixer.to_rows.carry(self._along, self._row_roots), out=self._row_roots)

    def _outflow_of(self, q: Field, background: Field | None) -> Field:
        """Along a sloping level only the departure diffuses, or air at rest would not stay so."""
        terms, flux = self.on.terms, self._vector
        if background is not None and self.on.grid.heights.has_ground:
            np.subtract(q, background, out=self._scalar)
            q = self._scalar
        terms.set(flux, gradient, q)
        flux *= self._row_roots  # on both sides of the solve, which keeps the operator symmetric
        self.on.mass.solve(flux, flux)
        flux *= self._row_roots
        terms.set(self._outflow, divergence, flux, scale=-1.0)
        return self._outflow

    def _mix_along_levels(self, name: str, state: State, dt: float) -> None:
        q, change, comm = state.tracers[name], self._scalar, self.on.comm
        if not comm.allreduce(bool(q.max() or q.min()), MPI.LOR):
            return
        outflow = self._outflow_of(q, self.on.background.water.get(name))
        self.on.terms.set(change, diffused, outflow, state.rho, scale=dt)
        if name in state.water:  # whose background may diffuse it beyond any bounds
            if comm.allreduce(float(np.add(q, change, out=outflow).min()), MPI.MIN) < 0:
                self._limiter.add_within_bounds(q, change, state.rho, None)
            else:
                np.copyto(q, outflow)
        elif self.on.settings.limiter:
            self._limiter.add_within_bounds(q, change, state.rho, self._limiter.bounds_of(q))
        else:
            q += change

    @cached_property
    def _limiter(self) -> Limiter:
        return Limiter(self.on.grid)

    @cached_property
    def _dz_dzeta(self) -> np.ndarray:
        grid = self.on.grid
        return 1 + grid.levels.padded(np.asarray(grid.heights.floor_dz_dzeta) - 1)

    @cached_property
    def _per_stretch(self) -> np.ndarray:
        return self.on.grid.levels.padded(np.asarray(self.on.grid.heights.dz_dzeta) ** -2)

    @cached_property
    def _ground_inertia(self) -> np.ndarray:
        return 1 + (self.on.grid.node_slope**2).sum(axis=0).ravel()
