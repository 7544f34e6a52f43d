"""How a preset is overridden, and how its step follows the grid and the stepper."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.case import Case
from equipoise._experiment.case_checks import changed_parameters, is_built_in
from equipoise._experiment.domains import Box
from equipoise._experiment.settings import Settings, is_adaptive
from equipoise._experiment.times import is_multiple, steps_to
from equipoise._geometry.interval import Interval

# For a case that names none.
_SAFE_MULTIPLES = {"split": 3.0, "semi-implicit": 3.0, "implicit": 1.0}
_HEVI_ALONE = {"integrator": "exact", "predictor": "implicit", "vertical_only": False}
# With any other change, the long step of a case's fastest stepper might not hold.
_HARMLESS = {
    *("cells", "levels", "degree", "dt", "substeps", "kernels"),
    *("end_time", "output_interval", "means_interval", "means_start", "statistics_interval"),
}


def settings_of(
    case: Case, preset: str, changes: Mapping[str, Any], petsc_options: Iterable[str] = ()
) -> Settings:
    """Like `override`, with the stepper and the step that suit the case, unless they are given."""
    if not (base := case.presets.get(preset)):
        raise unknown_name("preset", preset, case.presets)
    needs_hevi = any(o.lstrip("-").startswith("vertical_") for o in petsc_options) or any(
        changes.get(name, fixed) != fixed for name, fixed in _HEVI_ALONE.items()
    )
    usual = case.fastest_stepper if _takes_fastest(case, changes) else base.stepper
    if usual == "semi-implicit" and changes.get("substeps"):
        usual = "split"
    changes = {"stepper": "hevi" if needs_hevi else usual, **changes}
    # The split stepper can take any step that suits the semi-implicit one.
    is_alike = (base.stepper, changes["stepper"]) == ("semi-implicit", "split")
    is_other = changes["stepper"] != base.stepper and not is_alike
    if is_other:
        changes = {"substeps": 0, **changes}
    owner = next(cls for cls in type(case).__mro__ if "presets" in vars(cls))
    has_ours = is_built_in(owner) and not case.step_multiples
    if not has_ours and not is_adaptive(base) and base.stepper in ("hevi", *case.step_multiples):
        return _by_multiples(case, preset, changes)
    follows_levels = has_ours and "levels" in changes and isinstance(case.domain(), Box)
    settings = override(case.presets, preset, changes, follows_levels)
    if "dt" in changes or is_adaptive(settings):
        return settings
    if is_other and (has_ours or needs_hevi):
        return settings.adaptive()
    if not has_ours or base.stepper == "hevi" or isinstance(vars(owner)["presets"], property):
        return settings
    # One of our long steps, which is tuned for its case as it stands.
    if type(case) is not owner or changed_parameters(case):
        return settings.adaptive()
    times = settings.output_interval, settings.means_interval, settings.end_time
    if all(is_multiple(time, settings.dt) for time in times):
        return settings
    shortest = dataclasses.replace(settings, dt=settings.dt / 12.5)  # no longer than HEVI's
    return dataclasses.replace(settings, dt=_fitted(settings.dt, shortest))


def _by_multiples(case: Case, preset: str, changes: Mapping[str, Any]) -> Settings:
    """With a fixed step, by the `step_multiples` of a user's case."""
    base = case.presets[preset]
    if base.stepper != "hevi" and (changes["stepper"] != base.stepper or "levels" in changes):
        short = base.dt / case.step_multiples[base.stepper]
        base = dataclasses.replace(base, stepper="hevi", dt=short, substeps=0)
    settings = override({preset: base}, preset, changes)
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
    if len(given) < len(vars(settings)):  # a resumed run gives all that it had
        check_courant(settings, given)
    layers = len(case.domain().interfaces) - 1
    if layers > 0 and settings.levels % layers:
        warnings.warn(
            f"the domain's interfaces make {layers} layers, and are interpolated to "
            f"{settings.levels} levels. Give levels={layers} to keep them.",
            stacklevel=1,
        )


def check_courant(settings: Settings, given: Mapping[str, Any]) -> None:
    if "courant" in given and not is_adaptive(settings):
        raise UsageError("--courant scales an adaptive step: give --dt auto too.")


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


def override(
    presets: Mapping[str, Settings],
    preset: str,
    changes: Mapping[str, Any],
    follows_levels: bool = False,
) -> Settings:
    """A preset with some settings changed, and others adjusted to suit unless they are given."""
    if preset not in presets:
        raise unknown_name("preset", preset, presets)
    names = [field.name for field in dataclasses.fields(Settings)]
    for name in changes:
        if name not in names:
            raise unknown_name("setting", name, names)
    base = presets[preset]
    if is_auto := changes.get("dt", base.dt) == "auto":  # whose number still follows the grid
        changes = {name: value for name, value in changes.items() if name != "dt"}
    if changes.get("stepper", "hevi") != "hevi":
        changes = {"integrator": "exact", "predictor": "implicit", **changes}
    settings = dataclasses.replace(base, **changes)
    if "dt" not in changes:
        settings = dataclasses.replace(settings, dt=_rescaled_dt(base, settings, follows_levels))
    if changes.get("vertical_only") and "balance" not in changes:
        # Balanced columns on their own would never move.
        settings = dataclasses.replace(settings, balance=False)
    return settings.adaptive() if is_auto else settings


def _rescaled_dt(base: Settings, new: Settings, follows_levels: bool) -> float:
    """The step that keeps the preset's Courant number and still divides its output interval."""

    def resolution(settings: Settings) -> float:
        return settings.cells * Interval(settings.degree).highest_wavenumber()

    ratio = resolution(base) / resolution(new)
    if follows_levels and base.stepper != "hevi":  # where air rises as fast as it blows
        ratio = min(ratio, base.levels / new.levels)
    if ratio == 1:
        return base.dt
    dt = base.dt * ratio
    return base.output_interval / steps_to(base.output_interval, dt)
