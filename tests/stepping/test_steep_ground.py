"""Air stays at rest over steep ridges, and the split step knows its limits there."""

import numpy as np
import pytest

from equipoise import Model, RunError
from equipoise._solvers import sound
from experiments import Ridge, nodes, values
from support import add_noise, mostly_long


def strongest_wind(model, seconds, every=5):
    strongest = 0
    while model.time < seconds:
        model.step(every)
        strongest = max(strongest, abs(values(model, "u")).max())
    return strongest


@pytest.mark.parametrize("hours", mostly_long([1, 48], short=[1]))
@pytest.mark.parametrize("slope", [20, 35])
def test_air_with_a_tropopause_stays_at_rest(slope, hours):
    assert strongest_wind(Model(Ridge(slope)), 3600 * hours) < 0.3


def test_only_the_tropopause_is_rounded():
    model = Model(Ridge(35))
    at = nodes(model)
    change = abs(values(model, "theta") - Ridge().background(at).theta)
    assert 0.5 < change.max() < 1.5
    assert change[abs(at.z - 11e3) > 850].max() < 0.05


def amplification(k, slope):
    """Of one substep, for the worst vertical wavenumber. k is c k τ."""
    m = 1j * np.geomspace(0.01, 100, 40)[:, None] * np.array([1, -1])[:, None, None]
    v, w, p, change = np.eye(4)
    weight, inertia = sound.implicit_weight(slope), 1 + slope**2
    v = v - 1j * k * (p + 0.1 * change)
    outflow = 1j * k * (v - slope * w) + m * (inertia * (w - weight * m * p) - slope * v)
    change = -outflow / (1 - inertia * (weight * m) ** 2)
    rows = np.broadcast_arrays(v, w - m * (p + weight * change), p + change, change)
    return abs(np.linalg.eigvals(np.stack(rows, axis=-2))).max()


@pytest.mark.parametrize("slope", [0, 0.03, 0.1, 0.3, 0.5, 1, 3])
def test_the_limit_of_a_substep_is_just_under_that_of_fourier_analysis(slope):
    limit = sound.substep_limit(slope)
    assert max(amplification(k, slope) for k in np.linspace(0.02, 0.999, 12) * limit) < 1 + 1e-7
    assert amplification(1.15 * limit, slope) > 1.01


@pytest.mark.parametrize(("slope", "lowest", "dt"), [(45, 500, 1.8), (45, 10, 1.8), (45, 10, 6)])
def test_the_substeps_are_stable_where_a_flat_ground_choice_is_not(slope, lowest, dt, monkeypatch):
    assert strongest_wind(Model(Ridge(slope, lowest), dt=dt), 450, every=25) < 0.3
    monkeypatch.setattr(sound, "implicit_weight", lambda slope: 0.55)
    monkeypatch.setattr("equipoise._stepping.split.substep_limit", lambda slope: 1.82)
    # With thick layers, only the off-centred substeps grow within this time.
    control = Model(Ridge(slope, lowest), dt=dt, off_centring="all" if lowest > 10 else "sound")
    with pytest.raises((RunError, AssertionError)):
        assert strongest_wind(control, 900, every=25) < 3


@pytest.mark.parametrize("wind", [0, 10])
@pytest.mark.parametrize("lowest", mostly_long([500, 10], short=[10]))
def test_the_stable_step_is_stable_and_thrice_that_is_not(lowest, wind):
    ridge, settings = Ridge(45, lowest, wind=wind), {"viscosity": 0.02 if wind else 0.005}
    limit = Model(ridge, **settings).stable_dt

    def run(dt):
        model = add_noise(Model(ridge, dt=dt, **settings), wind=1e-3, relative=0)
        return strongest_wind(model, 30 * dt)

    assert run(0.95 * limit) < 0.3 + 3 * wind
    with pytest.raises(RunError):
        run(3 * limit)
