"""What a refinement study is made of. Defining one needs no Firedrake."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.air import Points
from equipoise._experiment.case import Case
from equipoise._experiment.settings import Settings, is_adaptive
from equipoise._experiment.times import is_multiple
from equipoise._process.petsc_arguments import PREFIXES

if TYPE_CHECKING:
    from equipoise._model.model import Model

_MULTIPLIED, _DIVIDED = ("cells", "levels"), ("dt", "tolerance")


@dataclass(frozen=True)
class Trial:
    """One finished run of a study."""

    model: Model
    history: Sequence[Mapping[str, float]]  # its diagnostics, from step 0
    reference: Model | None = None

    def error(self, name: str, exact: Callable[[Points], Any] | None = None) -> float:
        """The root mean square of a field less `exact(at)`, or else less the reference run."""
        from equipoise._measure.comparison import field_at
        from equipoise._model.model import core_of
        from equipoise._state.probes import rms_difference

        if exact is None and self.reference is None:
            raise UsageError(
                "an error needs an exact solution, or a study with a reference_factor."
            )
        core, other = core_of(self.model), core_of(self.reference) if self.reference else None
        if other and not exact and _grid_of(core.settings) != _grid_of(other.settings):
            exact = partial(field_at, name, other)
        return rms_difference(name, core, exact or other)


def _grid_of(settings: Settings) -> tuple[int, int, int]:
    return settings.cells, settings.levels, settings.degree


@dataclass(frozen=True, kw_only=True)
class Study:
    """Run `case` once for each variant and factor, and `measure` each run.

    A factor multiplies those of cells and levels that are `refined`, and divides dt and tolerance.
    The first of them is the axis of the plot. A variant names settings, parameters of the case or
    PETSc options. With `reference_factor`, each variant has one more run to compare the others to.
    `order` is the expected one: a number, or a function of the settings. `terrain` and
    `sounding` name files, as for a `Model`. All runs stand on the coarsest run's terrain.
    """

    case: Case
    settings: Settings
    refined: Sequence[str]
    factors: Sequence[float]
    measure: Callable[[Trial], Mapping[str, float]]
    order: float | Callable[[Settings], float] | None = None
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=lambda: {"": {}})
    reference_factor: float | None = None
    terrain: str | os.PathLike[str] | None = None
    sounding: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name in self.refined or [""]:
            if name not in _MULTIPLIED + _DIVIDED:
                raise unknown_name("setting to refine", name, _MULTIPLIED + _DIVIDED)
        factor = self.reference_factor or 1
        if not (isinstance(factor, Real) and 0 < float(factor) < math.inf):
            raise UsageError(f"the reference_factor must be a positive number, not {factor!r}.")
        if (
            len(self.factors) < 2
            or not all(0 < factor < math.inf for factor in self.factors)
            or len(set(self.factors)) < len(self.factors)
        ):
            raise UsageError("a study needs two or more different, positive factors.")


@dataclass(frozen=True)
class Variant:
    label: str
    case: Case
    settings: Settings
    options: Mapping[str, Any]


def variants_of(study: Study, coarsest: Settings, given: Mapping[str, Any]) -> list[Variant]:
    """`given` holds the settings and parameters on the command line, which pick among variants."""
    variants = []
    names = [[f.name for f in dataclasses.fields(owner)] for owner in (study.case, coarsest)]
    for label, changes in study.variants.items():
        options = {name: value for name, value in changes.items() if name.startswith(PREFIXES)}
        options.pop("vertical_only", None)
        for name in changes.keys() - options.keys() - {*names[0], *names[1]}:
            raise unknown_name("setting or parameter", name, [*names[0], *names[1]])
        if all(given.get(name, value) == value for name, value in changes.items()):
            parameters, settings = (
                {n: changes[n] for n in group if n in changes} for group in names
            )
            case = dataclasses.replace(study.case, **parameters)
            variants.append(
                Variant(label, case, dataclasses.replace(coarsest, **settings), options)
            )
    return variants or [Variant("", study.case, coarsest, {})]


def refine(study: Study, settings: Settings, factor: float) -> Settings:
    changes: dict[str, Any] = {}
    for name in study.refined:
        value = getattr(settings, name)
        try:
            changes[name] = round(value * factor) if name in _MULTIPLIED else value / factor
        except OverflowError:
            raise UsageError(f"refined by the largest factor, {name} is beyond counting.") from None
    return dataclasses.replace(settings, **changes)


def resolution(study: Study, settings: Settings) -> float:
    """What the error should be a power of."""
    value = getattr(settings, study.refined[0])
    return 1 / value if study.refined[0] in _MULTIPLIED else value


def has_finer_grid(study: Study) -> bool:
    """Whether it has a reference run on a grid of its own."""
    return bool(study.reference_factor and set(study.refined) & set(_MULTIPLIED))


def check_runs(study: Study, variant: Variant) -> list[Settings]:
    """Refuse at once what would fail after hours. Returns the runs, with any reference last."""
    if study.reference_factor and study.reference_factor <= max(study.factors):
        raise UsageError(f"the factors must be below the reference's, {study.reference_factor:g}.")
    factors = [*sorted(study.factors), *filter(None, [study.reference_factor])]
    runs = [refine(study, variant.settings, factor) for factor in factors]
    for settings in runs:
        if not is_adaptive(settings) and not is_multiple(settings.end_time, settings.dt):
            raise UsageError(f"the end time is no multiple of the step of {settings.dt:g} s.")
    for name in study.refined if study.reference_factor else ():
        if (value := getattr(runs[-1], name)) == getattr(runs[-2], name):
            raise UsageError(
                f"the reference has {value:g} {name}, like the finest run. Raise reference_factor."
            )
    return runs
