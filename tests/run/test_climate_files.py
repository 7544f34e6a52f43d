"""The circulation in means.nc, and humidity on pressure levels, against the run's own records."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray

from equipoise import Air, Model, run
from equipoise._output import means, pressure_levels
from experiments import Asteroid, Cloudy, isothermal
from support import relative_difference

TIMES = {"dt": 2, "output_interval": 2, "end_time": 6, "means_interval": 2, "means_start": 2}


@dataclass(frozen=True)
class Showery(Asteroid):
    def background(self, at):
        half = isothermal(at, self.planet).saturation / 2
        return isothermal(at, self.planet, vapour=half, u=10 * np.cos(at.lat))

    def perturbed(self, air, at):
        wave = np.cos(at.lat) * np.cos(at.lon)
        wind = {"u": air.u + 3 * wave, "v": 5 * wave + np.cos(at.lat) * (at.z / 2000 - 2)}
        water = {"vapour": air.vapour * (1 + wave / 9), "rain": 1e-3 * (1 + wave)}
        return Air.from_pressure(air.pressure, air.theta + wave, **wind, **water)


def load(folder, name):
    return xarray.load_dataset(folder / name, decode_times=False)


@pytest.mark.ci
def test_the_circulation_is_that_of_the_sampled_records(tmp_path):
    names = ["u", "v", "rho", "temperature", "vapour", "precipitation", "surface_pressure"]
    run(Model(Showery(), **TIMES), tmp_path, variables=names, quiet=True)
    found, fields = load(tmp_path, "means.nc"), load(tmp_path, "fields.nc").sel(time=[2, 4, 6])
    eddies = fields[names] - fields[names].mean("lon")
    layers = fields.rho * fields.v * 8000 / 6 * 2 * np.pi * 15e3 * np.cos(np.radians(fields.lat))
    expected = {
        "eddy_heat_flux": eddies.v * eddies.temperature,
        "eddy_momentum_flux": eddies.v * eddies.u,
        "eddy_vapour_flux": eddies.v * eddies.vapour,
        "streamfunction": layers.sum("z") - layers.cumsum("z") + layers / 2,
        "surface_pressure": fields.surface_pressure,
        "precipitation_rate": fields.precipitation.diff("time") / 2,
    }
    for name, values in expected.items():
        mean = values.mean(["time", "lon"]).transpose(*found[name].dims).values
        assert abs(mean).max() > 0 and relative_difference(found[name].values, mean) < 1e-10, name
    assert found.streamfunction.sel(lat=0)[3] > 0  # the flow aloft is northward


def test_pressure_levels_have_the_humidity_and_the_tracers(tmp_path):
    run(
        Model(Cloudy(), end_time=1, balance=False), tmp_path, pressure_levels=[900, 620], quiet=True
    )
    first = load(tmp_path, "pressure_levels.nc").isel(time=0, y=0)
    clear = first.isel(x=0)  # far from the shower and the warm blob
    assert clear.relative_humidity.values == pytest.approx(0.97, abs=2e-3)
    ratio = clear.vapour.values
    assert clear.specific_humidity.values == pytest.approx(ratio / (1 + ratio), rel=1e-4)
    assert first.one.values == pytest.approx(1)
    assert first.smoke.sel(x=20e3).values == pytest.approx([0, 1], abs=1e-9)


def test_files_begun_without_them_go_on_without_them(tmp_path, monkeypatch):
    def go(end_time):
        model = Model(Cloudy(), means_interval=1, end_time=end_time)
        run(model, tmp_path, resume=True, pressure_levels=[900], quiet=True)

    def only_the_old(self, *arguments, new=pressure_levels.PressureLevels.__init__):
        new(self, *arguments)
        self.carried = {}

    with monkeypatch.context() as earlier:
        earlier.setattr(pressure_levels.PressureLevels, "__init__", only_the_old)
        earlier.setattr(means, "_CIRCULATION", "mean_unknown")
        go(2)
    go(4)
    on_levels, mean = load(tmp_path, "pressure_levels.nc"), load(tmp_path, "means.nc")
    assert on_levels.time.size == 3 and "vapour" not in on_levels
    assert mean.samples == 5 and "streamfunction" not in mean
