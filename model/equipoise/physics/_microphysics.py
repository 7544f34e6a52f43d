"""Clouds and warm rain. Their formulas are in `_equations/microphysics.py`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._components.inflows import Inflows
from equipoise._components.process import BuiltIn, Process
from equipoise._components.thermal import Thermal, carries_water_heat
from equipoise._components.written import WrittenProcess
from equipoise._equations import microphysics as forms
from equipoise._equations.terms import FormFunction
from equipoise._experiment import water
from equipoise._experiment.air import Flow, Forcing, Points
from equipoise._experiment.columns import AirColumns, Amounts
from equipoise._experiment.component import Stored
from equipoise._experiment.settings import STAGED
from equipoise._geometry.field import in_space
from equipoise._kernels.algebra import Algebra
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import STORED, State
from equipoise.physics._falling_heat import Fall

_MOST_ITERATIONS = 30
_CONVECTIVE = 20e3  # m: a grid that is finer than this has storms of its own
_SETTLED = 1e-8  # kg/kg: an iteration that changes vapour by less leaves an error under 1e-10 K
HEATING = "latent_heating"


class _ActiveColumns(AirColumns):
    """Copies of some columns, with a field's padding, on which generated kernels work."""

    on: Discretisation

    def evaluate(self, form: FormFunction, *inputs: Any) -> np.ndarray:
        fields = (in_space(a, "rho") if np.ndim(a) else a for a in inputs)
        self.on.terms.set(in_space(out := np.zeros(self.temperature.shape), "rho"), form, *fields)
        return out


def _evaluate(air: AirColumns, form: Callable[..., Any], *inputs: Any) -> np.ndarray:
    """A user's call of `adjust` brings columns that have no kernels, and NumPy does their work."""
    if isinstance(air, _ActiveColumns):
        return air.evaluate(form, *inputs)
    return form(*inputs, 1.0, SimpleNamespace(planet=air.planet, integral=np.asarray))


def adjust_saturation(air: AirColumns, spare_rain: np.ndarray | None = None) -> None:
    """Condense or evaporate cloud, and then up to so much rain, at fixed density and energy."""
    vapour, cloud, rain = (air.tracers[name] for name in water.WATER)
    most, gain = cloud if spare_rain is None else cloud + spare_rain, np.zeros(cloud.shape)
    moist = vapour, water.as_liquid(air.tracers, air.water)
    for count in range(_MOST_ITERATIONS):
        guess = gain
        gain = _evaluate(
            air, forms.evaporated, guess, most, air.temperature, air.dry_density, *moist
        )
        if count:
            change = abs(gain - guess).max(initial=0)
            if isinstance(air, _ActiveColumns):
                change = air.on.comm.allreduce(np.nan_to_num(change), MPI.MAX)
            if not change > _SETTLED:
                break
    np.minimum(gain, most, out=gain)  # to the last digit
    air.temperature = _evaluate(air, forms.cooled, gain, air.temperature, *moist)
    vapour += gain
    cloud -= gain
    if spare_rain is not None:
        rain -= np.where(gain < most, np.clip(-cloud, 0, spare_rain), spare_rain)
        np.maximum(cloud, 0, out=cloud)


def form_rain(air: AirColumns, dt: float) -> None:
    cloud, rain = air.tracers["cloud"], air.tracers["rain"]
    made = np.clip(_evaluate(air, forms.new_rain, cloud, rain, dt), 0, cloud)
    cloud -= made
    rain += made


def drop_rain(air: AirColumns, dt: float) -> None:
    """In flux form, upwind and implicit, so that it may pass many layers in a step."""
    rain, density = air.tracers["rain"], air.dry_density
    top = np.flatnonzero(rain.any(axis=0)).max(initial=-1) + 1
    rain, density, thickness = (values[:, :top] for values in (rain, density, air.thickness))
    mass = density * thickness
    # The Courant number with 1 kg/m² of rain in the layer.
    unit = (dt / thickness * forms.fall_speed(density, 1 / mass, density[:, :1])).T.copy()
    held, falling = (rain * mass).T.copy(), np.zeros(len(rain))  # kg/m²
    fall = Fall.of(air)
    fall.begin(top)
    for level in reversed(range(top)):
        fall.enter(level, falling)
        falling += held[level]
        held[level] = falling / (1 + unit[level] * (falling + forms.TRACE) ** forms.FALL_POWER)
        falling -= held[level]
    np.divide(held.T, mass, out=rain)
    air.precipitation += falling
    fall.land(falling)


