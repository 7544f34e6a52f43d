"""What a case's script computes by formulas, kept so that a resumed run notices an edit."""

import math
from collections import Counter

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.component import Component, label_of, name_of_component, parameters_of
from equipoise._experiment.water import WATER
from equipoise._files.description import Description
from equipoise._model.core import Core
from equipoise._state.values import points_at

_ROUND_OFF = 1e-11  # as between machines, or numbers of ranks


def describe_script(core: Core) -> Description:
    grid, (relief, sounding, files) = core.grid, core.inputs
    with np.errstate(all="ignore"):
        air = core.case.background(points_at(grid, grid.nodes))
    names = ("rho", "theta", "u", "v", "w", *["vapour"] * (air.vapour is not None))
    ground = grid.heights.ground
    return {
        "forcings": [pair for process in core.processes if (pair := process.formula())],
        "components": [_describe(process.component) for process in core.processes],
        "stored": [
            {"name": s.name, "units": s.units, "surface": bool(s.surface)}
            for s in core.state.stored.values()
        ],
        "water_kinds": [*core.state.water],
        "background": {name: _moments(core, getattr(air, name)) for name in names},
        "ground": [] if ground is None else _moments(core, ground.reshape(-1, *grid.cell_shape, 1)),
        "terrain": relief and {"file": files[0]},
        "sounding": sounding and {"file": files[1], "table": sounding.as_json()},
        "water": core.is_moist,
        "tracers": [{"name": tracer.name, "units": tracer.units} for tracer in core.tracers],
    }


def _describe(component: Component) -> Description:
    about = {"name": name_of_component(component), "class": type(component).__name__}
    return about | {"parameters": parameters_of(component)}


def water_of(description: Description) -> list[str]:
    """Before format 5, moist air had just these."""
    return description.get("water_kinds", [*WATER] * description.get("water", False))


def differences(stored: Description, new: Description) -> list[str]:
    """In the ground, and in what is in the air."""

    def contents(description: Description) -> dict[str, object]:
        return {
            "the sounding": (description.get("sounding") or {}).get("table"),
            "the water": water_of(description),
            "the list of tracers": [tracer["name"] for tracer in description.get("tracers", [])],
            "the list of stored fields": sorted(
                (field["name"], field["surface"]) for field in description.get("stored", [])
            ),
        }

    changed = [name for name, value in contents(stored).items() if value != contents(new)[name]]
    return changed + ["the ground"] * _differ(stored.get("ground", []), new["ground"])


def check_same_contents(stored: Description, new: Description) -> None:
    if changed := differences(stored, new):
        raise UsageError(
            f"cannot resume, since {changed[0]} is not as in the stored run. Put it back, or begin "
            "a new run from this one's state with --start-from DIR."
        )


def edit_warnings(stored: Description, new: Description) -> list[str]:
    """Before format 4 nothing was kept, so there are none."""
    after = Counter(map(tuple, new["forcings"]))
    before = Counter(map(tuple, stored["forcings"])) if "forcings" in stored else after
    gone, come = ([name for name, _ in pairs] for pairs in (before - after, after - before))
    changes = dict.fromkeys(gone, "dropped")
    changes |= {name: "edited" if name in gone else "added" for name in come}
    warnings = [
        f"warning: the forcing `{name}` has been {change} since the checkpoint. "
        "The run goes on with that change."
        for name, change in changes.items()
    ]
    warnings += _component_warnings(stored.get("components"), new["components"])
    background = stored.get("background", {})
    if names := [n for n, now in new["background"].items() if _differ(background.get(n, now), now)]:
        warnings.append(
            f"warning: the case's background has changed since the checkpoint, in "
            f"{', '.join(names)}. The state is the checkpoint's, but what refers to the "
            "background, such as diffusion, takes the new one."
        )
    return warnings


def _component_warnings(before: list[Description] | None, after: list[Description]) -> list[str]:
    """A forcing function has had its warning, by its formula."""
    if before is None:
        return []
    old, new = (
        Counter(
            label_of(c["class"], c["parameters"])
            for c in components
            if c["class"] != "ForcingFunction"
        )
        for components in (before, after)
    )
    return [
        f"warning: since the checkpoint, the model has {change} {component}. The run goes on so."
        for change, components in (("lost", old - new), ("gained", new - old))
        for component in components
    ]


def _moments(core: Core, values: np.ndarray) -> list[float]:
    """A field's mean size, and a mean with uneven weights, which also shows what has moved."""
    grid = core.grid
    shape = (grid.cell_count, *grid.cell_shape, grid.levels.count)
    size = math.prod(shape[1:])
    place = grid.mesh.global_index[:, None] * size + np.arange(size)
    weights = np.cos(place**2 % 1009).reshape(shape) / (grid.chart.cell_count * size)
    weighted = np.nan_to_num(values) * weights
    return core.comm.allreduce(np.array([np.abs(weighted).sum(), weighted.sum()])).tolist()


def _differ(before: list[float], after: list[float]) -> bool:
    allowed = _ROUND_OFF * max([*after[:1], 1])
    return len(before) != len(after) or not np.allclose(before, after, rtol=0, atol=allowed)
