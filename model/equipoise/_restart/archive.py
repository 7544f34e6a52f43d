"""NumPy archives whose large arrays are shared out among the ranks, along their first axis."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI
from numpy.lib import format as npy

from equipoise._files.locks import write_at
from equipoise._restart.ranks import on_root, write_together

_CRC_POLYNOMIAL, _CRC_ONE = 0xEDB88320, 1 << 31  # the highest power is in the lowest bit


def write_archive(
    path: Path,
    comm: MPI.Comm,
    small: Mapping[str, Any],
    shares: Mapping[str, np.ndarray],
    index: np.ndarray,
) -> None:
    """`small` is rank 0's, and `index` gives the place of each item of this rank's `shares`."""
    total = comm.allreduce(len(index))
    members = {}
    for name, share in shares.items():
        header, item = _header((total, *share.shape[1:])), share[0].nbytes
        # A checksum is linear, so each run of items can give its part on its own.
        crc = _followed(zlib.crc32(header), total * item) if comm.rank == 0 else 0
        for first, items in _runs(index):
            crc ^= _followed(
                zlib.crc32(share[items].tobytes()), (total - first - len(items)) * item
            )
        members[name] = header, total * item, comm.allreduce(crc, MPI.BXOR)
    starts = comm.bcast(on_root(comm, _write_frame, path, small, members))

    def write_own() -> None:
        with path.open("r+b") as file:
            for name, share in shares.items():
                for first, items in _runs(index):
                    write_at(file, starts[name] + first * share[0].nbytes, share[items].tobytes())

    write_together(comm, path, write_own)


def read_share(path: Path, name: str, index: np.ndarray) -> np.ndarray:
    """These items of a member."""
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
        shape, dtype = _read_header(member)
        start, share = member.tell(), np.empty((len(index), *shape[1:]), dtype)
        for first, items in _runs(index):
            member.seek(start + first * share[0].nbytes)
            content = member.read(len(items) * share[0].nbytes)
            share[items] = np.frombuffer(content, dtype).reshape(len(items), *shape[1:])
    return share


def shape_of(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    """Raises `ValueError` unless `read_share` would give all its values, in double precision."""
    with archive.open(f"{name}.npy") as member:
        shape, dtype = _read_header(member)
        size = archive.getinfo(member.name).file_size - member.tell()
    if (dtype.kind, dtype.itemsize, size) != ("f", 8, 8 * math.prod(shape)):
        raise ValueError(f"{name} is not a whole array of doubles")
    return shape


def _read_header(member: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(member)
    if is_fortran:
        raise ValueError("an array is in Fortran's order")
    return shape, dtype


def _runs(index: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Items that follow each other in the file, and the place of the first."""
    order = index.argsort()
    for items in np.split(order, np.flatnonzero(np.diff(index[order]) > 1) + 1):
        yield int(index[items[0]]), items


def _header(shape: tuple[int, ...]) -> bytes:
    text, dtype = io.BytesIO(), npy.dtype_to_descr(np.dtype(float))
    npy.write_array_header_1_0(text, {"descr": dtype, "fortran_order": False, "shape": shape})
    return text.getvalue()


def _write_frame(
    path: Path, small: Mapping[str, Any], members: Mapping[str, tuple[bytes, int, int]]
) -> dict[str, int]:
    """All but the shared values. Returns where each member's are to start."""
    starts = {}
    with path.open("wb") as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.asarray(value))
        for name, (header, size, crc) in members.items():
            info = zipfile.ZipInfo(f"{name}.npy")
            info.header_offset, info.CRC = file.tell(), crc
            info.file_size = info.compress_size = len(header) + size
            file.write(info.FileHeader(zip64=True) + header)
            starts[name] = file.tell()
            archive.filelist.append(info)
            archive.start_dir = file.seek(size, io.SEEK_CUR)
    return starts


def _followed(crc: int, length: int) -> int:
    """What a CRC-32 adds to that of a whole which has `length` more bytes after it."""
    power = _CRC_ONE >> 8
    while length:
        if length & 1:
            crc = _product(crc, power)
        power, length = _product(power, power), length >> 1
    return crc


def _product(a: int, b: int) -> int:
    product = 0
    for bit in range(31, -1, -1):
        product ^= b * (a >> bit & 1)
        b = b >> 1 ^ _CRC_POLYNOMIAL * (b & 1)
    return product