def evaporate_rain(air: AirColumns, dt: float) -> None:
    """No further than to saturation, to which cloud adjusts first."""
    vapour, rain = air.tracers["vapour"], air.tracers["rain"]
    wanted = _evaluate(air, forms.drying_rain, air.temperature, air.dry_density, vapour, rain, dt)
    adjust_saturation(air, np.clip(wanted, 0, rain))


@dataclass(frozen=True)
class Saturation(BuiltIn):
    """Cloud alone, which condenses or evaporates at once.

    If its heating is `anticipated`, the dynamics feel that of the step before, as in WRF. It is
    taken out again before the true heating is found, so only their difference comes late.
    """

    anticipated: bool | None = None  # by default as the setting `coupling` says

    name, flags = "physics", ("microphysics", "coupling")
    on_subcells = True

    def stored(self) -> Sequence[Stored]:
        return [Stored(HEATING, "s-1")] * bool(self.anticipated)  # the growth of log Θ

    def tendency(self, flow: Flow, at: Points) -> Forcing | None:
        if not self.anticipated:
            return None
        return Forcing(rho_theta=flow.stored[HEATING] * flow.rho_theta)

    def adjust(self, air: AirColumns, dt: float) -> None:
        if self.anticipated:
            air.temperature *= np.exp(-dt * air.planet.cp / air.planet.cv * air.stored[HEATING])
        before = air.temperature.copy(), air.tracers["vapour"].copy()
        self.change_phase(air, dt)
        if self.anticipated:
            after = air.temperature, air.tracers["vapour"]
            air.stored[HEATING] = _evaluate(air, forms.theta_growth, *after, *before) / dt

    def change_phase(self, air: AirColumns, dt: float) -> None:
        adjust_saturation(air)

    def bind(self, on: Discretisation) -> Process:
        return _Microphysics(self, on)


@dataclass(frozen=True)
class Kessler(Saturation):
    """Cloud, and warm rain."""

    def change_phase(self, air: AirColumns, dt: float) -> None:
        if self.anticipated:  # or rain would sweep up the new cloud a whole step late
            adjust_saturation(air)
        for stage in (form_rain, drop_rain, evaporate_rain):
            stage(air, dt)


def is_anticipating(process: Process) -> bool:
    return isinstance(process.component, Saturation) and bool(process.component.anticipated)


