"""One thread for each rank, unless the user has asked for more.

NumPy's linear algebra starts a thread for each core when it loads, and so does that of every other
rank on the machine. This module must therefore not import NumPy.
"""

import os
import sys

# Each library's own variables, by threadpoolctl's name for it.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}
_MOST_THREADS = 64  # that the usual builds of OpenBLAS start
_must_adjust = False


def ask_for_one_thread() -> None:
    """This reaches the libraries that have not been loaded yet."""
    global _must_adjust
    if not os.environ.get("OMP_NUM_THREADS"):
        os.environ["OMP_NUM_THREADS"] = "1"
        _must_adjust = "numpy" in sys.modules or any(map(_chosen, _OWN_VARIABLES))


def adjust_threads() -> None:
    """Of libraries that were loaded before we could ask, or that heed our asking over a user's."""
    global _must_adjust
    if not _must_adjust or os.environ.get("OMP_NUM_THREADS") != "1":
        return
    import psutil
    from threadpoolctl import ThreadpoolController

    _must_adjust, cores = False, psutil.cpu_count(logical=False) or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    libraries = ThreadpoolController().lib_controllers
    for library in libraries:
        # One with fewer threads than it would have started has been limited by the script.
        if library.num_threads >= min(allowed, cores, _MOST_THREADS):
            library.set_num_threads(1)
    for library in libraries:  # afterwards, since one that is built on OpenMP shares its count
        if count := _chosen(library.internal_api):
            library.set_num_threads(count)


def _chosen(library: str) -> int:
    values = (os.environ.get(name, "") for name in _OWN_VARIABLES.get(library, ()))
    return next((int(value) for value in values if value.isdecimal()), 0)
