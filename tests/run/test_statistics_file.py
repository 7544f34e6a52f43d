"""statistics.nc against formulas, against its own mean profiles, and on resuming."""

import shutil
import subprocess
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray

from equipoise import Air, Box, Case, Forcing, Model, RunError, Settings, UsageError, run
from equipoise._files.classic import Layout
from equipoise._output.series import NetCDFSeries
from equipoise.constants import CP, LATENT_HEAT
from equipoise.physics import Diffusion, Smagorinsky, Surface
from support import ENVIRONMENT, equipoise, mostly_long

SETTINGS = Settings(
    cells=6,
    levels=12,
    dt=4,
    end_time=80,
    output_interval=80,
    statistics_interval=20,
    stepper="split",
    microphysics="none",
)
LENGTH, LID = 3000, 1200


@dataclass(frozen=True)
class Rolls(Case):
    """Overturning without divergence, which carries warm, moist and fast air upward."""

    processes: tuple = ()
    speed: float = 1.0
    hill: float = 0.0
    is_moist: bool = True

    def domain(self):
        return Box(length=LENGTH, height=LID)

    def ground(self, at):
        return self.hill * np.sin(np.pi * at.x / LENGTH) ** 2

    def background(self, at):
        vapour = {0: 8e-3, LID: 2e-3} if self.is_moist else None
        return Air.from_theta(at.z, {0: 300, LID: 301.2}, vapour=vapour, v={0: 0, LID: 2.4})

    def perturbed(self, air, at):
        x, z = 2 * np.pi * at.x / LENGTH, np.pi * at.z / LID
        wave, u = self.speed * np.cos(x) * np.sin(z), -LENGTH / (2 * LID) * np.sin(x) * np.cos(z)
        air = replace(air, w=wave / air.rho, u=self.speed * u / air.rho, v=air.v + 0.3 * wave)
        if self.is_moist:
            air = Air.from_pressure(
                air.pressure, air.theta, u=air.u, v=air.v, w=air.w, vapour=air.vapour + 1e-3 * wave
            )
        return air.warmed(0.5 * wave)

    def components(self):
        return self.processes


def statistics_of(model, folder, **options):
    run(model, folder, quiet=True, **options)
    return xarray.load_dataset(folder / "statistics.nc", decode_times=False)


def in_layers(formula):
    values = formula(np.linspace(0, LID, 13))
    return (values[1:] + values[:-1]) / 2


def test_moments_and_clouds_are_those_of_the_formulas(tmp_path):
    model = Model(Rolls(speed=0), SETTINGS, cells=12, end_time=0)

    def w(at):
        x = 2 * np.pi * at.x / LENGTH
        return (0.1 + np.cos(x) + 0.5 * np.cos(2 * x)) * np.sin(np.pi * at.z / LID)

    def cloud(at):
        return 1e-3 * ((at.x < 500) & (at.z > 1000) | (at.x < 1000) & (abs(at.z - 550) < 50))

    model.set(w=w, cloud=cloud, theta=lambda at: 300 + (at.z > np.where(at.x < 1000, 600, 900)))
    first = statistics_of(model, tmp_path).isel(time=0)
    variance, third = (in_layers(lambda z, n=n: np.sin(np.pi * z / LID) ** n) for n in (2, 3))
    assert first.w_variance.values == pytest.approx(0.625 * variance)
    assert first.w_skewness.values == pytest.approx(0.375 * third / (0.625 * variance) ** 1.5)
    assert first.theta_variance.values == pytest.approx([0] * 6 + [2 / 9] * 3 + [0] * 3)
    assert first.layer_depth == pytest.approx(800)
    assert first.cloud_fraction.values == pytest.approx([0] * 5 + [1 / 3] + [0] * 4 + [1 / 6] * 2)
    assert first.cloud_cover == pytest.approx(1 / 3)
    path = 100 * (first.rho * first.cloud / (1 + first.water)).sum()
    assert first.liquid_water_path == pytest.approx(float(path), rel=3e-3)
    cooling = LATENT_HEAT / CP * first.cloud * first.theta / first.temperature
    assert (first.theta - first.theta_l).values == pytest.approx(cooling.values, rel=3e-3)


