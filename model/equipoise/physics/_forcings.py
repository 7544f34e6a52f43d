"""What the weather on scales larger than the domain does to the air in it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._components.arrays import on_columns, on_wind_rows, per_dry_air, theta_weight
from equipoise._components.process import BuiltIn, Process
from equipoise._components.thermal import Thermal
from equipoise._equations import horizontal
from equipoise._errors import UsageError
from equipoise._experiment.profiles import Profile, as_profile, profile_at, takes_time
from equipoise._geometry.field import Field
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise._state.values import Places, line_fluxes, points_at
from equipoise.physics._sponge import Sponge


class _Profiles(BuiltIn):
    """Each parameter is a number, a dict {height: value}, or a function of z, or of z and time."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            vars(self)[name] = as_profile(value, f"{type(self).__name__}'s {name}")

    def values(self, name: str, z: np.ndarray, time: float, on: Discretisation) -> np.ndarray:
        what = f"{type(self).__name__}'s {name}"
        with np.errstate(all="ignore"):
            values = profile_at(getattr(self, name), z, what, time)
        if not on.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise UsageError(f"{what} is not finite at all heights, at t = {time:g} s.")
        return values

    def kept(self, at_time: Callable[[float], Any]) -> Callable[[float], Any]:
        """The same function, which works only once if no profile changes in time."""
        cached, varies = lru_cache(maxsize=1)(at_time), any(map(takes_time, vars(self).values()))
        cached(0.0)  # so that a slip shows before the run
        return lambda time: cached(time if varies else 0.0)


@dataclass(frozen=True)
class GeostrophicWind(_Profiles):
    """The pressure force that would balance the Coriolis force on this wind, in m/s."""

    u: Profile = 0.0
    v: Profile = 0.0

    name = "geostrophic_wind"

    def bind(self, on: Discretisation) -> Process:
        return _PressureForce(self, on)


class _PressureForce(Process):
    pushes = True

    def __init__(self, wind: GeostrophicWind, on: Discretisation) -> None:
        super().__init__(wind, on)
        grid = on.grid
        if not grid.chart.coriolis(np.ones(1)).any() and on.comm.rank == 0:
            warnings.warn("GeostrophicWind does nothing where the air does not turn.", stacklevel=1)

        def load_at(time: float) -> Field:
            def force(places: Places) -> tuple[np.ndarray, np.ndarray]:
                at = points_at(grid, places)
                u, v = (wind.values(name, at.z, time, on) for name in "uv")
                return -grid.chart.coriolis(at.y) * v, grid.chart.coriolis(at.y) * u

            field, load = grid.new("u"), grid.new("u")
            grid.add_to_vector(field, line_fluxes(grid, force))
            on.generated.set(load, horizontal.mass, field)
            return load

        self._load_at = wind.kept(load_at)

    def add_terms(
        self, derived: Derived, time: float, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        load -= self._load_at(time)


@dataclass(frozen=True)
class Subsidence(_Profiles):
    """A slow upward wind in m/s, negative where air sinks. It moves θ, u, v, water and tracers."""

    w: Profile

    def bind(self, on: Discretisation) -> Process:
        return _Subsidence(self, on)


class _Subsidence(Process):
    """Each layer takes on the values of the one upwind, at the rate |w|/Δz."""

    moves_mass = is_outside = True

    def __init__(self, component: Subsidence, on: Discretisation) -> None:
        super().__init__(component, on)
        heights = [place(on.grid, lambda at: at.z) for place in (on_columns, on_wind_rows)]

        def rates(z: np.ndarray, time: float) -> np.ndarray:
            w = component.values("w", z, time, on)
            return np.maximum([-w[:, :-1], w[:, 1:]], 0) / np.diff(z)

        self._rates_at = component.kept(lambda time: [rates(z, time) for z in heights])
        self._fastest_at = component.kept(
            lambda time: on.comm.allreduce(float(self._rates_at(time)[0].max()), MPI.MAX)
        )
        self.change_state = self._move

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        fastest = self._fastest_at(time)
        return (0.5 if has_margin else 1) / fastest if fastest else math.inf

    def _move(self, state: State, time: float, dt: float) -> None:
        of_scalars, of_wind = self._rates_at(time - dt / 2)
        _shift(state.u[:, : self.on.grid.levels.count], of_wind, dt)
        with per_dry_air(state, self.on.planet) as scalars:
            for values in scalars.values():
                _shift(values, of_scalars, dt)


def _shift(values: np.ndarray, rates: np.ndarray, dt: float) -> None:
    rise = dt * np.diff(values)
    values[:, :-1] += rates[0] * rise
    values[:, 1:] -= rates[1] * rise


@dataclass(frozen=True)
class Heating(_Profiles):
    """The rate of change of θ in K/s, which is negative where the air cools."""

    rate: Profile

    def bind(self, on: Discretisation) -> Process:
        process, z = Process(self, on), on_columns(on.grid, lambda at: at.z)
        rate_at = self.kept(lambda time: self.values("rate", z, time, on))

        def heat(state: State, time: float, dt: float) -> None:
            change = dt * rate_at(time - dt / 2) * theta_weight(state, on.planet)
            state.rho_theta[:, : on.grid.levels.count] += change

        process.change_state, process.is_outside = heat, True
        return process


@dataclass(frozen=True)
class Drying(_Profiles):
    """The fall of the vapour's mixing ratio in 1/s, while it lasts. A negative rate moistens."""

    rate: Profile

    def bind(self, on: Discretisation) -> Process:
        if not on.state.water:
            raise UsageError("Drying needs air with vapour.")
        process, z = Process(self, on), on_columns(on.grid, lambda at: at.z)
        rate_at = self.kept(lambda time: self.values("rate", z, time, on))

        def dry(state: State, time: float, dt: float) -> None:
            with per_dry_air(state, on.planet) as scalars:
                scalars["vapour"] -= np.minimum(dt * rate_at(time - dt / 2), scalars["vapour"])

        process.change_state, process.moves_mass, process.is_outside = dry, True, True
        return process


@dataclass(frozen=True)
class FullSponge(Sponge):
    """A `Sponge` that also draws u, v and θ toward the background, at the same rate."""

    def bind(self, on: Discretisation) -> Process:
        process, levels = super().bind(on), on.grid.levels
        within = 1 + (levels.middles - on.grid.domain.height) / self.depth
        top = np.s_[:, int(np.argmax(within > 0)) : levels.count]
        rates = self.rate * np.sin(np.pi / 2 * within[top[1]]) ** 2
        wind, theta = on.background.u()[top], on.background.theta[top]
        if on.settings.dissipative_heating:
            thermal, departure, work = on.shared(Thermal), on.grid.new("u"), on.grid.new("rho")

        def relax(state: State, time: float, dt: float) -> None:
            share = -np.expm1(-dt * rates)
            if on.settings.dissipative_heating:  # by the departure from the background's wind
                departure[top] = (state.u[top] - wind) * np.sqrt(share * (2 - share))
                on.terms.set(work, horizontal.kinetic, departure)
                heat = (work * state.rho)[:, : levels.count] * levels.thickness
                thermal.warm(state, thermal.read(state), heat)
            state.u[top] += share * (wind - state.u[top])
            state.rho_theta[top] += share * (theta * state.rho[top] - state.rho_theta[top])

        process.change_state, process.is_outside = relax, True
        return process
