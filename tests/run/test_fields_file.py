"""Every variable of fields.nc against its formula."""

import json

import numpy as np
import pytest

from equipoise import Model
from known_flow import (
    GRID,
    INTERFACES,
    KNOWN_FLOWS,
    LENGTH,
    MIDDLES,
    RADIUS,
    RESOLVED,
    WIDTH,
    InABox,
    misfit,
    points_of,
    recorded,
)
from support import read_table

UNITS = {
    "u": "m s-1",
    "v": "m s-1",
    "w": "m s-1",
    "rho": "kg m-3",
    "theta": "K",
    "exner": "J kg-1 K-1",
    "pressure": "Pa",
    "temperature": "K",
    "vorticity": "s-1",
    "surface_pressure": "Pa",
}


@pytest.fixture(scope="module", params=KNOWN_FLOWS)
def start(request, tmp_path_factory):
    case, folder = KNOWN_FLOWS[request.param](), tmp_path_factory.mktemp(request.param)
    return case, recorded(Model(case, GRID, viscosity=0.1), folder).isel(time=0), folder


@pytest.mark.parametrize("name", UNITS)
def test_each_variable_matches_its_formula(start, name):
    case, fields, _ = start
    assert misfit(fields[name], case.in_layers(points_of(fields))[name]) < RESOLVED
    assert fields[name].units == UNITS[name]


def test_heights_are_the_middles_of_the_stretched_layers(start):
    _, fields, _ = start
    assert fields.z.values == pytest.approx(MIDDLES, rel=1e-14)  # round-off


def test_a_sum_over_the_file_gives_the_mass(start):
    case, fields, folder = start
    bounds, area = fields[fields.z.bounds], fields[fields.rho.cell_measures.removeprefix("area: ")]
    assert bounds.values == pytest.approx(np.transpose([INTERFACES[:-1], INTERFACES[1:]]))
    whole = LENGTH * WIDTH if isinstance(case, InABox) else 4 * np.pi * RADIUS**2
    assert float(area.sum()) == pytest.approx(whole, rel=1e-13)  # round-off
    mass = (fields.rho * area * bounds.diff("bnds")).sum()
    # The midpoint rule, on fields that jump a little between cells.
    assert float(mass) == pytest.approx(read_table(folder / "diagnostics.csv")["mass"][0], rel=1e-5)
    if not isinstance(case, InABox):
        assert fields[fields.rho.grid_mapping].earth_radius == RADIUS
        assert fields.lat_bnds[[0, -1]].values.tolist() == [[-90, -89], [89, 90]]


def test_reported_viscosity_scales_with_the_area_of_a_node(start):
    case, _, folder = start
    nodes = (3 * GRID.cells) ** 2
    # By Euler's formula, a closed mesh of quadrilaterals has two more corners than faces.
    on_sphere = 4 * np.pi * RADIUS**2 / (6 * nodes + 2)
    area = LENGTH * WIDTH / nodes if isinstance(case, InABox) else on_sphere
    reported = json.loads((folder / "run.json").read_text())["biharmonic_viscosity"]
    assert reported == pytest.approx(0.1 * area**1.6, rel=1e-12)  # round-off


class Warmed(InABox):
    def perturbed(self, air, at):
        return air.warmed(20 * self.waves(at)[1])


@pytest.mark.parametrize("balance", [False, True])
def test_background_theta_is_that_before_the_perturbation(tmp_path, balance):
    case = Warmed()
    fields = recorded(Model(case, GRID, balance=balance), tmp_path).isel(time=0)
    at = points_of(fields)
    assert misfit(fields.theta_background, case.exact(at)["theta"]) < RESOLVED
    assert misfit(fields.theta - fields.theta_background, 20 * case.waves(at)[1]) < RESOLVED
