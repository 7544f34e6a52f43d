"""What the tape is known to see all of. Anything else, and so anything new, is refused."""

import inspect

from equipoise._components.process import Process
from equipoise._components.written import ForcingFunction, PhysicsFunction, WrittenProcess
from equipoise._experiment.component import Component, method_of
from equipoise.physics import Diffusion, Sponge, Viscosity
from equipoise.physics._sponge import TopDamping

_BUILT_IN = (Viscosity, Diffusion, Sponge, TopDamping)
_METHODS = {"stored", "tendency", "step_limit", "diagnostics"}  # of a written component


def has_exact_terms(process: Process) -> bool:
    """Whether its part of H, if it has one, can be differentiated."""
    if type(process) is WrittenProcess and method_of(process.component, "tendency"):
        return not process.function.why_assembled
    is_in_h = process.pushes or process.lifts or process.heats
    return type(process.component) in _BUILT_IN or not is_in_h


def obstacle_in(process: Process) -> str:
    """What keeps a step with it from having a derivative, and what to use instead; or nothing."""
    component = process.component
    title = type(component).__name__
    if type(component) in _BUILT_IN:
        return ""
    if isinstance(component, PhysicsFunction):
        return "NumPy physics has no derivative. Write it as a forcing, in UFL"
    if type(process) is not WrittenProcess or process.change_state:
        return f"{title} has no derivative. Use Viscosity, Diffusion, Sponge or a forcing in UFL"
    for name, _ in inspect.getmembers(Component, inspect.isfunction):
        if name[0] != "_" and name not in _METHODS and method_of(component, name):
            return f"{title}.{name} has no derivative. Write it as a tendency, in UFL"
    if not has_exact_terms(process):
        title = "a forcing" if isinstance(component, ForcingFunction) else title
        why = process.function.why_assembled
        return f"{title} has no derivative, since {why}. Write it with elementary functions"
    return ""
