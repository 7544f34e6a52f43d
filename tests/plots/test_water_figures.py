"""Pictures of runs with water or tracers."""

import numpy as np
import pytest
from folders import MOIST, bump, curve, make_run, pictures, plot, write_fields

from equipoise.plots import _records, _runs, moist_bubble


def shower(time, x, y, z):
    return {"cloud": 0 * z + 0.002, "rain": z / 1e6, "precipitation": time * x[0] / 1000}


def test_a_moist_run_gets_its_water_and_its_physics(tmp_path, drawn):
    folder = make_run(tmp_path / "run", columns=MOIST)
    path = folder / "diagnostics.csv"
    path.write_text(path.read_text().removesuffix("7.0,1.0,0.5\n") + "6.0,4.0,0.5\n")
    plot(write_fields(folder, shower, [0, 10, 20], (4, 1, 8)))
    assert curve(drawn["water"], "water and precipitation") == pytest.approx([0, 0, 0.25])
    budget = {line.get_label(): line.get_ydata() for line in drawn["budget"].axes[0].lines}
    assert budget["physics"] == pytest.approx([0, 0.5, 1])
    assert "other_diagnostics" not in drawn
    assert curve(drawn["precipitation"], "", 1) == pytest.approx(20 * np.arange(8) / 8)
    view = pictures(folder)["cloud_section"].view
    assert view.read(2) == pytest.approx(2)
    assert view.lines[0].read(2)[:, 0] == pytest.approx([1, 3, 5, 7])


def test_physics_without_water_is_only_in_the_budget(tmp_path, drawn):
    folder = make_run(tmp_path / "run", columns={"physics_energy": 0.5, "water": 3.0})
    (folder / "fields.nc").unlink()
    plot(folder)
    assert "physics" in [line.get_label() for line in drawn["budget"].axes[0].lines]
    assert "water" not in drawn and curve(drawn["other_diagnostics"], "water")[0] == 3


def test_the_moist_baroclinic_wave_leads_with_its_rain(tmp_path):
    folder = make_run(tmp_path / "run", "sphere", figures="baroclinic_wave", columns=MOIST)
    assert next(iter(pictures(folder))) == "precipitation_map"


def test_the_moist_bubbles_ground_has_its_equivalent_temperature(tmp_path):
    """Bryan and Fritsch's background at p₀ has 320 K. One column is warmer, and aloft."""

    def fields(time, x, y, z):
        air = {"theta": 289.8385, "pressure": 1e5, "vapour": 0.01203451, "rain": 0.003}
        air["cloud"] = 0.02 - air["vapour"] - air["rain"]
        values = {name: np.full_like(z, value) for name, value in air.items()}
        for name, value in {
            "theta": 330,
            "pressure": 5e4,
            "vapour": 0,
            "cloud": 0,
            "rain": 0,
        }.items():
            values[name][..., 3] = value
        return values

    folder = write_fields(
        make_run(tmp_path / "run", figures="moist_bubble"), fields, [0], (4, 1, 8)
    )
    with _records.Records(_runs.Run(folder)) as records:
        theta = moist_bubble.equivalent_theta(records, 0)
    assert theta[0, 2:4] == pytest.approx([320, 330], abs=1e-3)  # in dry air it is θ
    departure = pictures(folder)["theta_e_section"].view.read(0)
    assert departure[0, 2:4] == pytest.approx([0, 10], abs=1e-3)


def test_the_squall_lines_cold_pool_is_only_near_the_ground(tmp_path):
    folder = make_run(tmp_path / "run", figures="squall_line", columns=MOIST)
    sizes = {"length": 150e3, "height": 24e3}
    write_fields(folder, lambda t, x, y, z: {"theta": 298 + z / 100}, [0], (12, 1, 8), **sizes)
    view = pictures(folder)["cloud_section"].view
    assert (view.across.limits, view.up.limits) == ((-35, 35), (0, 16))
    pool = view.lines[-1].read(0)
    assert pool[:2] == pytest.approx(-2) and np.isnan(pool[2:]).all()


def test_each_tracer_is_cut_where_it_is_and_has_its_total(tmp_path, drawn):
    def fields(time, x, y, z):
        return {"CO": bump((y - 250) / 100, (z - 7000) / 1000), "Co": 1 + 0 * z}

    tracers = [{"name": "CO", "units": "ppm"}, {"name": "Co", "units": "1"}]
    folder = make_run(tmp_path / "run", "box", tracers=tracers, columns={"CO": 4.0, "Co": 0.0})
    path = folder / "diagnostics.csv"
    path.write_text(path.read_text().removesuffix("4.0,0.0\n") + "5.0,2.0\n")
    plot(write_fields(folder, fields, [0], (4, 8, 8)))
    assert {n: f.get_suptitle() for n, f in drawn.items() if n.startswith("tracer_")} == {
        "tracer_CO_section": "mine: tracer CO at y = 250 m",
        "tracer_CO_map": "mine: tracer CO at z = 7 km",
        "tracer_Co-2_section": "mine: tracer Co at y = 500 m",
        "tracer_Co-2_map": "mine: tracer Co at z = 4 km",
    }
    assert drawn["tracer_CO_map"].axes[-1].get_ylabel() == "CO (ppm)"
    assert curve(drawn["tracers"], "CO") == pytest.approx([0, 0, 0.25])
    assert curve(drawn["tracers"], "Co") == pytest.approx([0, 0, 2])
    assert "other_diagnostics" not in drawn


def test_the_deformation_is_shown_at_the_start_halfway_and_the_end(tmp_path):
    folder = make_run(tmp_path / "run", "sphere", figures="tracer_deformation")
    write_fields(folder, lambda t, x, y, z: {"q1": z}, range(5), (4, 7, 8))
    picture = pictures(folder)["tracer_q1_map"]
    assert picture.records == [0, 2, 4] and picture.view.read(0) == pytest.approx(4900)
