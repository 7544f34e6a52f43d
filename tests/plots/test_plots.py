"""`equipoise plot`, on small folders whose fields and series are known formulas."""

import codecs

import netCDF4
import numpy as np
import pytest
from folders import DAY, Z, curve, make_run, pictures, plot, row, write_fields
from PIL import Image

from equipoise import UsageError
from equipoise.plots import _animation, _labels, _records, _runs, _views
from support import equipoise, python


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
        ("slice", "density_current", "theta_section", 3),
        ("slice", "mountain_waves", "w_section", 2),
        ("sphere", "mountain_at_rest", "wind_section", 1),
        ("sphere", "mountain_rossby_wave", "surface_pressure", 2),
        ("sphere", "tracer_deformation", "tracer_q1_map", 8),
        ("slice", "moist_bubble", "theta_e_section", 1),
        ("slice", "squall_line", "cloud_section", 3),
        ("box", "supercell", "storm_map", 2),
        ("sphere", "supercell", "storm_map", 2),
        ("slice", "supercell", "theta_section", 3),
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
    latitude = np.linspace(-90, 90, 7)
    assert planes["surface_pressure"][:, 0] == pytest.approx(1000 + 2 * latitude)
    assert planes["vorticity_map"][:, 0] == pytest.approx(2 * (latitude + 1.5))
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
    write_fields(folder, None, [], (4, 1, 8))
    plot(folder, "--animate")
    output = capsys.readouterr()
    assert output.out.endswith("energies.png\n") and "has no fields" in output.err
    assert "theta_section" not in drawn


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
        (
            "run.json",
            lambda b: b.replace(b'"ranks": 1', b'"tracers": [{"name": "../a"}]'),
            "a name",
        ),
        ("run.json", lambda b: b.replace(b'"ranks": 1', b'"tracers": ["a"]'), "a name"),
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
        (["run", "--format", "pfd"], "Did you mean 'pdf'"),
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
