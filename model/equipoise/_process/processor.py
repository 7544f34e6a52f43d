"""Keep compiled code apart for each kind of processor.

PyOP2 compiles for the processor that it runs on, but leaves that out of its cache's keys. A cache
on a shared disk would then hand an older node instructions that it does not have.
"""

import hashlib
import platform
from pathlib import Path

import numpy as np

_CPU_INFO = Path("/proc/cpuinfo")
# What the compiler's choice of instructions depends on, on x86, ARM and POWER.
_KEYS = {"vendor_id", "cpu family", "model", "flags", "CPU part", "Features", "cpu"}


def processor_name() -> str:
    """Such as x86_64-3fa9c1d20b7e."""
    try:
        lines = _CPU_INFO.read_text("utf-8", "replace").splitlines()
    except OSError:
        lines = []
    facts = sorted({line for line in lines if line.partition(":")[0].strip() in _KEYS})
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found")
    digest = hashlib.sha256(repr((facts, extensions)).encode()).hexdigest()
    return f"{platform.machine()}-{digest[:12]}"


def separate_cache_by_processor() -> None:
    from firedrake import parameters
    from pyop2.configuration import configuration

    folder = Path(configuration["cache_dir"])
    if folder.name != (name := processor_name()):
        # Not set in PyOP2 itself, to which Firedrake hands these again for its first mesh.
        parameters["pyop2_options"]["cache_dir"] = str(folder / name)
