"""Relaxation at a box's edges."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Settings, Tracer, UsageError
from equipoise._model.model import core_of
from equipoise._state.observed import Observed
from equipoise.physics import Relaxation
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from support import mostly_long

SETTINGS = Settings(cells=8, levels=6, dt=20, end_time=0, output_interval=1e4, stepper="split")


@dataclass(frozen=True)
class Ridge(Case):
    length: float = 20e3
    width: float | None = None
    summit: float = 0.0
    lid: float = 3e3
    vapour: float | None = None
    zone: tuple = ()

    def domain(self):
        return Box(length=self.length, width=self.width, height=self.lid)

    def ground(self, at):
        return self.summit / (1 + ((at.x - self.length / 2) / 1e3) ** 2)

    def background(self, at):
        return Air.from_theta(at.z, lambda z: 288 * np.exp(z / 98100), u=10, vapour=self.vapour)

    def components(self):
        return self.zone


class Smoky(Ridge):
    def tracers(self):
        return [Tracer("smoke")]


@pytest.mark.ci
def test_a_mountain_wave_in_an_open_slice_is_that_of_one_four_times_as_long():
    settings = replace(SETTINGS, levels=50, dt=12, viscosity=0.01, upwind=True)
    settings = replace(settings, sponge_depth=7e3, sponge_rate=0.03)

    def w(length, **more):
        model = Model(
            Ridge(length, summit=400, lid=20e3), replace(settings, cells=length // 1000, **more)
        )
        model.step(180)
        x = core_of(model).grid.gauss.x.ravel() - length / 2
        inside = np.argsort(x)[abs(np.sort(x)) < 6e3]
        return Observed(core_of(model))["w"][inside, :30]

    long = w(80_000)
    errors = [abs(w(20_000, relaxation_width=m) - long).max() / abs(long).max() for m in (4e3, 0)]
    assert errors[0] < 0.1 < 0.2 < errors[1]


@pytest.mark.parametrize(
    "stepper", mostly_long(["split", "semi-implicit", "implicit"], short=["split"])
)
def test_what_blows_out_does_not_come_back_and_is_booked(stepper):
    model = Model(Smoky(vapour=1e-3, summit=50), SETTINGS, stepper=stepper, relaxation_width=4e3)

    def puff(at):
        return np.exp(-(((at.x - 12e3) / 2e3) ** 2))

    model.set(smoke=puff, vapour=lambda at: 1e-3 + 1e-4 * puff(at))
    rows = [model.diagnostics]
    for _ in range(100):  # in which the wind goes once round
        model.step()
        rows.append(model.diagnostics)
    assert abs(rows[-1]["smoke"]) < 1e-3 * rows[0]["smoke"]
    for total in ("mass", "water", "smoke"):
        booked = sum(row[f"relaxation_{total}"] for row in rows)
        assert booked == pytest.approx(rows[-1][total] - rows[0][total], rel=1e-8)
    moved, lost = (sum(abs(r[n]) for r in rows) for n in ("relaxation_energy", "energy_remainder"))
    assert lost < 1e-2 * moved


def test_the_background_is_left_as_it_is():
    model = Model(Ridge(), SETTINGS, relaxation_width=4e3)
    model.step(3)
    assert abs(Observed(core_of(model))["w"]).max() < 1e-10


def test_all_four_edges_relax_at_the_given_rate_and_the_middle_does_not():
    class Still(Smoky):
        def background(self, at):
            return replace(super().background(at), u=0)

    case = Still(width=30e3, zone=(Relaxation(7e3, rate=0.01),))
    model = Model(case, SETTINGS, cells=3, dt=5)
    model.set(smoke=1)
    model.step()
    grid = core_of(model).grid
    x, y = (
        np.sin(np.pi / 2 * np.maximum(abs(a.ravel() - side / 2) - side / 2 + 7e3, 0) / 7e3) ** 2
        for a, side in ((grid.gauss.x, 20e3), (grid.gauss.y, 30e3))
    )
    left = np.exp(-4 * 0.01 * 5 * (x + y - x * y))
    assert Observed(core_of(model))["smoke"][:, 2] == pytest.approx(left)
    assert left.max() == 1


@pytest.mark.parametrize("interval", [None, 700])
def test_air_outside_that_moistens_with_time_blows_through_the_slice(interval):
    asked = set()

    def outside(at, time):
        asked.add(time)
        return Air.from_theta(at.z, lambda z: 288 * np.exp(z / 98100), u=10, vapour=1e-9 * time)

    model = Model(Ridge(vapour=0, zone=(Relaxation(4e3, 0.02, outside, interval),)), SETTINGS)
    model.step(100)
    x = core_of(model).grid.gauss.x.ravel()
    age = 2000 - Observed(core_of(model))["vapour"].mean(axis=1) / 1e-9
    assert abs(age[x < 1e3]).max() < 30
    middle = abs(x - 10e3) < 2e3  # whose air left the zone about 3 km from the edge
    assert age[middle] == pytest.approx((x[middle] - 3e3) / 10, abs=50)
    assert len(asked) == (4 if interval else 101)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model(Ridge(), SETTINGS, relaxation_width=5), "at least that of two nodes"),
        (lambda: Model(Ridge(), SETTINGS, relaxation_width=10e3), "less than half"),
        (lambda: Model(BaroclinicWave(), cells=2, levels=4, relaxation_width=1e6), "no sides"),
        (lambda: Relaxation(1e3, rate=-1), "rate must be positive"),
        (lambda: Relaxation(1e3, toward="background"), "must be a function"),
        (lambda: Model(Ridge(zone=(Relaxation(4e3, toward=lambda at: 0),)), SETTINGS), "of .at, t"),
        (
            lambda: Model(Ridge(zone=(Relaxation(4e3, toward=lambda at, t: None),)), SETTINGS),
            "must return Air",
        ),
    ],
)
def test_a_zone_that_cannot_work_is_refused(make, message):
    with pytest.raises(UsageError, match=message):
        make()


@pytest.mark.filterwarnings("ignore:the case.s ground is not used")
def test_a_files_ground_is_tapered_only_within_the_zone(tmp_path):
    (tmp_path / "slope.csv").write_text("x,height\n0,0\n50000,250\n100000,500\n")

    def misfit(**settings):
        model = Model(Ridge(), SETTINGS, cells=100, terrain=tmp_path / "slope.csv", **settings)
        grid = core_of(model).grid
        x = grid.gauss.x.ravel()
        return abs(grid.heights.ground - x / 200)[abs(x - 50e3) < 45e3].max()

    assert misfit(relaxation_width=4e3) < 1 < 50 < misfit()
