"""Studies that refine the grid against a finer run."""

import csv
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Box, Model, Points, Sphere, Trial
from equipoise._measure.comparison import along_columns
from equipoise._measure.orders import observed_order, unbiased_order
from equipoise.testcases.rising_bubble import RisingBubble
from support import equipoise, equipoise_here, mostly_long

SOUND = """
from dataclasses import replace
from equipoise import converge
from equipoise.studies.vertical import STUDY, errors

def both(trial):
    return {"exact": [*errors(trial).values()][0], "reference": 1e4 * trial.error("w")}

converge(replace(STUDY, measure=both, factors=[2, 4], reference_factor=8, variants={
    "stretched": {"stretching": 15.0}}))
"""
STEADY_WIND = """
from dataclasses import replace
from equipoise import converge
from equipoise.studies.horizontal import STUDY, errors

def both(trial):
    return {"exact": errors(trial)["error of u (m/s)"], "reference": trial.error("u")}

converge(replace(STUDY, measure=both, factors=[1, 2], reference_factor=4, variants={"": {}},
    settings=replace(STUDY.settings, end_time=8)))
"""
ON_A_FILE = """
from equipoise import Box, Points, Settings, Study, converge
from equipoise.testcases.rising_bubble import RisingBubble

class Slice(RisingBubble):
    def domain(self):
        return Box(length=1000, height=1500)

def measure(trial):
    return {"peak": float(trial.model.case.ground(Points(500.0, 0.0, 0.0))),
            "pressure": trial.error("pressure")}

converge(Study(case=Slice(amplitude=0), refined=["cells", "levels"], factors=[1, 2],
    settings=Settings(cells=6, levels=6, dt=0.001, end_time=0, output_interval=1),
    measure=measure))
"""


def carried_out(text, folder, *flags, command=equipoise_here, **options):
    """The values and the orders of each quantity, and the runs that were made."""
    (folder / "study.py").write_text(text)
    result = command("converge", folder / "study.py", "--output", folder / "out", *flags, **options)
    with (folder / "out" / "convergence.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    table = {
        name: np.array([[r["value"], r["order"] or "nan"] for r in rows if r["quantity"] == name])
        for name in {row["quantity"] for row in rows}
    }
    runs = [line for line in result.stdout.splitlines() if line.startswith("running")]
    return {name: values.astype(float).T for name, values in table.items()}, runs


def test_the_order_of_the_levels_is_that_against_the_exact_solution(tmp_path):
    table, runs = carried_out(SOUND, tmp_path)
    (errors, exact), (distances, found) = table["exact"], table["reference"]
    assert exact[1] == pytest.approx(np.log2(errors[0] / errors[1]))  # which needs no correction
    assert found[1] == pytest.approx(exact[1], abs=0.03)
    assert np.log2(distances[0] / distances[1]) > exact[1] + 0.25  # the bare slope is misled
    assert len(runs) == 3

    again, runs = carried_out(SOUND, tmp_path, "--resume")
    assert runs == [] and again["reference"][1, 1] == found[1]
    more, runs = carried_out(SOUND, tmp_path, "--resume", "--factors", "2,4,6")
    assert "running stretched: levels 20, dt 1" not in runs
    assert more["reference"][1, 1:] == pytest.approx(more["exact"][1, 1:], abs=0.03)


def test_the_order_of_the_cells_on_a_sphere_is_that_against_the_exact_solution(tmp_path):
    table, _ = carried_out(STEADY_WIND, tmp_path)
    assert table["reference"][1, 1] == pytest.approx(table["exact"][1, 1], abs=0.1)
    assert table["reference"][0] == pytest.approx(table["exact"][0], rel=0.15)


@pytest.mark.long
def test_two_ranks_find_what_one_does(tmp_path):
    one, _ = carried_out(STEADY_WIND, tmp_path)
    two, _ = carried_out(STEADY_WIND, tmp_path, "--overwrite", command=equipoise, ranks=2)
    assert two["reference"][0] == pytest.approx(one["reference"][0], rel=1e-6)


def test_all_runs_stand_on_one_terrain_and_an_edited_file_is_run_again(tmp_path):
    def write(height):
        x = np.linspace(0, 1000, 201)
        np.savetxt(tmp_path / "hill.txt", np.c_[x, height * np.exp(-(((x - 500) / 80) ** 2))])

    flags = "--terrain", tmp_path / "hill.txt", "--reference-factor", 4, "--resume"
    write(200)
    table, _ = carried_out(ON_A_FILE, tmp_path, *flags)
    coarse, fine = table["peak"][0]
    assert 100 < coarse == fine < 190
    assert carried_out(ON_A_FILE, tmp_path, *flags)[1] == []
    write(100)
    assert carried_out(ON_A_FILE, tmp_path, *flags)[0]["peak"][0] == pytest.approx(coarse / 2)


