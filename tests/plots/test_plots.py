"""`equipoise plot`, on small folders whose fields and series are known formulas."""

import codecs
import json

import netCDF4
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from equipoise import UsageError
from equipoise._cli.plot import command
from equipoise._files.netcdf import VARIABLES, FieldsFile
from equipoise._files.table import Table
from equipoise.plots import _animation, _figures, _labels, _records, _runs, _shading, _style, _views
from support import equipoise, python

DAY = 86400
DOMAINS = {
    "sphere": {"kind": "sphere", "height": 8000.0},
    "box": {"kind": "box", "height": 8000.0, "length": 1000.0, "width": 1000.0},
    "slice": {"kind": "box", "height": 8000.0, "length": 1000.0, "width": None},
}
Z = np.array([1000.0, 3000.0, 5000.0, 7000.0])


def row(step, time):
    return {
        "step": step,
        "time": time,
        "mass": 8.0 + step,
        "rho_theta": 2400.0,
        "kinetic_horizontal": 5.0,
        "kinetic_vertical": 0.0,
        "potential": 30.0 - step,
        "internal": 65.0,
        "energy": 100.0 - step,
        "newton_iterations": 2,
        "potential_to_kinetic": 3.0,
        "internal_to_kinetic_vertical": -2.0,
        "internal_to_kinetic_horizontal": 7.0,
        "viscosity_energy": -0.75,
        "damping_energy": 0.0,
        "forcing_energy": 0.0,
        "energy_remainder": -0.25,
    }


def make_run(folder, domain="slice", times=(0, 10, 20), last=None, columns=None, **description):
    """Record n holds θ′ = n sin(2πx/L), and n (y + z/1000) elsewhere. `last` fills the last."""
    folder.mkdir(parents=True)
    description = {
        "format": 1,
        "case": "mine",
        "figures": "",
        "settings": {"dt": 10.0, "integrator": "exact", "end_time": 20.0},
        "parameters": {},
        "petsc_options": {},
        "domain": DOMAINS[domain],
        "ranks": 1,
        "status": "finished",
        **description,
    }
    (folder / "run.json").write_text(json.dumps(description, indent=2))
    rows = [row(*pair) | (columns or {}) for pair in enumerate(times)]
    updates = [
        {"step": step, "time": time, "iteration": n} | dict.fromkeys(_runs.UNKNOWNS, step / 10**n)
        for step, time in enumerate(times)
        for n in (1, 2)
        if step
    ]
    for name, content in {"diagnostics.csv": rows, "newton.csv": updates}.items():
        if content:
            table = Table(folder / name, list(content[0]))
            table.keep_until(-1)
            table.append(content)

    turn = np.arange(8) / 8
    if domain == "sphere":
        axes = {"z": Z, "lat": np.linspace(-90, 90, 7), "lon": 360 * turn}
    else:
        axes = {"z": Z, "y": 1000 * turn[: 1 if domain == "slice" else None], "x": 1000 * turn}
    z, y, _ = np.meshgrid(*axes.values(), indexing="ij")
    background, file = 300 + z / 100, FieldsFile(folder / "fields.nc")
    file.create("test", axes)
    file.write({"theta_background": background})
    for n, time in enumerate(times):
        fields = dict.fromkeys(VARIABLES, n * (y + z / 1000))
        fields["theta"] = background + n * np.sin(2 * np.pi * turn)
        fields["surface_pressure"] = 1e5 + 100 * n * y[0]
        if last is not None and time == times[-1]:
            fields = {name: np.resize(last, values.shape) for name, values in fields.items()}
        file.begin_record(time)
        file.write(fields | {"surface_pressure": fields["surface_pressure"][None]})
        file.end_record()
    return folder


def plot(*arguments):
    command([str(argument) for argument in arguments])


def pictures(folder):
    records = _records.Records(_runs.Run(folder))
    return _figures.script_of(records.run).pictures(records)


@pytest.fixture
def drawn(monkeypatch):
    """The figures by file name. They are built but not rendered, which is most of the cost."""
    figures, pending = {}, []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: pending.append(figure))
    monkeypatch.setattr(
        _style, "write_picture", lambda path, _: figures.update({path.stem: pending.pop()})
    )
    return figures


