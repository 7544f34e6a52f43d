"""What the machine, a container or a scheduler, and `ulimit` allow this process."""

import math
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def memory_limit() -> int:
    """The machine's memory in bytes, or the least limit of the control groups that hold us."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        with suppress(OSError, ValueError):  # a group with no limit has no file, or says "max"
            limits.append(int(path.read_bytes()))
    return min(limits)


def soft_limit(kind: int) -> float:
    """One of `resource`'s, in bytes."""
    limit = resource.getrlimit(kind)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _limit_files() -> Iterator[Path]:
    """Of our own group and of all above it: Slurm and systemd limit a parent."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines("mountinfo"):
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) not in groups:
            continue
        # A container sees only the part of the tree from `root` down.
        root, folder = (_unescape(word) for word in mount.split()[3:5])
        is_inside = groups[kind].is_relative_to(root)
        own = groups[kind].relative_to(root) if is_inside else PurePosixPath()
        yield from (Path(folder, group, _LIMIT_FILES[kind]) for group in (own, *own.parents))


def _lines(name: str) -> list[str]:
    try:
        return (_PROCESS / name).read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []


def _unescape(word: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), word)