class _Microphysics(WrittenProcess):
    """It does what `adjust` does, but only in columns that have or make cloud or rain."""

    adjusts_last = True
    component: Saturation

    def __init__(self, component: Saturation, on: Discretisation) -> None:
        super().__init__(component, on)
        settings = on.settings
        is_carried = settings.stepper in STAGED and settings.vertical_advection == "blended"
        if on.grid.spacing < _CONVECTIVE and not (is_carried and component.anticipated):
            self.wave_courant = 0.45  # latent heat undoes the buoyancy, but comes late
        self._carries_heat, self.adjust = carries_water_heat(on), self._adjust
        kind = type(component)  # a user's own methods may want any column
        self.is_trusted = {kind.adjust.__module__, kind.change_phase.__module__} == {__name__}
        if self.is_trusted and not self.on_subcells:
            self.adjust, self.change_state = None, self._change_state
            self._activity, self._algebra = on.grid.new("rho"), Algebra(on.grid)

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        return math.inf  # its heating does not depend on the stage, so there is nothing to probe

    def _adjust(self, air: AirColumns, dt: float) -> None:
        ground = air.planet.gravity * (air.at.z[:, 0] - air.thickness[:, 0] / 2)
        with Fall(
            air, ground, air.planet.gravity * air.at.z if self._carries_heat else None
        ) as fall:
            result = self.component.adjust(air, dt)  # type: ignore[func-returns-value]
        air.declare_inflow(ground=-fall.energy / dt, water=-fall.mass / dt)
        return result

    def _change_state(self, state: State, time: float, dt: float) -> None:
        columns = self._active_columns(state)
        if not self.on.comm.allreduce(len(columns)):
            return
        grid, count = self.on.grid, self.on.grid.levels.count
        jacobian = np.broadcast_to(grid.heights.volume_jacobian, (grid.column_count, count))
        volume = np.ones((len(columns), grid.levels.width))  # true over flat
        volume[:, :count] = jacobian[columns]
        ratios = {name: np.asarray(q)[columns] for name, q in state.tracers.items()}
        dry = 1 - ratios["vapour"] - water.condensed(ratios, state.water.values())
        for ratio in ratios.values():
            ratio /= dry
        dry *= state.rho[columns]
        rho_theta, heating = (
            np.asarray(state.rho_theta)[columns],
            state.arrays.get(STORED + HEATING),
        )
        if heating is not None:
            rho_theta *= np.exp(-dt * heating[columns])
        air = _ActiveColumns(
            lambda wind: np.empty(0),  # which nothing here reads
            on=self.on,
            planet=self.on.planet,
            water=tuple(state.water.values()),
            dry_density=dry / volume,
            thickness=grid.levels.padded(grid.levels.thickness) * volume,
            temperature=np.empty(volume.shape),
            tracers=Amounts(ratios),
            precipitation=state.precipitation[columns],
        )
        ground = np.broadcast_to(grid.heights.surface[..., 0], grid.column_count)[columns]
        fall = Fall(air, air.planet.gravity * ground, self._mechanical(state, columns))
        # The kernels take the copies for the first cells of the grid.
        with fall, self.on.terms.only_in(np.arange(grid.cell_count) < len(columns) / self._in_cell):
            given = rho_theta / volume, air.dry_density, ratios["vapour"]
            before = air.evaluate(forms.true_temperature, *given), ratios["vapour"].copy()
            air.temperature = before[0]
            self.component.change_phase(air, dt)
            growth = air.evaluate(forms.theta_growth, air.temperature, ratios["vapour"], *before)
        state.rho_theta[columns] = rho_theta * np.exp(growth)
        if heating is not None:
            heating[columns] = growth / dt
        whole = 1 + ratios["vapour"] + water.condensed(ratios, air.water)
        state.rho[columns], state.precipitation[columns] = dry * whole, air.precipitation
        for name, ratio in ratios.items():
            state.tracers[name][columns] = ratio / whole
        inflows = np.zeros((2, grid.column_count))
        inflows[:, columns] = -fall.energy / dt, -fall.mass / dt
        self.on.shared(Inflows).add(self.name, ground=inflows[0], water=inflows[1])

    def _mechanical(self, state: State, columns: np.ndarray) -> np.ndarray | None:
        is_needed = self._carries_heat and isinstance(self.component, Kessler)
        return self.on.shared(Thermal).mechanical(state)[columns] if is_needed else None

    def _active_columns(self, state: State) -> np.ndarray:
        """As many as whole cells have: the last is repeated."""
        on, condensed = (
            self.on,
            in_space(water.condensed(state.tracers, state.water.values()), "rho"),
        )
        if on.settings.kernels == "ufl":  # whose assembly needs whole fields
            return np.arange(on.grid.column_count)
        heating = in_space(state.arrays.get(STORED + HEATING, condensed), "rho")
        air = state.rho, state.rho_theta, state.tracers["vapour"], condensed
        on.terms.set(self._activity, forms.activity, *air, heating)
        columns = np.flatnonzero(
            self._algebra.row_maxima(self._activity, np.ones(on.grid.levels.width))
        )
        return np.append(columns, columns[-1:].repeat(-len(columns) % self._in_cell))

    @property
    def _in_cell(self) -> int:
        return math.prod(self.on.grid.cell_shape)