def curve(figure, title, number=0):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return axes.lines[number].get_ydata()


def test_plot_needs_no_firedrake_and_takes_names_literally(tmp_path):
    odd = r"_$\oops{$ é 波"  # this fails to parse as mathtext
    folder = make_run(tmp_path / "mes résultats $1", case=odd, columns={odd: 1.0})
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['firedrake', 'mpi4py', 'petsc4py', 'ufl']));"
        "from equipoise._cli.main import main; main()"
    )
    result = python("-c", script, "plot", folder)
    main = folder / "figures" / "theta_section.png"
    assert result.stdout.splitlines()[-1] == str(main)
    assert "Warning" not in result.stderr
    assert {path.stem for path in main.parent.iterdir()} == {
        *("energies", "power", "conservation", "budget", "newton", "other_diagnostics"),
        *("theta_section", "w_section", "u_section"),
    }
    assert np.asarray(Image.open(main).convert("L")).std() > 20


@pytest.mark.parametrize(
    ("domain", "figures", "main", "count"),
    [
        ("sphere", "baroclinic_wave", "surface_pressure", 4),
        ("sphere", "gravity_wave", "theta_section", 2),
        ("box", "rising_bubble", "theta_section", 2),
        ("sphere", "", "surface_pressure", 6),
        ("sphere", "rising_bubble", "surface_pressure", 6),
        ("box", "unheard_of", "theta_section", 5),
        ("slice", "baroclinic_wave", "theta_section", 3),
    ],
)
def test_a_case_gets_its_own_pictures_if_they_suit_its_domain(
    tmp_path, domain, figures, main, count
):
    names = list(pictures(make_run(tmp_path / "run", domain, figures=figures)))
    assert (names[0], len(names)) == (main, count)


@pytest.mark.parametrize(
    ("days", "shown"), [(10, [8, 10]), (12, [8, 10, 12]), (5, [4, 5]), (1, [0, 1]), (0, [0])]
)
def test_the_papers_times_are_shown_where_the_run_has_them(tmp_path, days, shown):
    times = DAY * np.arange(days + 1.0)
    folder = make_run(tmp_path / "run", "sphere", times, figures="baroclinic_wave")
    assert pictures(folder)["surface_pressure"].records == shown


def test_views_hold_the_fields_at_the_stated_place_and_in_the_stated_units(tmp_path):
    folder = make_run(tmp_path / "run", "sphere", figures="baroclinic_wave")
    planes = {name: picture.view.read(2) for name, picture in pictures(folder).items()}
    north = np.array([0, 30, 60, 90])
    assert planes["surface_pressure"][:, 0] == pytest.approx(1000 + 2 * north)
    assert planes["vorticity_map"][:, 0] == pytest.approx(2 * (north + 1.5))
    assert planes["pressure_section"] == pytest.approx(np.full((4, 8), 2 * (50 + 50) / 100))
    with _records.Records(_runs.Run(folder)) as records:
        theta = _views.section_view(records, _records.THETA_PERTURBATION, 0).read(2)
        mean = _views.zonal_mean_view(records, "theta").read(2)
    assert theta[1] == pytest.approx(2 * np.sin(np.pi * np.arange(8) / 4), abs=1e-12)
    assert mean[:, 3] == pytest.approx(300 + Z / 100)


def test_a_default_section_passes_through_the_perturbation(tmp_path):
    folder = make_run(tmp_path / "run", "box")
    assert pictures(folder)["theta_section"].view.title.endswith("y = 500 m")
    with netCDF4.Dataset(folder / "fields.nc", "a") as data:
        data["theta"][0, 1, 2, 3] += 1
    assert pictures(folder)["theta_section"].view.title.endswith("y = 250 m")


def test_a_default_wind_section_leaves_out_the_initial_mean_wind(tmp_path):
    folder = make_run(tmp_path / "run")
    with netCDF4.Dataset(folder / "fields.nc", "a") as data:
        data["u"][:] += 20
    assert pictures(folder)["u_section"].view.read(2)[:, 0] == pytest.approx(2 * Z / 1000)


