"""The domains and the initial states against the published set-ups, and with other parameters."""

import numpy as np
import pytest

from equipoise import Box, Points, Sphere
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.density_current import DensityCurrent
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.held_suarez import HeldSuarez
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.slice_gravity_wave import SliceGravityWave

G, R, CP, P0 = 9.80616, 287.0, 1004.5, 1e5  # DCMIP's, and not ours, in case ours change
EARTH = Sphere(height=30e3, stretching=15, radius=6371220.0, rotation=7.29212e-5)
ROUND_OFF = 1e-12


@pytest.mark.parametrize(
    ("case", "domain", "end_time"),
    [
        (BaroclinicWave(), EARTH, 10 * 86400),
        (HeldSuarez(), EARTH, 1200 * 86400),
        (GravityWave(), Sphere(height=10e3, radius=6371220.0 / 125), 3600),
        (RisingBubble(), Box(length=1000, width=1000, height=1500), 400),
        (SliceGravityWave(), Box(length=300e3, height=10e3), 3000),
        (DensityCurrent(), Box(length=51.2e3, height=6400), 900),
    ],
    ids=["baroclinic", "held_suarez", "gravity", "bubble", "slice", "current"],
)
def test_domain_and_duration_are_the_published_ones(case, domain, end_time):
    assert case.domain() == domain
    assert case.presets["paper"].end_time == end_time


def points_in(case):
    """Fine enough to put many points inside each anomaly, and some on its axis."""
    box = case.domain()
    axes = (box.length, 121), (box.width or 0, 11), (box.height, 61)
    return Points(*np.meshgrid(*(np.linspace(0, size, count) for size, count in axes)))


def assert_starts_as(case, at, exner, theta, anomaly, u=0):
    """The anomaly of θ is added at fixed pressure."""
    background, pressure = case.background(at), P0 * exner ** (CP / R)
    for air, expected in (background, theta), (case.perturbed(background, at), theta + anomaly):
        np.testing.assert_allclose(air.theta, expected, rtol=ROUND_OFF)
        np.testing.assert_allclose(air.rho, pressure / (R * expected * exner), rtol=ROUND_OFF)
        np.testing.assert_allclose(air.pressure, pressure, rtol=ROUND_OFF)
        np.testing.assert_allclose(air.temperature, expected * exner, rtol=ROUND_OFF)
        for wind, speed in (air.u, u), (air.v, 0), (air.w, 0):
            np.testing.assert_array_equal(wind, speed)


def neutral_exner(at, theta):
    return 1 - G * at.z / (CP * theta)


def assert_is_bubble(case, amplitude=0.5, radius=250, centre_height=350, background_theta=300):
    at = points_in(case)
    across = ((at.x - 500) ** 2 + (at.y - 500) ** 2) * (case.shape == "ball")
    r = np.sqrt(across + (at.z - centre_height) ** 2)
    anomaly = np.where(r < radius, amplitude / 2 * (1 + np.cos(np.pi * r / radius)), 0)
    assert_starts_as(case, at, neutral_exner(at, background_theta), background_theta, anomaly)


def test_bubble_is_that_of_lee_2021():
    assert RisingBubble().shape == "ball"
    assert_is_bubble(RisingBubble())
    assert_is_bubble(RisingBubble(shape="layer"))
    changes = {"amplitude": 2, "radius": 300, "centre_height": 600, "background_theta": 280}
    assert_is_bubble(RisingBubble(**changes), **changes)


def assert_is_slice_wave(
    case,
    amplitude=0.01,
    width=5e3,
    centre=100e3,
    wind=20,
    buoyancy_frequency=0.01,
    ground_theta=300,
):
    at, n = points_in(case), buoyancy_frequency
    exner = 1 + G**2 / (CP * ground_theta * n**2) * (np.exp(-(n**2) * at.z / G) - 1)
    nearest = np.min([abs(at.x - centre - image) for image in (-300e3, 0, 300e3)], axis=0)
    anomaly = amplitude * np.sin(np.pi * at.z / 10e3) / (1 + (nearest / width) ** 2)
    assert_starts_as(case, at, exner, ground_theta * np.exp(n**2 * at.z / G), anomaly, u=wind)


def test_slice_wave_is_that_of_skamarock_and_klemp_1994():
    assert_is_slice_wave(SliceGravityWave())
    changes = {"amplitude": 2, "width": 8e3, "centre": 250e3, "wind": -5}
    changes |= {"buoyancy_frequency": 0.02, "ground_theta": 280}
    assert_is_slice_wave(SliceGravityWave(**changes), **changes)


def assert_is_density_current(case, amplitude=15, background_theta=300):
    at = points_in(case)
    distance = np.sqrt(((at.x - 25.6e3) / 4000) ** 2 + ((at.z - 3000) / 2000) ** 2)
    of_temperature = np.where(distance < 1, -amplitude / 2 * (1 + np.cos(np.pi * distance)), 0)
    exner = neutral_exner(at, background_theta)
    assert_starts_as(case, at, exner, background_theta, of_temperature / exner)


def test_density_current_is_that_of_straka_and_others_1993():
    assert_is_density_current(DensityCurrent())
    assert {settings.diffusivity for settings in DensityCurrent.presets.values()} == {75}
    changes = {"amplitude": 4, "background_theta": 280}
    assert_is_density_current(DensityCurrent(**changes), **changes)


def test_gravity_wave_follows_dcmip_2012_with_other_parameters():
    u0, n, equator, radius = 35, 0.015, 280, 6371220.0 / 125
    case = GravityWave(
        amplitude=3, width=9e3, wind=u0, buoyancy_frequency=n, equator_temperature=equator
    )
    at = Points(*np.meshgrid(np.linspace(0, 6, 13), np.linspace(-1.5, 1.5, 7), [0, 3e3, 8e3]))
    scale, head = G**2 / (n**2 * CP), u0**2 * (np.cos(2 * at.lat) - 1) / 4
    ground = scale + (equator - scale) * np.exp(-head * n**2 / G**2)
    ground_pressure = P0 * np.exp(head / (scale * R)) * (ground / equator) ** (CP / R)
    pressure = ground_pressure * (1 + scale / ground * (np.exp(-(n**2) * at.z / G) - 1)) ** (CP / R)
    theta = ground * (P0 / ground_pressure) ** (R / CP) * np.exp(n**2 * at.z / G)
    r = radius * np.arccos(np.cos(at.lat) * np.cos(at.lon - 2 * np.pi / 3))
    anomaly = 3 * 9e3**2 / (9e3**2 + r**2) * np.sin(2 * np.pi * at.z / 20e3)

    air = case.perturbed(case.background(at), at)
    rho = pressure / (R * theta * (pressure / P0) ** (R / CP))  # that of the background
    np.testing.assert_allclose(air.rho, rho, rtol=ROUND_OFF)
    np.testing.assert_allclose(air.theta, theta + anomaly, rtol=ROUND_OFF)
    np.testing.assert_allclose(air.u, u0 * np.cos(at.lat), rtol=ROUND_OFF)


def test_held_suarez_starts_from_the_perturbed_baroclinic_wave():
    at = Points(*np.meshgrid(np.radians([15, 25]), np.radians([37, 44]), [1e3, 8e3]))
    ours, theirs = (c.perturbed(c.background(at), at) for c in (HeldSuarez(), BaroclinicWave()))
    np.testing.assert_equal(vars(ours), vars(theirs))
    assert np.all(ours.v != 0)  # without this, the climate would stay zonally symmetric
