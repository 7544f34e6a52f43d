"""Take room on the disk before it is needed."""

import errno
import os
from pathlib import Path
from typing import BinaryIO

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BLOCK = 2**20


def reserve(path: Path, length: int) -> None:
    """Lengthen a file now, so that a full disk shows before anything is half written."""
    path.touch()
    with path.open("r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        try:
            if length > end and not _allocate(file, end, length - end):
                while file.tell() < length:
                    file.write(bytes(min(_BLOCK, length - file.tell())))
        except OSError:
            file.truncate(end)
            raise


def _allocate(file: BinaryIO, start: int, size: int) -> bool:
    """Returns whether the system can. Each has its own error for a disk that cannot."""
    if not hasattr(os, "posix_fallocate"):
        return False
    try:
        os.posix_fallocate(file.fileno(), start, size)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        return False
    return True
