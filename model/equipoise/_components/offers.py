"""From the `Mixing` that a user's component returns, to an offer that the solve can trust."""

from dataclasses import replace
from typing import Any

import numpy as np

from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._errors import RunError, UsageError, unknown_name
from equipoise._experiment.mixing import Mixing
from equipoise._geometry.faults import place_of
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise._state.values import as_array

_PAIRS = (("heat_exchange", "surface_temperature"), ("vapour_exchange", "surface_vapour"))
# What each must lie within, and how to say so.
_RANGES = {
    "heat_flux": (-np.inf, np.inf, "finite"),
    "surface_temperature": (100, np.inf, "in K"),
    "surface_vapour": (0, 1, "in kg/kg"),
}


def offer_from(mixing: Any, owner: str, on: Discretisation, air: MixedAir) -> Offer:
    grid, state = on.grid, air.state
    if not isinstance(mixing, Mixing):
        raise UsageError(f"the offer_mixing of {owner} must return a Mixing, not {mixing!r}.")
    given = {name: value for name, value in vars(mixing).items() if value is not None}
    for pair in _PAIRS:
        if len(given.keys() & pair) == 1:
            raise UsageError(f"the Mixing of {owner} needs both a {pair[0]} and a {pair[1]}.")
    if "vapour_exchange" in given and not state.water:
        raise UsageError(f"the vapour_exchange of {owner} needs air with vapour.")
    for name in (fluxes := given.pop("tracer_fluxes", {})):
        if name not in state.tracers:
            raise unknown_name("tracer", name, state.tracers)
        if name in state.water and name != "vapour":
            raise UsageError(f"of all water, only vapour can have a surface flux, and not {name}.")

    def checked(name: str, value: Any, *levels: int) -> Any:
        what = f"the {name} of {owner}"
        if levels and np.shape(value)[-1:] not in ((), (1,), levels):
            raise UsageError(f"{what} must be like air.floors, with a value for each layer.")
        values = as_array(value, (grid.column_count, *levels), what)
        if levels:
            values[:, 0] = 0
        low, high, meaning = _RANGES.get(name, (0, np.inf, "zero or more"))
        is_good = np.isfinite(values) & (name in fluxes or (values >= low) & (values <= high))
        if place := place_of(grid, ~is_good.reshape(len(values), -1)):
            raise RunError(f"{what} must be {'finite' if name in fluxes else meaning}, at {place}")
        return values

    def weight(name: str) -> Field | None:
        if name not in given:
            return None
        diffusivity, count = grid.new("w"), grid.levels.count
        diffusivity[:, :count] = checked(name, given.pop(name), count)
        return air.weight_of(diffusivity, grid.new("w"))

    weights = weight("viscosity"), weight("diffusivity")
    ground = Mixing(tracer_fluxes={name: checked(name, flux) for name, flux in fluxes.items()})
    return Offer(*weights, ground=replace(ground, **{n: checked(n, v) for n, v in given.items()}))