@pytest.mark.parametrize(
    "stepper", mostly_long(["split", "semi-implicit", "hevi", "implicit"], short=["split"])
)
def test_resolved_fluxes_are_the_covariances_and_heating_is_no_flux(tmp_path, stepper):
    times = {"dt": 0.02, "end_time": 0.04, "statistics_interval": 0.04}
    model = Model(Rolls(), SETTINGS, stepper=stepper, **times)
    model.add_forcing(lambda flow, at: Forcing(rho_theta=1e-3 * flow.rho))
    last = statistics_of(model, tmp_path).isel(time=-1)
    shape = in_layers(lambda z: np.sin(np.pi * z / LID) ** 2) / 2 / last.rho.values
    lightness = 300 * 0.6e-3
    for name, size in {"theta": 0.5, "theta_rho": 0.5 + lightness, "water": 1e-3, "v": 0.3}.items():
        # A layer's mean of sin z is 1 % short on its floor.
        assert last[f"{name}_flux"].values == pytest.approx(size * shape, abs=0.01 * size)
        assert not last[f"{name}_flux_subgrid"].any()


def test_explicit_diffusion_is_subgrid(tmp_path):
    model = Model(Rolls((Diffusion(3, 5),), speed=0), SETTINGS, end_time=20)
    last = statistics_of(model, tmp_path).isel(time=-1, z=slice(3, -3))
    for name, flux in {"theta": -5e-3, "water": 2.5e-5, "v": -6e-3}.items():
        assert last[f"{name}_flux_subgrid"].values == pytest.approx(flux, rel=0.01)
        assert abs(last[f"{name}_flux_resolved"]).max() < 0.01 * abs(flux)


@pytest.mark.parametrize("hill", mostly_long([0, 60], short=[0]))
def test_the_total_flux_accounts_for_the_change_of_the_mean_profile(tmp_path, hill):
    surface = Surface(heat_flux=300, latent_heat_flux=400, friction_velocity=0.3, least_wind=1e-3)
    model = Model(Rolls((surface, Smagorinsky(0.3, isotropic=True)), hill=hill), SETTINGS)
    data = statistics_of(model, tmp_path)
    mean = data.isel(time=slice(1, None)).mean("time")
    thickness = np.gradient(data.get("altitude", data.z).values, edge_order=2)
    dry = mean.rho.values / (1 + mean.water.values)
    assert dry[0] * mean.surface_water_flux == pytest.approx(400 / LATENT_HEAT, rel=0.01)
    assert mean.rho[0] * mean.surface_theta_flux == pytest.approx(300 / CP, rel=0.02)
    assert mean.eddy_viscosity.max() > 1
    for name in ("theta", "water"):
        gains = dry * thickness * (data[name][-1] - data[name][0]).values / 80
        above = np.cumsum(gains[::-1])[::-1] - gains / 2
        total, subgrid = (dry * mean[f"{name}_flux{part}"].values for part in ("", "_subgrid"))
        assert abs(total - above).max() < 0.03 * total.max() < abs(total - subgrid - above).max()


def test_the_grounds_stress_opposes_the_wind(tmp_path):
    model = Model(Rolls((Surface(friction_velocity=0.2),), speed=0), SETTINGS, end_time=20)
    model.set(u=6, v=-8)
    last = statistics_of(model, tmp_path).isel(time=-1)
    stress = float(last.surface_u_flux), float(last.surface_v_flux)
    assert stress == pytest.approx((-0.024, 0.032), rel=0.01)
    assert last.stress_depth == pytest.approx(100, rel=1e-3)  # all of it goes into one layer


