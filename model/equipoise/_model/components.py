"""A model's components: those that its settings are short for, its case's, and a script's."""

from collections.abc import Sequence
from dataclasses import replace

from equipoise._components.process import BuiltIn
from equipoise._components.written import ForcingFunction, PhysicsFunction
from equipoise._errors import UsageError
from equipoise._experiment.case import Case, own_method
from equipoise._experiment.case_checks import components_of, tracers_of
from equipoise._experiment.component import Component, check_component
from equipoise._experiment.settings import Settings, coupling_of
from equipoise._experiment.tracer import Tracer
from equipoise.physics import (
    Diffusion,
    Kessler,
    Relaxation,
    Saturation,
    Smagorinsky,
    Sponge,
    Viscosity,
)
from equipoise.physics._deardorff import Deardorff
from equipoise.physics._sponge import TopDamping


def listed_components(case: Case, added: Sequence[Component]) -> list[Component]:
    listed: list[Component] = []
    if type(case).forcing is not Case.forcing:
        listed.append(ForcingFunction(case.forcing))
    if physics := own_method(case, "physics"):
        listed.append(PhysicsFunction(physics))
    listed += [*components_of(case), *added]
    for component in listed:
        check_component(component)
    return listed


def all_tracers(case: Case, listed: Sequence[Component]) -> tuple[Tracer, ...]:
    """A case may itself declare one that a component needs, to give it its first values."""
    tracers = {tracer.name: tracer for tracer in tracers_of(case)}
    for tracer in (t for c in listed if isinstance(c, BuiltIn) for t in c.tracers()):
        tracers.setdefault(tracer.name, tracer)
    return tuple(tracers.values())


def all_components(
    case: Case, settings: Settings, listed: Sequence[Component], is_moist: bool
) -> list[Component]:
    """Of each kind that is built in, the last counts."""
    s, made = settings, list[Component]()
    made += [Viscosity(s.viscosity)] * bool(s.viscosity)
    if s.diffusivity or s.scalar_diffusivity:
        made.append(Diffusion(s.diffusivity, s.scalar_diffusivity, s.diffuse_departures))
    made += [Smagorinsky(s.smagorinsky)] * bool(s.smagorinsky)
    made += [TopDamping(tuple(case.damping_rates))] * bool(len(case.damping_rates))
    made += [Sponge(s.sponge_depth, s.sponge_rate)] * bool(s.sponge_rate)
    made += [Relaxation(s.relaxation_width)] if s.relaxation_width else []
    if is_moist and s.microphysics != "none":
        made.append(Kessler() if s.microphysics == "kessler" else Saturation())
    by_kind = {(isinstance(c, BuiltIn) and c.flags) or n: c for n, c in enumerate([*made, *listed])}
    if isinstance(cloud := by_kind.get(Saturation.flags), Saturation):
        if not is_moist:
            raise UsageError(f"{type(cloud).__name__} needs air with vapour.")
        wanted = coupling_of(s) == "anticipated" if cloud.anticipated is None else cloud.anticipated
        has_dynamics = not (s.vertical_only or own_method(case, "prescribed_wind"))
        by_kind[cloud.flags] = replace(cloud, anticipated=wanted and has_dynamics)
    off: tuple[type, ...] = () if s.damping else (Sponge, TopDamping)
    off += (Sponge, TopDamping, Diffusion, Smagorinsky, Deardorff) * s.vertical_only
    return [component for component in by_kind.values() if not isinstance(component, off)]
