"""What forcings, integrands and `Model.field` see of the state, against its formulas."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest
import ufl

from equipoise import Flow, Forcing, Model, Points
from known_flow import (
    GRID,
    HEIGHT,
    KNOWN_FLOWS,
    MOMENT,
    RADIUS,
    RESOLVED,
    THICKNESS,
    OnASphere,
    fine_quadrature,
    misfit,
    points_of,
    rates_of,
    recorded,
)

STATE = [f.name for f in dataclasses.fields(Flow) if f.name not in ("time", "tracers", "stored")]
QUANTITIES = [*STATE, "x", "y", "z"]
SHARES = {"u": 1, "v": -2, "w": 3, "rho_theta": -4}  # unlike, so that a mix-up shows


@pytest.fixture(scope="module", params=KNOWN_FLOWS)
def case(request):
    return KNOWN_FLOWS[request.param]()


def quantities(case, state, at, functions=np):
    """x and y enter through waves, which have no seam."""
    x, y = case.waves(at, functions)
    return {**{name: state[name] for name in STATE}, "x": x, "y": y, "z": at.z}


class Selector:
    """A sum of all the quantities, whose weights pick one without a new compilation."""

    def __init__(self, case):
        self.case, self.weights = case, {name: fd.Constant(0.0) for name in QUANTITIES}

    def pick(self, chosen, weight=1.0):
        for name, constant in self.weights.items():
            constant.assign(weight * (name == chosen))

    def __call__(self, flow, at):
        values = quantities(self.case, {name: getattr(flow, name) for name in STATE}, at, ufl)
        return sum(self.weights[name] * values[name] for name in QUANTITIES)


def taper(case, at, functions=np):
    """East and north have no meaning at the poles, so a smooth forcing must vanish there."""
    return functions.cos(at.lat) ** 2 if isinstance(case, OnASphere) else 1


@pytest.fixture(scope="module")
def responses(case, tmp_path_factory):
    """For each quantity, the rates that it causes as a forcing, and its formula.

    The first step is unforced, and each later one is forced by one quantity.
    """
    model, selector = Model(case, GRID, end_time=MOMENT * (len(QUANTITIES) + 1)), Selector(case)
    everywhere, _ = fine_quadrature(case)
    typical = quantities(case, case.exact(everywhere), everywhere)
    sizes = {name: np.abs(value).max() for name, value in typical.items()}

    def forcing(flow, at):
        rate = selector(flow, at) * taper(case, at, ufl)
        return Forcing(**{name: share * rate for name, share in SHARES.items()})

    def pick_next(model):
        name = QUANTITIES[(model.step_count - 1) % len(QUANTITIES)]
        selector.pick(name, 1 / sizes[name])

    model.add_forcing(forcing)
    model.add_callback(pick_next)
    fields = recorded(model, tmp_path_factory.mktemp("forced"))
    rates, at = rates_of(fields), points_of(fields)
    exact = quantities(case, case.in_layers(at), at)
    return {
        name: (
            {key: (rates[key][step] - rates[key][0]) * sizes[name] / SHARES[key] for key in SHARES},
            exact[name] * taper(case, at),
        )
        for step, name in enumerate(QUANTITIES, start=1)
    }


@pytest.mark.parametrize("name", QUANTITIES)
def test_forcings_of_wind_and_heat_see_each_quantity(responses, name):
    rates, expected = responses[name]
    for forced in ("u", "v", "rho_theta"):
        assert misfit(rates[forced], expected) < RESOLVED, forced


@pytest.mark.parametrize("name", QUANTITIES)
def test_forcing_of_w_sees_each_quantity_on_the_interfaces(responses, name):
    rates, expected = responses[name]
    if name != "w":
        # An interface feels half of each layer beside it, and the ground and the lid do not move.
        thickness = THICKNESS[:, None, None]
        weighted = thickness * expected
        interior = (weighted[1:] + weighted[:-1]) / (thickness[1:] + thickness[:-1])
        interfaces = np.pad(interior, [(1, 1), (0, 0), (0, 0)])
        expected = (interfaces[1:] + interfaces[:-1]) / 2
    assert misfit(rates["w"], expected) < RESOLVED


def test_integrals_of_each_quantity_match_a_fine_quadrature(case):
    def weight(at, functions=np):
        """Lopsided, so that it matters where a quantity is large."""
        a, b = case.waves(at, functions)
        return taper(case, at, functions) * (1 + a + 2 * b) * at.z / HEIGHT

    model, selector, integrals = Model(case, GRID), Selector(case), {}
    for name in QUANTITIES:
        selector.pick(name)
        integrals[name] = model.integrate(lambda flow, at: selector(flow, at) * weight(at, ufl))
    at, volume = fine_quadrature(case)
    exact = quantities(case, case.in_layers(at), at)
    expected = {name: np.sum(volume * weight(at) * exact[name]) for name in QUANTITIES}
    # The errors of interpolation oscillate within a cell, and all but cancel from an integral.
    assert integrals == pytest.approx(expected, rel=1e-4)


def nodes_of(case, space):
    x, y, z = (
        fd.Function(space).interpolate(coordinate).dat.data_ro
        for coordinate in fd.SpatialCoordinate(space.mesh())
    )
    if isinstance(case, OnASphere):
        from_axis = np.hypot(x, y)
        return Points(np.arctan2(y, x), np.arctan2(z, from_axis), np.hypot(from_axis, z) - RADIUS)
    return Points(x, y, z)


def test_each_field_has_its_values_at_its_true_place(case):
    model = Model(case, GRID)
    layers, interfaces = (nodes_of(case, model.field(n).function_space()) for n in ("rho", "w"))
    exact = case.exact(layers) | {"w": case.exact(interfaces)["w"]}
    for name in ("u", "v", "w", "rho", "rho_theta", "theta", "exner", "pressure", "vorticity"):
        assert misfit(model.field(name).dat.data_ro, exact[name]) < RESOLVED, name
