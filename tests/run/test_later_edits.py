"""What a script adds or edits before it resumes takes effect, or gets a warning."""

import numpy as np
import pytest

from equipoise import Model, RunError, run
from equipoise._files.table import Table
from experiments import Channel
from stored_runs import bytes_in, contents
from support import equipoise_here

SCRIPT = """
from dataclasses import dataclass, replace
from equipoise import main
from experiments import Channel

@dataclass(frozen=True)
class Windy(Channel):
    wind: float = {wind}
    presets = {{"quick": replace(Channel.presets["quick"], dt={dt})}}

main(Windy())
"""


def warnings_of(folder, *flags, wind=1.0, dt=1.0):
    (script := folder / "windy.py").write_text(SCRIPT.format(wind=wind, dt=dt))
    return equipoise_here("run", script, "--quiet", "--end-time", 1, *flags).stderr


def test_an_edited_default_gets_a_warning_and_an_earlier_flag_none(tmp_path):
    here = ["--output", tmp_path / "run", "--resume"]
    assert not warnings_of(tmp_path, *here, "--set", "wind=2", "--dt", 0.5)
    assert not warnings_of(tmp_path, *here)
    for flags in (here, here, ["--start-from", tmp_path / "run", "--output", tmp_path / "new"]):
        warnings = warnings_of(tmp_path, *flags, wind=3.0, dt=0.25)
        assert "wind = 2.0, where the script now has 3.0" in warnings
        assert "dt = 0.5, where the script now has 0.25" in warnings
    assert not warnings_of(tmp_path, *here, wind=2.0, dt=0.5)
    assert not warnings_of(tmp_path, *here, "--set", "wind=2", wind=3.0)


def with_clock(end_time, name="clock"):
    model = Model(Channel(), end_time=end_time)
    model.add_diagnostic(name, lambda model: 10 * model.time)
    return model


def test_a_diagnostic_that_is_added_gets_its_column(tmp_path):
    run(Model(Channel(), end_time=2), tmp_path, quiet=True)
    before = (tmp_path / "diagnostics.csv").read_text().splitlines()
    for end in (3, 4):
        run(with_clock(end), tmp_path, resume=True, quiet=True)
    after = (tmp_path / "diagnostics.csv").read_text().splitlines()
    assert [line.rpartition(",")[0] for line in after[:4]] == before
    clock = contents(tmp_path)["diagnostics.csv clock"]
    assert np.array_equal(clock, [np.nan] * 3 + [30, 40], equal_nan=True)
    equipoise_here("plot", tmp_path)


def test_a_full_disk_meanwhile_loses_no_row(tmp_path, monkeypatch):
    def full(path):
        if path.name.startswith("diagnostics"):
            raise OSError("No space left on device")

    run(Model(Channel(), end_time=2), tmp_path, quiet=True)
    before, path = bytes_in(tmp_path), tmp_path / "diagnostics.csv"
    monkeypatch.setattr("equipoise._files.folder.sync", full)
    with pytest.raises(RunError, match="No space"):
        run(with_clock(3), tmp_path, resume=True, quiet=True)
    assert path.read_bytes() == before[path]


def test_a_table_from_a_spreadsheet_gains_a_column_whose_name_stays_text(tmp_path):
    (path := tmp_path / "table.csv").write_bytes(b"\xef\xbb\xbfstep,a\r\n0,1\r\n\r\n1,2")
    table = Table(path, ["step", "a", "=b,c"])
    table.keep_until(1)
    table.add_columns(["=b,c"])
    assert path.read_text("utf-8-sig").split() == ['step,a,"\'=b,c"', "0,1,nan", "1,2,nan"]
