"""Laplacian diffusion and Smagorinsky's mixing, put together from the terms."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from equipoise._equations import horizontal, mixing, thermodynamics
from equipoise._equations.horizontal import divergence, gradient, vector_laplacian
from equipoise._equations.terms import Terms
from equipoise._experiment.settings import Settings
from equipoise._geometry.field import Field, in_space
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver


class Background(NamedTuple):
    """The case's air before it was perturbed."""

    theta: Field  # Θ/ρ
    u: Field | None  # if departures are diffused
    tracers: dict[str, Field]


def has_diffusion(settings: Settings) -> bool:
    return bool(settings.diffusivity or settings.scalar_diffusivity or settings.smagorinsky)


class Diffusion:
    """−ν (∇∇·v − ∇×∇×v) for the whole wind v, and −∇·(ρκ∇s) for θ or a tracer, which conserves it.

    Nothing passes through the ground or the lid. Along a level that slopes, only the departure
    from the background diffuses, or air at rest would not stay so.
    """

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: MassSolver,
        settings: Settings,
        background: Background,
        wavenumber: Callable[[], float],
    ) -> None:
        self._grid, self._terms, self._solve, self._settings = grid, terms, mass.solve, settings
        self._background, self._wavenumber = background, wavenumber
        self._viscosity, own = settings.diffusivity, settings.scalar_diffusivity
        self._diffusivity = self._viscosity if own is None else own
        self._out, self._load, self._vector = State(grid), grid.new("u"), grid.new("u")
        self._scalar, self._departure = grid.new("rho"), grid.new("rho")
        self._slope, self._flux = grid.new("w"), grid.new("w")
        self._eddies = _Eddies(grid) if settings.smagorinsky else None
        self.is_stale = True  # the closure's diffusivities, which then hold for a whole step

    def evaluate(self, state: State, zeta: Field, omega: Field) -> State:
        """The terms of w and Θ, and in the place of u its load."""
        out, theta = self._out, self._scalar
        self._terms.set(theta, thermodynamics.own_theta, state.rho, state.rho_theta)
        if self._eddies and self.is_stale:
            self._close(self._eddies, state, omega, theta)
        self.of_scalar(theta, self._background.theta, state.rho, out.rho_theta)
        self._diffuse_wind(state, zeta, omega, out)
        if self._viscosity and self._background.u is not None:
            out.u -= self._of_background.u
            out.w -= self._of_background.w
        if self._eddies:
            self._mix_wind(self._eddies, state, zeta, omega)
        return out

    @property
    def moves_scalars(self) -> bool:
        return bool(self._diffusivity or self._eddies)

    def of_scalar(self, scalar: Field, background: Field | None, rho: Field, out: Field) -> None:
        is_chosen, departure = self._settings.diffuse_departures, scalar
        if background is not None and (is_chosen or self._grid.heights.has_ground):
            departure = self._departure
            np.subtract(scalar, background, out=departure)
        out.fill(0)
        if self._diffusivity:
            upward = departure if is_chosen else scalar
            self._add_fluxes((departure, upward), (rho, rho), -self._diffusivity, out)
        if self._eddies:
            self._add_fluxes((departure, scalar), self._eddies.weights, -1 / mixing.PRANDTL, out)

    def _add_fluxes(
        self, scalars: tuple[Field, Field], weights: tuple[Field, Field], scale: float, out: Field
    ) -> None:
        """Each pair is for across and for upward."""
        terms, load = self._terms, self._load
        terms.set(load, gradient, scalars[0])
        self._solve(load, self._vector)
        terms.set(load, horizontal.mass_flux, weights[0], self._vector)
        self._solve(load, self._vector)
        terms.add(out, divergence, self._vector, scale=scale)
        terms.set(self._slope, gradient, scalars[1])
        terms.set(self._flux, mixing.upward_flux, weights[1], self._slope)
        terms.add(out, divergence, self._flux, scale=scale)

    def _diffuse_wind(self, state: State, zeta: Field, omega: Field, out: State) -> None:
        terms, div, nu = self._terms, self._scalar, self._viscosity
        if not nu:
            out.u.fill(0)
            out.w.fill(0)
            return
        terms.set(div, divergence, state.u)
        terms.add(div, divergence, state.w)
        terms.set((out.u, out.w), horizontal.vorticity_curl, omega, scale=nu)
        terms.add(out.u, vector_laplacian, div, zeta, scale=-nu)
        terms.add(out.w, gradient, div, scale=-nu)

    @cached_property
    def _of_background(self) -> State:
        grid, terms = self._grid, self._terms
        state, out, zeta, omega = State(grid), State(grid), grid.new("zeta"), grid.new("omega")
        state.u[:] = self._background.u
        terms.set(omega, horizontal.horizontal_vorticity, state.u, state.w)
        self._solve(omega, omega)
        terms.set(zeta, horizontal.vertical_vorticity, state.u)
        self._diffuse_wind(state, zeta, omega, out)
        return out

    def _close(self, eddies: "_Eddies", state: State, omega: Field, theta: Field) -> None:
        terms, grid, (across, upward) = self._terms, self._grid, eddies.weights
        factor, dt, excess = self._settings.smagorinsky, self._settings.dt, self._departure
        length, most = factor * grid.spacing, self._most
        terms.set(excess, mixing.strain_minus_buoyancy, state.u, state.w, omega, theta)
        terms.set(eddies.across, mixing.across, excess, length, most)
        terms.set(upward, mixing.upward, excess, factor, most, dt)
        # What the curl of the stress has mixed, the divergence need not.
        np.maximum(eddies.across - upward, 0, out=eddies.rest)
        np.multiply(eddies.across, state.rho, out=across)
        upward *= state.rho
        self.is_stale = False

    @cached_property
    def _most(self) -> float:
        return mixing.largest_diffusivity(self._wavenumber() ** 2, self._settings.dt)

    def _mix_wind(self, eddies: "_Eddies", state: State, zeta: Field, omega: Field) -> None:
        terms, out, div = self._terms, self._out, self._scalar
        load, stress = in_space(self._load, "omega"), in_space(self._vector, "omega")
        terms.set(load, mixing.stress, eddies.weights[1], omega)
        self._solve(load, stress)
        terms.add((out.u, out.w), mixing.stress_curl, state.rho, stress)
        terms.set(div, divergence, state.u)
        div *= eddies.rest
        terms.set(eddies.zeta, horizontal.flux, eddies.across, zeta)
        terms.add(out.u, vector_laplacian, div, eddies.zeta, scale=-1.0)


class _Eddies:
    def __init__(self, grid: Grid) -> None:
        self.across, self.rest, self.zeta = map(grid.new, ("rho", "rho", "zeta"))  # Kₕ, and Kₕ − Kᵥ
        self.weights = grid.new("rho"), grid.new("rho")  # ρKₕ and ρKᵥ
