"""A case, a terrain and a sounding go together, and what one takes from another is told."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from equipoise import Box, Case, Model, Points, Settings, UsageError, run
from equipoise._experiment.settings import DEFAULT_PRESET
from equipoise._files.folder import RunFolder
from equipoise._files.stored_inputs import is_read_anew, stored_inputs
from equipoise._initial.inputs import Inputs, notes_on, read_inputs, situated
from equipoise._inputs.profile import Sounding
from equipoise._inputs.relief import Relief
from equipoise.testcases.density_current import DensityCurrent
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.moist_bubble import MoistBubble
from equipoise.testcases.mountain_waves import MountainWaves
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from equipoise.testcases.squall_line import SquallLine
from equipoise.testcases.supercell import Supercell

pytestmark = pytest.mark.filterwarnings("error::UserWarning:equipoise")

STATION = 900.0
HEIGHTS = np.arange(STATION, 11000, 500)


def standard(z):
    """The standard atmosphere's pressure and temperature."""
    kelvin = 288.15 - 0.0065 * z
    return 101325 * (kelvin / 288.15) ** 5.2559, kelvin


@pytest.fixture
def ascent(tmp_path):
    rows = (f"{p},{z},{t},5,0\n" for z, p, t in zip(HEIGHTS, *standard(HEIGHTS), strict=True))
    (path := tmp_path / "ascent.csv").write_text("p_Pa,z_m,T_K,u_m/s,v_m/s\n" + "".join(rows))
    return path


def plain(height, length=60e3, notes=(), **width):
    return Relief.through(
        np.full((8,) * (1 + len(width)), height), {"length": length, **width}, list(notes)
    )


def inputs_of(case, terrain=None, sounding=None):
    return read_inputs(case, Bare.presets[DEFAULT_PRESET], terrain, sounding, MPI.COMM_WORLD)


def air_of(case, z, **files):
    z = np.array(z, float)
    return situated(case, inputs_of(case, **files)).background(Points(0 * z, 0 * z, z))


class Bare(Case):
    presets = {"quick": Settings(cells=5, levels=10, dt=1, end_time=2, output_interval=1)}  # noqa: RUF012

    def domain(self):
        return Box(length=60e3, height=10e3)


class Plateau(Bare):
    def ground(self, at):
        return STATION + 0 * at.x


@pytest.mark.parametrize(("case", "terrain"), [(Bare(), plain(600.0)), (Plateau(), None)])
def test_a_station_keeps_its_height_over_real_ground(ascent, case, terrain):
    z = np.array([0, 600, STATION, 5400])
    air = air_of(case, z, terrain=terrain, sounding=ascent)
    pressure, kelvin = standard(z)
    # Our gas constant and gravity differ from the standard's in the fourth digit.
    assert air.pressure == pytest.approx(pressure, rel=3e-4)
    assert air.temperature == pytest.approx(kelvin, abs=0.05)


@pytest.mark.parametrize("case", [SquallLine(), MountainWaves()])
def test_idealised_ground_starts_at_the_station(ascent, case):
    assert air_of(case, [0], sounding=ascent).pressure == pytest.approx(standard(STATION)[0])


def test_ground_far_from_the_soundings_gets_a_warning(ascent, tmp_path):
    with pytest.warns(UserWarning, match="800 m below its station"):
        inputs_of(Bare(), plain(100.0), ascent)
    (path := tmp_path / "input_sounding").write_text("1000 300 0\n20000 400 0 0 0\n")
    with pytest.warns(UserWarning, match="lowest 700 m lie under"):
        assert air_of(Bare(), [0], terrain=plain(700.0), sounding=path).pressure == pytest.approx(
            1e5
        )


def test_a_table_from_before_format_5_stays_at_sea_level(ascent):
    sounding = inputs_of(Bare(), plain(STATION), ascent).sounding
    table = json.loads(json.dumps(sounding.as_json()))
    assert not is_read_anew(sounding, {"sounding": {"table": table}})
    assert table.pop("station_height") == STATION
    assert is_read_anew(sounding, {"sounding": {"table": table}})
    assert not is_read_anew(sounding, {"sounding": {"table": table | {"surface_pressure": 9e4}}})
    old = Sounding.from_json(table, Bare.planet)
    with pytest.warns(UserWarning, match="from sea level"):
        air = air_of(Bare(), [0], terrain=plain(STATION), sounding=old)
    assert air.pressure == pytest.approx(standard(STATION)[0]) and old.as_json() == table


