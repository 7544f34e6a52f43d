"""Carry the heat that water holds with the very fluxes that carried the water.

The true internal energy is the dry formula's, the latent energy, and X = Σ aᵢmᵢT. The dynamics
keep the first and transport the second. This keeps the third, and finds T from their sum.
"""

from collections.abc import Sequence

import numpy as np

from equipoise._components.process import Process
from equipoise._components.thermal import Thermal, vertical_outflow
from equipoise._equations import tracers
from equipoise._experiment.water import surplus_capacity
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State

Pair = tuple[Field, Field]


class WaterHeat:
    """The transport reports each kind's fluxes. They are summed over the step, each times its a.

    Their divergences are per unit of area, like all amounts of `Thermal`.
    """

    def __init__(self, on: Discretisation) -> None:
        self._grid, self._terms, self._thermal = on.grid, on.terms, on.shared(Thermal)
        self._layers = np.s_[:, : on.grid.levels.count]
        self._a = {name: surplus_capacity(kind, on.planet) for name, kind in on.state.water.items()}
        new = on.grid.new
        # The values in cells, on faces and on floors, and what the limiter added to faces' fluxes.
        self._sums = new("rho"), new("face"), new("w"), new("face")
        self._gain, self._mixing, self._temperature = new("rho"), new("rho"), new("rho")
        self._on_faces, self._on_floors, self._out = new("face"), new("w"), new("rho")
        self._zero, self._unit = new("rho"), new("u")
        self._unit[self._layers] = 1

    def begin(self, state: State) -> None:
        self._old = self._thermal.read(state)
        self._temperature[self._layers] = self._old.temperature
        for total in (*self._sums, self._gain, self._mixing):
            total.fill(0)

    def add_values(self, name: str, span: float, values: Sequence[Field]) -> None:
        """Those of the unlimited fluxes."""
        for total, value in zip(self._sums, values, strict=False):
            total += self._a[name] * span * value

    def add_corrections(self, name: str, span: float, on_faces: Field) -> None:
        np.add(self._sums[3], self._a[name] * span * on_faces, out=self._sums[3])

    def add_gain(self, name: str, sign: float, q: Field, rho: Field) -> None:
        """After the wind has carried it, and with the other sign before."""
        self._gain += sign * self._a[name] * q * rho

    def add_mixing(self, name: str, process: Process, dt: float) -> None:
        """Water that diffuses down a gradient of temperature brings its heat along."""
        process.add_flux_work(self._temperature, self._a[name] * dt, self._mixing)

    def finish(self, state: State, fluxes: Pair, taken: np.ndarray | None) -> None:
        """Set Θ. The air also loses any heat that is `taken`, per unit of volume."""
        old, new, thickness = self._old, self._thermal.read(state), self._grid.levels.thickness
        temperature = (old.temperature + new.temperature) / 2
        self._temperature[self._layers] = temperature
        after = sum(a * new.tracers[name] for name, a in self._a.items())
        # What the wind did not move was mixed, at the temperature of the node.
        carried = self._of(self._gain) * thickness
        held = (after - carried) * old.temperature
        held += self._of(self._mixing) * thickness + self._arrived(carried, temperature, fluxes)
        if taken is not None:
            held -= self._of(taken) * thickness
        self._thermal.warm(state, new, held - after * new.temperature)

    def _arrived(self, gain: np.ndarray, temperature: np.ndarray, fluxes: Pair) -> np.ndarray:
        """The convergence of X, for this convergence of Σ aᵢmᵢ."""
        terms, (across, upward) = self._terms, fluxes
        inside, on_faces, on_floors, corrections = self._sums
        terms.set(self._on_faces, tracers.face_value, self._temperature, across)
        terms.set(self._on_floors, tracers.interface_value, self._temperature, upward)
        rising, floor_temperature = self._of(on_floors * upward), self._of(self._on_floors)
        rest = gain + self._outflow(inside, on_faces, across) + vertical_outflow(rising)
        inside *= self._temperature
        on_faces *= self._on_faces
        heat = -self._outflow(inside, on_faces, across)
        heat -= vertical_outflow(rising * floor_temperature)

        # The rest is the limiter's, or implicit, and is known only between whole cells.
        mean = self._cell_means
        left = -mean(rest + self._outflow(self._zero, corrections, self._unit))
        rising = -np.cumsum(left[..., ::-1], axis=-1)[..., ::-1]
        rising[..., 0] = 0
        corrections *= self._on_faces
        given = mean(self._outflow(self._zero, corrections, self._unit))
        given += vertical_outflow(rising * mean(floor_temperature))
        by_cell = rest.reshape(len(left), -1, rest.shape[1])
        return heat + (mean(temperature) * (by_cell - mean(rest)) - given).reshape(heat.shape)

    def _outflow(self, inside: Field, on_faces: Field, flux: Field) -> np.ndarray:
        self._terms.set(self._out, tracers.horizontal_outflow, inside, on_faces, flux)
        return self._of(self._out) * self._grid.levels.thickness

    def _cell_means(self, values: np.ndarray) -> np.ndarray:
        """As (cell, 1, level)."""
        area = self._grid.column_area.reshape(self._grid.cell_count, 1, -1)
        return area @ values.reshape(len(area), -1, values.shape[1]) / area.sum(-1, keepdims=True)

    def _of(self, field: np.ndarray) -> np.ndarray:
        return np.asarray(field)[self._layers]
