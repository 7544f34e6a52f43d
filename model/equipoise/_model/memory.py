"""Refuse a grid that cannot fit, before anything is allocated."""

import math
import resource
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import psutil

from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.case import Case
from equipoise._experiment.case_checks import tracers_of
from equipoise._experiment.domains import Domain, Sphere
from equipoise._experiment.settings import Settings
from equipoise._experiment.water import WATER
from equipoise._geometry.charts import chart_of
from equipoise._geometry.levels import LANES
from equipoise._process.limits import memory_limit, soft_limit

# Fitted to the peaks that `equipoise bench` reports.
_BYTES_PER_RANK = 300_000_000
_BYTES_PER_NODE = {
    "hevi": 830,
    "split": 930,
    "semi-implicit": 930,
    "implicit": 2480,
}  # for each Gauss point and level
_BYTES_PER_COLUMN = 6000  # mostly the factor of the mass matrix, while it is being made
_BYTES_PER_TRACER = 120  # at each node, like the next four
_BYTES_FOR_GROUND = 230
_BYTES_FOR_MIXING = 140
_BYTES_FOR_EDDIES = 300
_BYTES_FOR_ASSEMBLY = 1300  # by Firedrake, with --kernels ufl
_BYTES_PER_LEVEL_PAIR = {"implicit": 28}  # its vertical modes
# The column kernels keep so many vectors of LANES doubles on the stack, for each level.
_STACKED_VECTORS = {"hevi": 32, "split": 11, "semi-implicit": 11, "implicit": 18}
_STACK_IN_USE = 64 * 1024  # by Python and PETSc, around a kernel
_PROCESS_LIMITS = {"-v": (resource.RLIMIT_AS, "vms"), "-d": (resource.RLIMIT_DATA, "data")}


def burdens_of(case: Case) -> dict[str, Any]:
    """What a case adds to dry air over flat ground, as keywords of `check_memory`."""
    water, ground, domain = 0, False, case.domain()
    along, across, upward = np.random.default_rng(0).random((3, 1000, 1, 1, 1))
    if isinstance(domain, Sphere):
        x, y = 2 * np.pi * along, np.pi * (across - 0.5)
    else:
        x, y = domain.length * along, (domain.width or domain.length) * across
    # From some scattered points. Any fault in the formulas is reported later, from the whole grid.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        with suppress(Exception):
            ground = bool(np.any(case.ground(Points(x.flatten(), y.flatten(), np.zeros(x.size)))))
        with suppress(Exception):
            air = case.background(at := Points(x, y, domain.height * upward))
            if air.vapour is not None or case.perturbed(air, at).vapour is not None:
                water = len(WATER)
    return {"tracers": len(tracers_of(case)) + water, "ground": ground}


def check_memory(
    domain: Domain,
    settings: Settings,
    ranks: int,
    local_ranks: int,
    *,
    vtk: bool = False,
    tracers: int = 0,
    ground: bool = False,
    beside: Sequence[Settings] = (),
) -> None:
    """`local_ranks` of the `ranks` share this machine. Water counts as three `tracers`.

    `beside` are other models that are held at the same time.
    """
    arrays = sum(_bytes_of_arrays(domain, s, ranks, tracers, ground) for s in (settings, *beside))
    arrays *= 2 if vtk else 1
    grid = (
        f"{settings.cells} cells per edge at degree {settings.degree} with {settings.levels} levels"
        + f", {tracers} tracer{'s' * (tracers > 1)} or kinds of water" * bool(tracers)
        + " and VTK output" * vtk
        + " and the runs that are compared with it" * bool(beside)
    )
    needed = local_ranks * (_BYTES_PER_RANK + arrays)
    if needed > (limit := memory_limit()):
        raise UsageError(
            f"{grid} need about {_gigabytes(needed)}, and this machine's limit is "
            f"{_gigabytes(limit)}. Use fewer cells or levels, or more machines."
        )
    for flag, (kind, name) in _PROCESS_LIMITS.items():
        if (needed := _held_at_first(name) + arrays) > (allowed := soft_limit(kind)):
            raise UsageError(
                f"{grid} need about {_gigabytes(needed)} of address space on each rank, and "
                f"`ulimit {flag}` allows {_gigabytes(allowed)}. Raise it, or use fewer cells or "
                "levels, or more ranks."
            )
    _check_stack(settings)


def _bytes_of_arrays(
    domain: Domain, settings: Settings, ranks: int, tracers: int, ground: bool
) -> int:
    """On one rank."""
    columns = chart_of(domain, settings.cells).column_count(settings.degree)
    levels = settings.levels + -settings.levels % LANES
    per_node = _BYTES_PER_NODE[settings.stepper] + _BYTES_PER_TRACER * tracers
    is_mixed = bool(settings.diffusivity or settings.scalar_diffusivity)
    per_node += _BYTES_FOR_GROUND * ground + _BYTES_FOR_MIXING * is_mixed
    per_node += _BYTES_FOR_EDDIES * bool(settings.smagorinsky)
    per_node += _BYTES_FOR_ASSEMBLY * (settings.kernels == "ufl")
    modes = _BYTES_PER_LEVEL_PAIR.get(settings.stepper, 0) * levels**2
    return (_BYTES_PER_COLUMN + per_node * levels) * columns // ranks + modes


def _check_stack(settings: Settings) -> None:
    if settings.kernels == "ufl" and settings.stepper != "hevi":
        return  # only the Θ-Schur solve is then a column kernel
    per_level = _STACKED_VECTORS[settings.stepper] * LANES * 8
    needed, limit = _STACK_IN_USE + per_level * settings.levels, soft_limit(resource.RLIMIT_STACK)
    if needed > limit:
        raise UsageError(
            f"{settings.levels} levels would overflow the stack, which has room for "
            f"{int(limit - _STACK_IN_USE) // per_level}. Use fewer, or first raise its limit with "
            f"`ulimit -s {1024 * math.ceil(needed / 2**20)}`."
        )


@cache
def _held_at_first(name: str) -> int:
    """Mostly by libraries. Later it would include the arrays of the model that is being checked."""
    return getattr(psutil.Process().memory_info(), name, 0)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.2f} GB" if size < 1e15 else f"{size / 1e9:.1e} GB"
