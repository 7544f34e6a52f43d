"""The one list of what a model can record: each variable's attributes, kind and values."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from equipoise._errors import unknown_name
from equipoise._experiment.fields import Use, names_for
from equipoise._files.variables import OVER_TERRAIN, STATIC, VARIABLES, Variable, variable_of
from equipoise._model.core import Core
from equipoise._model.model import Model, core_of
from equipoise._output.sampling import Sampler


class Source(NamedTuple):
    variable: Variable
    sample: Callable[[], np.ndarray]  # collective, and gives (level, this rank's points)
    is_default: bool = True


def sources_of(model: Model, sampler: Sampler) -> dict[str, Source]:
    core = core_of(model)
    fields = {
        name: Source(variable_of(name), partial(sampler.field, name), name in VARIABLES)
        for name in (*VARIABLES, *names_for(Use.FUNCTION))
    }
    fields |= {
        name: Source(variable, partial(sampler.field, name))
        for name, variable in carried_variables(core).items()
    }
    if "precipitation" not in fields:  # in dry air, a physics may still drop something
        fallen = variable_of("precipitation")._replace(long_name="what has landed since the start")
        has_physics = "physics_energy" in model.diagnostics
        sample = partial(sampler.field, "precipitation")
        fields["precipitation"] = Source(fallen, sample, has_physics)
    static: dict[str, Callable[[], np.ndarray]] = {
        "theta_background": partial(sampler.scalar, core.background.true_theta),
        "cell_area": sampler.areas,
    }
    if core.grid.heights.has_ground:
        static["surface_altitude"] = lambda: sampler.heights()[:1]
        static["altitude"] = lambda: sampler.heights()[1:-1]
    about = STATIC | OVER_TERRAIN
    return fields | {name: Source(about[name], sample) for name, sample in static.items()}


def carried_variables(core: Core) -> dict[str, Variable]:
    """All of the state but the dynamics."""
    ours = {name: variable_of(name) for name in names_for(Use.WATER) if core.is_moist}
    units = {name: "kg kg-1" for name in core.state.water if name not in ours}
    units |= {tracer.name: tracer.units for tracer in core.tracers}
    ours |= {name: Variable(unit, "", f"{name} per dry air") for name, unit in units.items()}
    return ours | {
        name: Variable(about.units, "", name.replace("_", " "), bool(about.surface))
        for name, about in core.state.stored.items()
    }


def recorded_names(sources: dict[str, Source], wanted: Iterable[str] | None) -> list[str]:
    """Those in each record. What is static is in the file, whether it is wanted or not."""
    names = [n for n, s in sources.items() if s.is_default] if wanted is None else list(wanted)
    for name in names:
        if name not in sources:
            raise unknown_name("variable", name, sources)
    return [name for name in names if not sources[name].variable.is_static]


def static_sources(sources: dict[str, Source]) -> dict[str, Source]:
    return {name: source for name, source in sources.items() if source.variable.is_static}
