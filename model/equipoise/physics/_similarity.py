"""Monin–Obukhov similarity, with the functions of Businger and Dyer. ζ is z/L."""

from typing import Any, NamedTuple

import numpy as np

from equipoise._equations.mixing import KARMAN

# Beyond a bulk Richardson number near 0.2 there is no solution, so ζ stops here.
_MOST_STABLE, _MOST_UNSTABLE = 10.0, -100.0
_CHARNOCK, _SMOOTHEST = 0.0185, 1e-5  # the second is in m
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 30


class Layer(NamedTuple):
    friction_velocity: np.ndarray
    exchange: np.ndarray  # of heat and vapour, in m/s
    zeta: np.ndarray


def corrections(zeta: Any, slope: float, of_heat: bool) -> tuple[np.ndarray, np.ndarray]:
    """ψ, and φ = 1 − ζψ′, which is the gradient over that of neutral air."""
    stable, square = slope * np.maximum(zeta, 0), np.sqrt(1 - 16 * np.minimum(zeta, 0))
    if of_heat:
        return 2 * np.log((1 + square) / 2) - stable, 1 / square + stable
    x = np.sqrt(square)
    psi = np.log((1 + x) ** 2 * (1 + square) / 8) - 2 * (np.arctan(x) - np.pi / 4)
    return psi - stable, 1 / x + stable


def surface_layer(
    height: np.ndarray,
    speed: np.ndarray,
    buoyancy_jump: Any,
    buoyancy_flux: Any,
    roughnesses: tuple[Any, Any],
    slopes: tuple[float, float],
    gravity: float,
    friction_velocity: Any = None,
) -> Layer:
    """The upward flux of buoyancy is `buoyancy_flux` plus the exchange times `buoyancy_jump`.

    A roughness of None is Charnock's for the wind, and the wind's for heat. Newton's method goes
    from neutral, and each column stops by itself, so that none depends on the others.
    """
    zeta, is_done = np.zeros(len(speed)), np.zeros(len(speed), bool)
    friction = 0.035 * speed if friction_velocity is None else friction_velocity + zeta
    exchange, is_given = zeta, friction_velocity is not None

    def profile(roughness: Any, of_heat: bool) -> tuple[np.ndarray, np.ndarray]:
        """The integral of φ/z up to the height, and the derivative of its logarithm by ζ."""
        (psi, phi), (psi_0, phi_0) = (
            corrections(z, slopes[of_heat], of_heat) for z in (zeta, zeta * (roughness / height))
        )
        integral = np.log(height / roughness) - psi + psi_0
        return integral, (phi - phi_0) / (integral * np.where(zeta, zeta, 1))

    for _ in range(_MOST_ITERATIONS):
        if (roughness := roughnesses[0]) is None:
            roughness = np.clip(_CHARNOCK / gravity * friction**2, _SMOOTHEST, height / 10)
        new, wind_growth = friction, np.zeros(1)
        if not is_given:
            wind, wind_growth = profile(roughness, False)
            new = np.where(is_done, friction, KARMAN * speed / wind)
        scale = -KARMAN * height / (new * new * new)
        wanted = scale * buoyancy_flux
        growth = 3 * wind_growth * wanted
        if buoyancy_jump is not None:
            heat, heat_growth = profile(
                roughness if roughnesses[1] is None else roughnesses[1], True
            )
            exchange = np.where(is_done, exchange, KARMAN * new / heat)
            part = scale * exchange * buoyancy_jump
            wanted, growth = wanted + part, growth + part * (2 * wind_growth - heat_growth)
        following = zeta + (wanted - zeta) / np.maximum(1 - growth, 0.02)
        following = np.clip(following, _MOST_UNSTABLE, _MOST_STABLE)
        is_still = abs(following - zeta) < _TOLERANCE * (0.1 + abs(zeta))
        if roughnesses[0] is None:
            is_still &= abs(new - friction) < _TOLERANCE / 10 * new
        friction, is_done = new, is_done | is_still | np.isnan(following)
        if is_done.all():
            break
        zeta = np.where(is_done, zeta, following)
    return Layer(friction, exchange, zeta)
