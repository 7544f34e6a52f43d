"""Write part of a file that other machines are writing too.

A client of NFS writes back whole pages, and so may undo its neighbours' bytes. Taking a lock makes
it read those pages afresh, and letting go makes it write them out.
"""

import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

_PAGE = 2**16  # the largest in common use
_BEYOND_THE_END = 2**62


def write_at(file: BinaryIO, start: int, content: bytes) -> None:
    """Under a lock on the pages that it touches, if the file system has locks."""
    if not content:  # a lock of no length would reach to the end of the file
        return
    first, last = start // _PAGE, (start + len(content) - 1) // _PAGE
    pages = (last + 1 - first) * _PAGE, first * _PAGE
    with ExitStack() as stack:
        with suppress(OSError):  # the ranks then take turns
            fcntl.lockf(file, fcntl.LOCK_EX, *pages)
            stack.callback(fcntl.lockf, file, fcntl.LOCK_UN, *pages)
        rest = memoryview(content)
        while rest:
            written = os.pwrite(file.fileno(), rest, start)
            rest, start = rest[written:], start + written


def has_locks(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, _BEYOND_THE_END)
    except OSError:
        return False
    return True
