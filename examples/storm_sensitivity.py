"""Where a storm comes from: the gradient of the low of day 5 by the first wind and θ."""

import ufl
from drawing import draw_sensitivity, places
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation

from equipoise import Model
from equipoise.constants import DAY
from equipoise.testcases.baroclinic_wave import BaroclinicWave


def main(cells=8, levels=10, dt=3600, days=5):
    model = Model(BaroclinicWave(), stepper="implicit", cells=cells, levels=levels, dt=dt)
    first = {name: model.field(name) for name in ("u", "v", "theta", "pressure")}
    controls = {name: Control(first[name]) for name in ("u", "v", "theta")}

    continue_annotation()
    model.set(**first)  # with the pressure among them, a change of θ leaves that as it is
    model.step(round(days * DAY / dt))

    lon, lat, z = places(first["u"])
    fall = first["pressure"].dat.data_ro - model.field("pressure").dat.data_ro
    low = (fall * (z < 1.1 * z.min())).argmax()

    def near(at):
        """A bell about 500 km wide around the low."""
        along = ufl.cos(at.lat) * ufl.cos(lat[low]) * ufl.cos(at.lon - lon[low])
        return ufl.exp(150 * (along + ufl.sin(at.lat) * ufl.sin(lat[low]) - 1))

    pressure = model.integrate(lambda flow, at: near(at) * flow.surface_pressure)
    pressure /= model.integrate(lambda flow, at: near(at))
    pause_annotation()

    reduced = ReducedFunctional(pressure, list(controls.values()))
    gradients = dict(zip(controls, reduced.derivative(apply_riesz=True), strict=True))
    print(f"the low has {pressure / 100:.1f} hPa")
    draw_sensitivity("storm_sensitivity.png", gradients, (lon[low], lat[low]))
    return reduced


if __name__ == "__main__":
    main()
