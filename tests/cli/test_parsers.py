"""Times, flags, presets and options files."""

import codecs
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import UsageError
from equipoise._cli.flags import with_parameters
from equipoise._experiment.times import is_multiple, parse_time, steps_to, time_at
from equipoise._model.presets import override
from equipoise._process.petsc_arguments import expand_files, split_arguments
from equipoise.testcases.baroclinic_wave import BaroclinicWave

UNITS = {"": 1, "s": 1, "min": 60, "h": 3600, "d": 86400}


@given(st.floats(1e-12, 1e12), st.sampled_from(list(UNITS)))
def test_a_time_is_its_number_times_its_unit(number, unit):
    assert parse_time(f"{number!r}{unit}") == number * UNITS[unit]


@given(st.text(max_size=12) | st.text("0123456789./-+e sdhmin", max_size=8))
def test_any_text_is_a_time_or_a_usage_error(text):
    try:
        assert isinstance(parse_time(text), float)
    except UsageError as error:
        assert "time" in str(error) or "unit" in str(error)


@given(st.fractions(Fraction(1, 1000), 1000, max_denominator=1000), st.integers(0, 10**7))
def test_whole_steps_fall_exactly_on_their_times(dt, steps):
    time = float(dt * steps)
    assert time_at(steps, float(dt)) == time
    assert is_multiple(time, float(dt))
    assert steps_to(time, float(dt)) == steps
    assert steps_to(time + float(dt) / 3, float(dt)) == steps + 1


@given(st.integers(1, 200), st.integers(1, 5))
def test_step_scales_with_the_grid_and_divides_the_output_interval(cells, degree):
    def dt(**changes):
        return override(BaroclinicWave.presets, "quick", {"cells": cells} | changes).dt

    assert dt() == pytest.approx(480 * 6 / cells, rel=0.04)
    assert dt() <= 480 * 6 / cells * (1 + 1e-12)
    assert is_multiple(86400, dt(degree=degree))
    assert dt(output_interval=1234.5) == dt()


OURS = st.sampled_from(
    [["--cells", "4"], ["--resume"], ["--set", "a=-1"], ["--viscosity", "-1e-3"]]
)
THEIRS = st.sampled_from([["-log_view"], ["-mass_ksp_type", "cg"], ["-shift", "-1e-3"]])


@given(st.lists(OURS | THEIRS))
def test_our_flags_and_petscs_separate_in_any_order(groups):
    ours, theirs = split_arguments([word for group in groups for word in group])
    assert ours == [word for group in groups if group[0].startswith("--") for word in group]
    assert theirs == [group for group in groups if not group[0].startswith("--")]


@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_a_parameter_keeps_its_value(value):
    assert with_parameters(BaroclinicWave(), [f"amplitude={value!r}"]).amplitude == value


CLEAN = '-mass_ksp_type cg  # Krylov, für alle\n\n-vertical_snes_monitor\n-log_view ":a b\\c.txt"\n'


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").rstrip().encode("cp1252"),
    ],
)
def test_options_file_saved_on_windows(tmp_path, content):
    (tmp_path / "options").write_bytes(content)
    assert expand_files([["-options_file", str(tmp_path / "options")], ["-last"]]) == [
        ["-mass_ksp_type", "cg"],
        ["-vertical_snes_monitor"],
        ["-log_view", ":a b\\c.txt"],
        ["-last"],
    ]


@pytest.mark.parametrize("line", ["–mass_ksp_type cg", '-a "open', "-a b c", "-options_file {}"])
def test_bad_options_file_is_refused(tmp_path, line):
    path = tmp_path / "options"
    path.write_text(f"-fine\n{line.format(path)}\n", "utf-8")
    with pytest.raises(UsageError, match=r"line 2|itself"):
        expand_files([["-options_file", str(path)]])