def test_a_case_with_no_background_runs_and_resumes_without_its_files(ascent, tmp_path):
    with pytest.raises(UsageError, match="Bare has no air"):
        Model(Bare())
    run(Model(Bare(), terrain=plain(STATION), sounding=ascent), tmp_path / "run", quiet=True)
    ascent.unlink()
    folder = RunFolder(tmp_path / "run")
    model = Model(Bare(), end_time=3, **stored_inputs(folder, folder.stored_description()))
    run(model, folder.path, resume=True, quiet=True)
    mean = model.integrate(lambda flow, at: flow.surface_pressure) / model.integrate(
        lambda flow, at: 1 + 0 * flow.rho
    )
    assert model.step_count == 3 and mean == pytest.approx(standard(STATION)[0], rel=2e-3)


def test_a_background_can_build_on_the_sounding(ascent):
    class Moving(SquallLine):
        def background(self, at):
            air = super().background(at)
            return replace(air, u=air.u - 10)

    class Heir(Moving):
        pass

    assert air_of(Heir(), [0], sounding=ascent).u == pytest.approx(-5)
    assert air_of(Heir(), [0]).u == pytest.approx(-22)


def test_a_method_that_a_file_replaces_gets_a_warning(ascent):
    class Borrowing(Plateau):
        def background(self, at):
            return SquallLine().background(at)

    with pytest.warns(UserWarning, match="background is not used"):
        assert air_of(Borrowing(), [0], sounding=ascent).u == pytest.approx(5)
    with pytest.warns(UserWarning, match="ground is not used, since the terrain"):
        inputs_of(Plateau(), plain(10.0))


def test_only_an_idle_parameter_gets_a_warning(ascent):
    with pytest.warns(UserWarning, match="shear = 30 has no effect on the background") as caught:
        inputs_of(SquallLine(shear=30, amplitude=1), sounding=ascent)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="height = 500 has no effect on the ground"):
        inputs_of(MountainWaves(height=500), plain(10.0))
    inputs_of(SquallLine(shear=30), plain(10.0))


def test_a_readers_warning_reaches_python_once():
    terrain = plain(10.0, notes=["read it", "warning: it has voids"])
    with pytest.warns(UserWarning, match="^terrain: it has voids$"):
        inputs = inputs_of(Bare(), terrain)
    assert notes_on(inputs, 1e4) == ["terrain: read it"]
    inputs_of(situated(Bare(), inputs), terrain)  # as on resuming


@pytest.mark.parametrize(
    ("case", "terrain", "centre"),
    [
        (SquallLine(), plain(3650.0), (30e3, 0, 5650)),
        (Supercell(), plain(3000.0, width=40e3), (30e3, 20e3, 4500)),
        (MoistBubble(), plain(2500.0), (30e3, 0, 4500)),
        (DensityCurrent(), plain(3200.0, 16e3), (8e3, 0, 4700)),
        (RisingBubble(), plain(700.0, 4e3, width=3e3), (2e3, 1.5e3, 1050)),
        (SliceGravityWave(), plain(4000.0), (40e3, 0, 7000)),
        (GravityWave(), Relief.through(np.full((8, 16), 4000.0), {}, []), (2 * np.pi / 3, 0, 7000)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_bubble_follows_the_ground_and_the_domain(case, terrain, centre):
    case = situated(case, Inputs(terrain))
    at = Points(*(np.array([value], float) for value in centre))
    air = case.background(at)
    after = case.perturbed(air, at)
    change, peak = after.theta - air.theta, case.amplitude
    if isinstance(case, DensityCurrent):
        change = air.temperature - after.temperature
    if isinstance(case, MoistBubble):
        change = 300 * (air.rho / after.rho - 1)
    assert change == pytest.approx(peak, rel=1e-6)


@pytest.mark.parametrize(
    ("x", "z", "cause"),
    [(30e3, 300, "under the ground"), (500e3, 4000, "changes nothing"), (30e3, 4000, "")],
)
def test_a_perturbation_that_misses_the_air_gets_a_warning(ascent, x, z, cause):
    class Warm(Plateau):
        def perturbed(self, air, at):
            return air.warmed(np.exp(-(((at.x - x) / 1e4) ** 2) - ((at.z - z) / 500) ** 2))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        Model(Warm(), sounding=ascent)
    said = [str(w.message) for w in caught if w.category is UserWarning]
    assert len(said) == bool(cause) and cause in "".join(said)


def test_a_bubble_that_is_switched_off_gets_none():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        Model(SliceGravityWave(amplitude=0), cells=5, levels=10)
    assert not [w for w in caught if w.category is UserWarning]
