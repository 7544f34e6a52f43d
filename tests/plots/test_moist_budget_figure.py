"""The figure of a moist run's budgets."""

import pytest
from folders import MOIST, make_run, plot


def bars(axes):
    names = [label.get_text() for label in axes.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in axes.patches), strict=True))


def test_each_process_has_its_mean_inflow_per_area(tmp_path, drawn):
    per_step = 10 * 1000**2  # s m²
    columns = {"moist_energy_remainder": -70, "water_remainder": 0, "moist_energy": 1}
    columns |= {"sun_inflow": 100, "sun_water_inflow": 0, "sea_inflow": -30}
    columns |= {"sea_water_inflow": 3 / 86400, "ground_inflow": -30, "lid_inflow": 100}
    columns = {name: per_step * value for name, value in columns.items()}
    folder = make_run(tmp_path / "run", "box", columns=MOIST | columns)
    (folder / "fields.nc").unlink()
    plot(folder)
    energy, leak, water, _ = drawn["moist_budget"].axes
    assert bars(energy) == pytest.approx({"sun": 100, "sea": -30, "change": 0, "remainder": -70})
    assert bars(water) == pytest.approx({"sea": 3, "change": 0, "remainder": 0})
    assert leak.lines[0].get_ydata() == pytest.approx([-70, -70])
    assert "other_diagnostics" not in drawn