def test_a_run_with_no_record_yet_gets_its_time_series(tmp_path, drawn, capsys):
    folder = make_run(tmp_path / "run")
    FieldsFile(folder / "fields.nc").keep(0)
    plot(folder, "--animate")
    output = capsys.readouterr()
    assert output.out.endswith("energies.png\n") and "has no fields" in output.err
    assert "theta_section" not in drawn


@pytest.mark.parametrize("values", [(-0.0015, 0.003), (-10, 0.1), (0, 0), (300, 300), (1, 1e90)])
@pytest.mark.parametrize("name", ["w", "theta"])
def test_colours_span_the_values_and_signed_ones_are_centred(name, values):
    levels = _shading.colour_levels([np.array(values)], _views.QUANTITIES[name])
    assert (np.diff(levels) > 0).all()
    assert levels[0] <= values[0] and levels[-1] >= values[1] * (1 - 1e-12)
    assert name != "w" or levels == pytest.approx(-levels[::-1])


def test_series_show_changes_errors_and_the_accumulated_budget(tmp_path, drawn):
    plot(make_run(tmp_path / "run"))
    assert curve(drawn["energies"], "potential") == pytest.approx([0, -1, -2])
    assert curve(drawn["conservation"], "mass") == pytest.approx([0, 1 / 8, 2 / 8])
    assert curve(drawn["conservation"], "total energy, magnitude") == pytest.approx([0, 0.01, 0.02])
    assert curve(drawn["power"], "potential and internal to vertical kinetic")[1:].tolist() == [
        1,
        1,
    ]
    total, *parts = (line.get_ydata() for line in drawn["budget"].axes[0].lines)
    assert total == pytest.approx([0, -1, -2])
    assert sum(parts) == pytest.approx(total)
    assert curve(drawn["newton"], "the worst column at t = 20 s") == pytest.approx([0.2, 0.02])


def test_a_close_up_leaves_out_the_start(tmp_path, drawn):
    folder = make_run(tmp_path / "run", "sphere", range(101), figures="gravity_wave")
    (folder / "fields.nc").unlink()
    plot(folder)
    assert curve(drawn["energies_late"], "potential") == pytest.approx(-np.arange(80, 101))
    assert "theta_section" not in drawn


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            [{}, {"settings": {"dt": 5.0, "integrator": "exact", "end_time": 40.0}}],
            ["dt = 10", "dt = 5"],
        ),
        ([{}, {"parameters": {"new": True}}], ["new unset", "new = true"]),
        ([{}, {"petsc_options": {"mass_ksp": "cg"}}], ["no -mass_ksp", "-mass_ksp cg"]),
        ([{}, {"case": "other", "ranks": 2}], ["mine", "other"]),
        ([{}, {}, {"ranks": 2}], ["ranks = 1 (0)", "ranks = 1 (1)", "ranks = 2"]),
        ([{}, {}], ["0", "1"]),
    ],
)
def test_runs_are_labelled_by_what_differs(tmp_path, changes, expected):
    runs = [_runs.Run(make_run(tmp_path / str(n), **change)) for n, change in enumerate(changes)]
    assert _labels.labels(runs) == expected


def test_a_comparison_overlays_the_runs_under_names_of_its_own(tmp_path, drawn, capsys):
    first, second = make_run(tmp_path / "_a$b$"), make_run(tmp_path / "c", times=(0, 10))
    plot(first, "--output", tmp_path / "out", second)
    assert capsys.readouterr().out.endswith(f"\n{tmp_path}/out/compare_conservation.png\n")
    assert len(drawn) == 5 and all(name.startswith("compare_") for name in drawn)
    figure = drawn["compare_energies"]
    assert [len(curve(figure, "potential", number)) for number in (0, 1)] == [3, 2]
    one, other = figure.axes[0].lines
    assert one.get_color() != other.get_color() and one.get_linestyle() != other.get_linestyle()
    key = figure.legends[0].get_texts()
    assert [(t.get_text(), t.get_parse_math()) for t in key] == [("_a$b$", False), ("c", False)]


