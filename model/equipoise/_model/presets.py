"""How a preset is overridden, and how its step follows the grid and the stepper."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.case import Case
from equipoise._experiment.domains import Box, Domain
from equipoise._experiment.settings import Settings
from equipoise._experiment.times import steps_to
from equipoise._geometry.interval import Interval

_SAFE_MULTIPLES = {"split": 3.0, "implicit": 1.0}  # for a case that names none
_HEVI_ALONE = {"integrator": "exact", "predictor": "implicit", "vertical_only": False}
# With any other change, the long step of a case's fastest stepper might not hold.
_HARMLESS = {
    *("cells", "levels", "degree", "dt", "substeps", "kernels"),
    *("end_time", "output_interval", "means_interval", "means_start"),
}


def settings_of(
    case: Case, preset: str, changes: Mapping[str, Any], petsc_options: Iterable[str] = ()
) -> Settings:
    """Like `override`, with the stepper and the step that suit the case, unless they are given."""
    presets, is_tuned = (
        case.presets,
        any(o.lstrip("-").startswith("vertical_") for o in petsc_options),
    )
    if "stepper" not in changes and _takes_fastest(case, changes) and not is_tuned:
        changes = {**changes, "stepper": case.fastest_stepper}
    if (own := presets.get(preset)) and own.stepper in case.step_multiples.keys() - {"hevi"}:
        needs_hevi = is_tuned or any(
            changes.get(name, fixed) != fixed for name, fixed in _HEVI_ALONE.items()
        )
        changes = {"stepper": "hevi" if needs_hevi else own.stepper, **changes}
        if changes["stepper"] != own.stepper or "levels" in changes:
            short = own.dt / case.step_multiples[own.stepper]
            presets = {preset: dataclasses.replace(own, stepper="hevi", dt=short, substeps=0)}
    settings, base = override(presets, preset, changes), presets[preset]
    if "dt" in changes or base.stepper != "hevi" or settings.stepper == "hevi":
        return settings
    dt, multiple = settings.dt, {**_SAFE_MULTIPLES, **case.step_multiples}[settings.stepper]
    if isinstance(case.domain(), Box):  # where air rises as fast as it blows
        dt = min(dt, base.dt * base.levels / settings.levels)
    if multiple * dt <= settings.dt:
        return settings
    return dataclasses.replace(settings, dt=_fitted(multiple * dt, settings))


def check_settings(case: Case, settings: Settings, given: Mapping[str, Any]) -> None:
    """For what would have no effect, or another than was meant."""
    if given.get("sponge_depth") and not settings.sponge_rate and "sponge_rate" not in given:
        raise UsageError("a sponge needs a rate as well as a depth: give --sponge-rate.")
    layers = len(case.domain().interfaces) - 1
    if layers > 0 and settings.levels % layers:
        warnings.warn(
            f"the domain's interfaces make {layers} layers, and are interpolated to "
            f"{settings.levels} levels. Give levels={layers} to keep them.",
            stacklevel=1,
        )


def fit_to_extent(settings: Settings, old: Domain, new: Domain) -> Settings:
    """Shorten the step if a file of terrain has made the box smaller."""
    if not (isinstance(old, Box) and isinstance(new, Box)):
        return settings
    before, after = (math.hypot(1 / box.length, 1 / (box.width or math.inf)) for box in (old, new))
    if after <= before:
        return settings
    count = steps_to(settings.output_interval, settings.dt * before / after)
    return dataclasses.replace(settings, dt=settings.output_interval / count)


def _takes_fastest(case: Case, changes: Mapping[str, Any]) -> bool:
    return (
        bool(vars(type(case)).get("fastest_stepper"))
        and all(getattr(case, field.name) == field.default for field in dataclasses.fields(case))
        and changes.keys() <= _HARMLESS
    )


def _fitted(longest: float, settings: Settings) -> float:
    """The longest step that meets the records, the samples and the end, if HEVI's step could."""
    longest = min(longest, max(settings.end_time, settings.dt))
    common = Fraction(0)
    for time in (settings.output_interval, settings.means_interval, settings.end_time):
        period = Fraction(time).limit_denominator(10**6)
        whole = math.gcd(
            common.numerator * period.denominator, period.numerator * common.denominator
        )
        if (
            divisor := Fraction(whole, common.denominator * period.denominator)
        ) >= 0.999 * settings.dt:
            common = divisor
    return float(common / steps_to(float(common), longest)) if common else settings.dt


def override(presets: Mapping[str, Settings], preset: str, changes: Mapping[str, Any]) -> Settings:
    """A preset with some settings changed, and others adjusted to suit unless they are given."""
    if preset not in presets:
        raise unknown_name("preset", preset, presets)
    names = [field.name for field in dataclasses.fields(Settings)]
    for name in changes:
        if name not in names:
            raise unknown_name("setting", name, names)
    base = presets[preset]
    if changes.get("stepper") in ("split", "implicit"):
        changes = {"integrator": "exact", "predictor": "implicit", **changes}
    settings = dataclasses.replace(base, **changes)
    if "dt" not in changes and (settings.cells, settings.degree) != (base.cells, base.degree):
        settings = dataclasses.replace(settings, dt=_rescaled_dt(base, settings))
    if changes.get("vertical_only") and "balance" not in changes:
        # Balanced columns on their own would never move.
        settings = dataclasses.replace(settings, balance=False)
    return settings


def _rescaled_dt(base: Settings, new: Settings) -> float:
    """The step that keeps the preset's Courant number and still divides its output interval."""

    def resolution(settings: Settings) -> float:
        return settings.cells * Interval(settings.degree).highest_wavenumber()

    dt = base.dt * resolution(base) / resolution(new)
    return base.output_interval / steps_to(base.output_interval, dt)
