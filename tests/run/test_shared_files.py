"""Files that the ranks write together, read back by the libraries."""

import errno
import os
import zlib

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from equipoise import UsageError, run
from equipoise._files import netcdf
from equipoise._files.classic import Layout
from equipoise._files.space import reserve
from equipoise._restart.archive import _followed, read_share, write_archive
from stored_runs import contents
from support import small_model


@given(first=st.binary(max_size=50), second=st.binary(max_size=3000))
def test_checksums_of_parts_add_up_to_that_of_the_whole(first, second):
    assert _followed(zlib.crc32(first), len(second)) ^ zlib.crc32(second) == zlib.crc32(
        first + second
    )


@given(index=st.permutations(range(7)), wanted=st.lists(st.integers(0, 6), min_size=1, unique=True))
def test_numpy_reads_an_archive_and_we_read_any_share_of_it(tmp_path_factory, index, wanted):
    path, whole = tmp_path_factory.getbasetemp() / "shares.npz", np.arange(42.0).reshape(7, 2, 3)
    shares = {"a": whole[index], "b": -whole[index, 0]}
    write_archive(path, MPI.COMM_SELF, {"note": "θ"}, shares, np.array(index))
    with np.load(path) as archive:  # which checks the checksums
        assert np.array_equal(archive["a"], whole)
        assert np.array_equal(archive["b"], -whole[:, 0])
        assert archive["note"] == "θ"
    assert np.array_equal(read_share(path, "a", np.array(wanted)), whole[wanted])


def run_until(folder, end_time):
    model = small_model("box", levels=5, dt=0.1, output_interval=0.2, end_time=end_time)
    run(model, folder, resume=True, quiet=True)
    return contents(folder)


def test_fields_too_large_for_the_offset_format_take_the_data_format(tmp_path, monkeypatch):
    expected = run_until(tmp_path / "small", 0.6)
    monkeypatch.setattr(netcdf, "LARGEST_VARIABLE", 100)
    run_until(tmp_path / "large", 0.3)
    actual = run_until(tmp_path / "large", 0.6)
    with netCDF4.Dataset(tmp_path / "large" / "fields.nc") as data:
        assert data.file_format == "NETCDF3_64BIT_DATA"
    assert all(np.array_equal(actual[name], expected[name]) for name in ("time", "theta", "w"))


def test_a_record_beyond_four_gibibytes_has_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "reserve", lambda path, length: None)  # so the file stays sparse
    file = netcdf.FieldsFile(tmp_path / "fields.nc")
    file.create("large", {"z": np.arange(30.0), "y": np.arange(4000.0), "x": np.arange(8000.0)})
    file.begin_record(7.0)
    file.write({"theta": np.arange(30.0)[:, None]}, first=4000 * 8000 - 1)
    file.end_record()
    assert Layout(file.path).record_size > 8 * 2**32
    with netCDF4.Dataset(file.path) as data:
        assert data["theta"][0, :, -1, -1].tolist() == list(range(30))


def test_a_file_that_the_user_has_annotated_goes_on(tmp_path):
    expected = run_until(tmp_path / "plain", 0.6)
    run_until(tmp_path / "noted", 0.3)
    with netCDF4.Dataset(tmp_path / "noted" / "fields.nc", "a") as data:
        data.comment, data["u"].limits = "θ" * 999, np.array([1, 2, 3], "i2")
        data.createVariable("flag", "i2", ("time", "z"))[:] = 1
    assert np.array_equal(run_until(tmp_path / "noted", 0.6)["theta"], expected["theta"])
    with netCDF4.Dataset(tmp_path / "noted" / "fields.nc") as data:
        assert data["flag"][:, -1].tolist() == [1, 1, None, None]


def test_a_file_in_another_format_is_refused_and_kept(tmp_path):
    run_until(tmp_path, 0.2)
    with netCDF4.Dataset(path := tmp_path / "fields.nc", "w", format="NETCDF4") as data:
        data.createVariable("time", "f8", (data.createDimension("time", None).name,))[:] = [0, 0.2]
    before = path.read_bytes()
    with pytest.raises(UsageError, match="converted"):
        run_until(tmp_path, 0.4)
    assert path.read_bytes() == before


@pytest.mark.parametrize("error", [None, "EOPNOTSUPP", "ENOSYS", "EINVAL", "EBADF", "ENOSPC"])
def test_room_is_taken_without_fallocate_unless_the_disk_is_full(tmp_path, monkeypatch, error):
    def fail(*_):
        raise OSError(getattr(errno, error), error)

    monkeypatch.setattr(os, "posix_fallocate", fail)
    if error is None:
        monkeypatch.delattr(os, "posix_fallocate")
    (path := tmp_path / "file").write_bytes(b"kept")
    if error == "ENOSPC":
        with pytest.raises(OSError, match=error):
            reserve(path, 2**21)
    else:
        reserve(path, 2**21)
    assert path.read_bytes() == b"kept".ljust(4 if error == "ENOSPC" else 2**21, b"\0")
