"""Find what a user's files take away from a case, by trying its formulas at a few points."""

import copy
import dataclasses
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from equipoise._experiment.air import Air, Points
from equipoise._experiment.case import SOUNDING_AIR, Case, names_read_by, own_method
from equipoise._experiment.case_checks import changed_parameters, is_built_in
from equipoise._experiment.domains import Box


def builds_on_sounding(case: Case) -> bool:
    """Whether its background asks for the inherited one, for which a sounding stands in."""
    if "background" not in names_read_by(type(case).background):
        return False
    asked: list[Points] = []
    probe = copy.copy(case)
    vars(probe)[SOUNDING_AIR] = asked.append
    with suppress(Exception), np.errstate(all="ignore"):  # since it gets no air back
        type(case).background(probe, _points(case, 2, 2))
    return bool(asked)


def lowest_ground(case: Case) -> float:
    """In m. What is wrong with a formula is reported later, when it is put on the grid."""
    with suppress(Exception), np.errstate(all="ignore"):
        return float(np.min(_ground(case)))
    return 0.0


def overridden(case: Case, kind: str, situate: Callable[[Case], Case]) -> list[str]:
    """Warnings of the methods and parameters that the terrain, or the sounding, leaves idle."""
    method = "ground" if kind == "terrain" else "background"
    messages = []
    if is_users(case, method) and not (kind == "sounding" and builds_on_sounding(case)):
        advice = " To change the sounding's air, start from super().background(at)."
        messages.append(
            f"the case's {method} is not used, since the {kind} takes its place."
            + advice * (kind == "sounding")
        )
    parts = {"ground": _ground, "domain's size": _size} if kind == "terrain" else {method: _air}
    for name, default in changed_parameters(case).items():
        for part, values_of in parts.items():
            # A formula that is not used need not work.
            with suppress(Exception), np.errstate(all="ignore"):
                pair = dataclasses.replace(case), dataclasses.replace(case, **{name: default})
                if _differ(*map(values_of, pair)) and not _differ(
                    *(values_of(situate(each)) for each in pair)
                ):
                    messages.append(
                        f"{name} = {getattr(case, name)} has no effect on the {part}, which comes "
                        f"from the {kind}."
                    )
                    break
    return messages


def is_users(case: Case, method: str) -> bool:
    """Whether the method is the user's. To replace a built-in case's is what a file is for."""
    function = inspect.unwrap(getattr(type(case), method))
    if function is getattr(Case, method) or not inspect.isfunction(function):
        return False
    return not is_built_in(function)


def _differ(first: list[Any], second: list[Any]) -> bool:
    return not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def _size(case: Case) -> list[Any]:
    return [getattr(case.domain(), name, None) or 0 for name in ("length", "width")]


def _ground(case: Case) -> list[Any]:
    at, method = _points(case, 129, 1), own_method(case, "ground")
    return [method(Points(at.x.ravel(), at.y.ravel(), np.zeros(at.x.size))) if method else 0.0]


def _air(case: Case) -> list[Any]:
    air: Air = case.background(_points(case, 5, 60))
    vapour = 0 if air.vapour is None else air.vapour
    return [air.rho, air.theta, air.u, air.v, air.w, vapour, air.cloud, air.rain]


def _points(case: Case, across: int, levels: int) -> Points:
    """Evenly through the domain, and shaped like the model's own."""
    domain, share = case.domain(), (np.arange(across) + 0.5) / across
    x, y = 2 * np.pi * share, np.pi * (share - 0.5)
    if isinstance(domain, Box):
        x, y = domain.length * share, (domain.width or 0) * share
    z = domain.height * (np.arange(levels) + 0.5) / levels
    return Points(*(values[None] for values in np.meshgrid(x, y, z, indexing="ij")))