def test_a_run_that_is_stopped_between_records_or_by_a_full_disk_gives_the_same_file(
    tmp_path, monkeypatch
):
    def go(folder, end_time, **options):
        return statistics_of(Model(Rolls(), SETTINGS, end_time=end_time), folder, **options)

    whole, write = go(tmp_path / "whole", 80), NetCDFSeries._begin_record
    assert go(tmp_path, 28).time.values.tolist() == [0, 20]

    def fail_at_60(series, time):
        write(series, time)
        if time == 60 and series.path.name == "statistics.nc":
            raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="cannot write"):
        patch.setattr(NetCDFSeries, "_begin_record", fail_at_60)
        go(tmp_path, 80, resume=True)
    assert xarray.load_dataset(tmp_path / "statistics.nc").sizes["time"] == 3
    xarray.testing.assert_identical(go(tmp_path, 80, resume=True), whole)


def test_statistics_may_begin_on_resuming_and_go_with_the_other_results(tmp_path):
    def model(**settings):
        return Model(Rolls(), SETTINGS, **settings)

    run(model(end_time=28, statistics_interval=0), tmp_path, quiet=True)
    path = tmp_path / "statistics.nc"
    assert not path.exists()
    assert statistics_of(model(end_time=60), tmp_path, resume=True).time.values.tolist() == [40, 60]
    path.write_bytes(path.read_bytes()[: Layout(path).length(2) - 8])
    with pytest.raises(UsageError, match=r"statistics\.nc has been cut short"):
        run(model(), tmp_path, resume=True, quiet=True)
    run(model(end_time=0, statistics_interval=0), tmp_path, overwrite=True, quiet=True)
    assert not path.exists()


def test_the_progress_line_has_w_and_rain_and_does_not_call_heating_drift(tmp_path, capsys):
    def warm_rain(air, dt):
        air.temperature += 0.3
        air.precipitation += 0.25

    model = Model(Rolls(), SETTINGS, end_time=8)
    model.add_physics(warm_rain)
    first = model.diagnostics["energy"]
    run(model, tmp_path)
    words = capsys.readouterr().out.splitlines()[-2].replace(",", "").split()
    largest, rain, drift = (float(words[words.index(word) + 1]) for word in ("w", "rain", "drift"))
    with xarray.open_dataset(tmp_path / "statistics.nc") as data:
        assert largest == pytest.approx(float(data.w_max[0]), rel=0.2)
    assert rain == 0.5
    assert abs(drift) < 1e-3 * (model.diagnostics["energy"] / first - 1)


@pytest.mark.ci
def test_the_file_passes_a_cf_checker(tmp_path):
    for hill in (0, 60):
        run(Model(Rolls(hill=hill), SETTINGS, end_time=20), tmp_path / str(hill), quiet=True)
    checker = [shutil.which("compliance-checker"), "--test", "cf:1.8"]
    command = [*checker, *tmp_path.glob("*/statistics.nc")]
    result = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.stdout.count("All tests passed") == 2, result.stdout + result.stderr


@pytest.mark.ci
def test_noise_forcings_open_sides_and_statistics_are_the_same_on_two_ranks(tmp_path):
    flags = [
        "run",
        "shallow_cumulus",
        "--cells",
        4,
        "--levels",
        12,
        "--dt",
        5,
        "--stepper",
        "split",
    ]
    flags += ["--statistics-interval", 20, "--relaxation-width", 600, "--resume"]
    equipoise(*flags, "--end-time", 40, "--output", tmp_path / "one")
    for end_time, ranks in ((30, 2), (40, 1)):
        equipoise(*flags, "--end-time", end_time, "--output", tmp_path / "two", ranks=ranks)
    one, two = (xarray.load_dataset(tmp_path / n / "statistics.nc") for n in ("one", "two"))
    assert one.theta_variance[0].max() > 1e-3
    for name in set(one.data_vars) - {"w_skewness"}:
        assert abs(one[name] - two[name]).max() <= 1e-6 * abs(one[name]).max() + 1e-11, name