def test_an_animation_has_a_frame_for_each_record_and_one_colour_scale(tmp_path):
    folder, film = make_run(tmp_path / "run"), tmp_path / "film.gif"
    with _records.Records(_runs.Run(folder)) as records:
        _animation.animate(records, pictures(folder)["theta_section"], film)
    with Image.open(film) as image:
        assert image.n_frames == 3
        greys = []
        for frame in range(3):
            image.seek(frame)
            greys.append(np.asarray(image.convert("L")).mean())
    # The frames differ by a factor alone, so scales of their own would make the last two alike.
    assert greys[0] > greys[1] + 5 > greys[2] + 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"times": (0,), "domain": "sphere", "figures": "gravity_wave", "status": "running"},
        {
            "last": [1e308, np.nan, -np.inf, 1e90, 1],
            "columns": {"energy": 1e308},
            "status": "failed",
        },
        {"last": [np.nan], "domain": "box", "figures": "rising_bubble", "status": "failed"},
    ],
)
def test_a_run_that_has_just_begun_or_has_blown_up_is_drawn(tmp_path, options):
    folder = make_run(tmp_path / "run", **options)
    plot(folder, "--animate")
    with Image.open(folder / "figures" / "theta_section.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10
    with Image.open(folder / "figures" / "theta_section.gif") as film:
        assert film.n_frames == len(_runs.Run(folder).diagnostics["time"])


@pytest.mark.parametrize("cut", [2, 30])
def test_a_half_written_row_is_left_out(tmp_path, cut):
    path = make_run(tmp_path / "run", status="running") / "diagnostics.csv"
    path.write_bytes(path.read_bytes()[:-cut])
    assert _runs.Run(path.parent).diagnostics["energy_remainder"].tolist() == [-0.25, -0.25]


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
def test_files_saved_on_windows_read_the_same(tmp_path, mark, encoding):
    folder = make_run(tmp_path / "run")
    for path in (folder / "run.json", folder / "diagnostics.csv"):
        path.write_bytes(mark + path.read_text().strip().replace("\n", "\r\n").encode(encoding))
    table = _runs.Run(folder).diagnostics
    assert {name: values[2] for name, values in table.items()} == row(2, 20)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda b: b[:40], "run.json is damaged at line"),
        ("run.json", lambda b: b"[]", "does not describe a run"),
        ("run.json", lambda b: b.replace(b'"format": 1', b'"format": 99'), "Upgrade"),
        ("run.json", lambda b: b.replace(b'"domain"', b'"place"'), "'domain' is missing"),
        ("diagnostics.csv", lambda b: b.replace(b",", b";"), "with commas between"),
        ("diagnostics.csv", lambda b: b.replace(b"9.0", b"9,0", 1), "line 3: there are 18 values"),
        ("diagnostics.csv", lambda b: b.replace(b"9.0", b"n/a", 1), "line 3: mass is 'n/a'"),
        ("diagnostics.csv", lambda b: b.replace(b"2,20,", b"2,5,"), "line 4: the time is out"),
        ("diagnostics.csv", lambda b: b.partition(b"\n")[0], "has no rows"),
        ("diagnostics.csv", lambda b: b"\x89PNG\0\1", "not UTF-8 text"),
        ("fields.nc", lambda b: b"no NetCDF", "cannot be opened"),
        ("fields.nc", lambda b: b[: len(b) // 2], "cut short"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(tmp_path, name, damage, message):
    path = make_run(tmp_path / "run") / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(UsageError, match=message):
        plot(path.parent)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["."], "has no run.json. Did you mean run?"),
        (["run/fields.nc"], "is a file"),
        (["run", "./run"], "given twice"),
        (["run", "--animated"], "Did you mean '--animate'"),
        (["run", "other", "--animate"], "takes one run"),
        (["run", "--output", "run/run.json"], "run.json is not a folder"),
    ],
)
def test_mistaken_arguments_are_explained(tmp_path, monkeypatch, arguments, message):
    make_run(tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match=message):
        plot(*arguments)


def test_a_missing_folder_gets_one_line_and_status_2(tmp_path):
    result = equipoise("plot", tmp_path / "nowhere", status=2)
    assert result.stderr == f"equipoise: error: there is no folder {tmp_path}/nowhere.\n"
