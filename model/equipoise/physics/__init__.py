"""The built-in components. The flags for them are short ways to add these."""
# ruff: noqa: E402

from equipoise._process.startup import start_firedrake

start_firedrake()

from equipoise._experiment.water import Water
from equipoise.physics._diffusion import Diffusion
from equipoise.physics._forcings import Drying, FullSponge, GeostrophicWind, Heating, Subsidence
from equipoise.physics._microphysics import Kessler, Saturation
from equipoise.physics._relaxation import Relaxation
from equipoise.physics._smagorinsky import Smagorinsky
from equipoise.physics._sponge import Sponge
from equipoise.physics._viscosity import Viscosity

__all__ = [
    "Diffusion",
    "Drying",
    "FullSponge",
    "GeostrophicWind",
    "Heating",
    "Kessler",
    "Relaxation",
    "Saturation",
    "Smagorinsky",
    "Sponge",
    "Subsidence",
    "Viscosity",
    "Water",
]
