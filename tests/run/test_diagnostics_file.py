"""The columns of diagnostics.csv against a fine quadrature of their formulas."""

import numpy as np
import pytest

from equipoise import Forcing, Model, Points, run
from equipoise.constants import CV, GRAVITY
from known_flow import GRID, INTERFACES, KNOWN_FLOWS, MIDDLES, MOMENT, fine_quadrature

DAMPING, DRAG, HEATING = (0.03, 0.01), 0.2, 1e-3  # 1/s, 1/s and K/s


def formulas(case):
    """Upward, the rule is the trapezoid's: each layer has half of its floor and of its ceiling."""
    at, volume = fine_quadrature(case)
    air = case.exact(at)
    w = case.exact(Points(at.x[:1], at.y[:1], INTERFACES[:, None, None]))["w"]
    damping = np.array([0, *DAMPING[::-1], 0])[:, None, None]
    slope = np.diff(air["exner"], axis=0) / np.diff(MIDDLES)[:, None, None]
    slope = np.pad(slope, [(1, 1), (0, 0), (0, 0)])

    def in_layers(values):
        return (values[1:] + values[:-1]) / 2

    rho, theta = air["rho"], air["rho_theta"] / air["rho"]
    theta = np.pad(in_layers(theta), [(1, 1), (0, 0), (0, 0)])  # on the interfaces
    horizontal, vertical = rho * (air["u"] ** 2 + air["v"] ** 2) / 2, rho * in_layers(w**2) / 2
    heating = HEATING * rho * air["exner"]
    densities = {
        "mass": rho,
        "rho_theta": air["rho_theta"],
        "kinetic_horizontal": horizontal,
        "kinetic_vertical": vertical,
        "potential": rho * GRAVITY * at.z,
        "internal": CV * rho * air["temperature"],
        "energy": horizontal + vertical + rho * (GRAVITY * at.z + CV * air["temperature"]),
        "potential_to_kinetic": -GRAVITY * rho * in_layers(w),
        "internal_to_kinetic_vertical": -rho * in_layers(theta * w * slope),
        "internal_to_kinetic_horizontal": air["pressure"] * air["divergence"],  # −u·∇p, by parts
        "damping_energy": -MOMENT * rho * in_layers(damping * w**2),
        "forcing_energy": MOMENT * (heating - 2 * DRAG * (horizontal + vertical)),
    }
    return {name: np.sum(volume * density) for name, density in densities.items()}


def forcing(flow, at):
    drag = {name: -DRAG * getattr(flow, name) for name in "uvw"}
    return Forcing(rho_theta=HEATING * flow.rho, **drag)


@pytest.mark.parametrize(("geometry", "stepper"), [("sphere", "hevi"), ("box", "implicit")])
def test_each_column_matches_its_formula(tmp_path, geometry, stepper):
    class Damped(KNOWN_FLOWS[geometry]):
        damping_rates = DAMPING

    # With upwinding the horizontal terms take each layer's own θ, as the formulas do.
    model = Model(Damped(), GRID, end_time=MOMENT, stepper=stepper, upwind=True)
    model.add_forcing(forcing)
    run(model, tmp_path, quiet=True)
    first, second = np.genfromtxt(tmp_path / "diagnostics.csv", delimiter=",", names=True)
    for name, expected in formulas(Damped()).items():
        # The errors of interpolation oscillate within a cell, and all but cancel from an integral.
        assert second[name] == pytest.approx(expected, rel=1e-4), name
        at_first = 0 if name.endswith("_energy") else expected
        assert first[name] == pytest.approx(at_first, rel=1e-4), name
