"""Spare a run the work that MPI, Firedrake and PyOP2 do at its start for other kinds of program."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module, util
from types import ModuleType
from typing import Any

_LAUNCHERS = ("OMPI_COMM_WORLD_", "PMIX_", "PMI_", "SLURM_STEP", "ALPS_", "PALS_", "FLUX_")
_NO_NETWORK = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
# Firedrake's modules that we never use, and the names that it asks them for.
_EXTRAS = {"pyplot": (), "randomfunctiongen": (), "output": ("VTKFile",)}


@contextmanager
def without_networks() -> Iterator[None]:
    """While MPI starts. Open MPI would search for them for a second, even for a single rank."""
    is_alone = not any(name.startswith(_LAUNCHERS) for name in os.environ)
    added = {k: v for k, v in _NO_NETWORK.items() if is_alone and k not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


@contextmanager
def extras_deferred() -> Iterator[None]:
    """While Firedrake is imported. It loads Matplotlib and VTK once a script asks for any extra."""
    for name in ("f2py", "testing"):  # of which SciPy takes only the names
        _load_lazily("numpy", name)
    for name, wanted in _EXTRAS.items():
        stand_in = sys.modules[f"firedrake.{name}"] = ModuleType(f"firedrake.{name}")
        vars(stand_in).update(dict.fromkeys(wanted), __all__=[])
    try:
        yield
    finally:
        for name in _EXTRAS:
            del sys.modules[f"firedrake.{name}"]
    names = vars(sys.modules["firedrake"])
    for name in (*_EXTRAS, "plot", "VTKFile"):
        names.pop(name, None)
    names["__getattr__"] = _load_extras


def _load_lazily(package: str, name: str) -> None:
    if (
        (path := f"{package}.{name}") not in sys.modules
        and (spec := util.find_spec(path))
        and spec.loader
    ):
        spec.loader = util.LazyLoader(spec.loader)
        sys.modules[path] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)


def _load_extras(wanted: str) -> Any:
    firedrake = sys.modules["firedrake"]
    if wanted.startswith("_") and wanted != "__all__":
        raise AttributeError(f"module 'firedrake' has no attribute {wanted!r}")
    del firedrake.__getattr__
    for name, asked in _EXTRAS.items():
        module = import_module(f"firedrake.{name}")
        vars(firedrake).update({key: getattr(module, key) for key in asked or module.__all__})
    return getattr(firedrake, wanted)


@cache
def identify_compiler_once() -> None:
    """PyOP2 runs it twice for each kernel, even one that is in the cache, to ask what it is."""
    from mpi4py import MPI
    from pyop2 import compilation

    identify = cache(lambda path, sniff=compilation.sniff_compiler: sniff(path, MPI.COMM_SELF))

    def sniff_compiler(exe: str, comm: MPI.Comm = MPI.COMM_WORLD) -> Any:
        return comm.bcast(None if comm.rank else identify(exe))

    compilation.sniff_compiler = sniff_compiler