@pytest.mark.parametrize(
    ("factor", "message"),
    [(4, "must be below"), (4.01, "no multiple"), (4 + 1 / 38, "has 40 levels, like the finest")],
)
def test_a_reference_that_will_not_do_is_refused_before_any_run(tmp_path, factor, message):
    (tmp_path / "study.py").write_text(SOUND)
    flags = "--output", tmp_path / "out", "--reference-factor", factor
    result = equipoise_here("converge", tmp_path / "study.py", *flags, status=2)
    assert message in result.stderr and "running" not in result.stdout


@dataclass(frozen=True)
class Hilly(RisingBubble):
    """θ and the wind depend on the true place alone, and the levels are far from flat."""

    shape: str = "box"

    def domain(self):
        if self.shape == "sphere":
            return Sphere(radius=5000, height=1500, stretching=3)
        return Box(length=8000, width=6000 if self.shape == "box" else None, height=1500)

    def wave(self, at):
        if self.shape == "sphere":
            return np.cos(at.lat) * np.sin(at.lon + 1)
        across = np.cos(2 * np.pi * at.y / 6000) if self.shape == "box" else 1
        return np.sin(2 * np.pi * at.x / 8000 + 1) * across

    def ground(self, at):
        return 150 * (1 + self.wave(at))

    def perturbed(self, air, at):
        u, v = 5 * np.sin(at.z / 500), 0
        if self.shape == "sphere":  # across the poles
            u, v = u * np.sin(at.lat) * np.cos(at.lon), -u * np.sin(at.lon)
        return replace(air, theta=300 + self.wave(at) + 5 * np.sin(at.z / 500), u=u, v=v)

    def exact(self, name):
        air = self.background(Points(0.0, 0.0, 0.0))
        return lambda at: getattr(self.perturbed(air, at), name)


@pytest.mark.parametrize("shape", mostly_long(["slice", "box", "sphere"], short=["slice"]))
def test_over_terrain_a_far_finer_run_stands_for_the_exact_field(shape):
    case = Hilly(shape=shape)
    coarse, fine = (Model(case, cells=c, levels=n, dt=0.01) for c, n in ((3, 5), (11, 24)))
    trial = Trial(coarse, [], fine)
    for name in ("theta", "u"):
        assert trial.error(name) == pytest.approx(trial.error(name, case.exact(name)), rel=0.05)


@given(st.integers(0, 1000), st.integers(2, 9))
def test_columns_are_interpolated_exactly_up_to_cubics(seed, levels):
    random = np.random.default_rng(seed)
    known = np.cumsum(random.uniform(0.5, 2, (3, levels)), axis=1)
    z = random.uniform(0, known[:, -1:] + 1, (3, 7))
    curve = np.polynomial.Polynomial(random.normal(size=min(levels, 4)))
    assert along_columns(z, known, curve(known)) == pytest.approx(curve(z), rel=1e-8, abs=1e-8)


@given(
    st.floats(0.5, 6),
    st.floats(0, 1, allow_subnormal=False),
    st.sampled_from([(1, 2, 4), (1, 2, 3), (2, 3, 4), (1, 2, 16), (1, 4, 5)]),
)
def test_the_order_is_found_whatever_the_shape_of_the_errors(order, share, factors):
    """Each error is a vector: one part keeps its direction, and the rest is the detail it lacks."""
    sizes = tuple(1 / factor for factor in factors)
    errors = np.array(sizes) ** order
    detail = np.triu(np.tile(np.sqrt(-np.diff(errors**2, append=0)), (3, 1)))
    coarse, fine, reference = np.c_[share * errors, (1 - share) * detail]
    distances = np.linalg.norm([coarse - reference, fine - reference, coarse - fine], axis=1)
    assert unbiased_order(sizes, distances[:2], distances[2]) == pytest.approx(order, abs=1e-3)


def test_errors_that_grow_or_vanish_get_no_made_up_order():
    assert unbiased_order((1, 0.5, 0.25), (1.0, 2.0), 1.5) == -1
    assert unbiased_order((1, 0.5, 0.25), (1.0, 0.0), 1.5) is None
    assert observed_order((1, 1), (2.0, 1.0)) is None
