"""The built-in components. The flags for them are short ways to add these."""
# ruff: noqa: E402

from equipoise._process.startup import start_firedrake

start_firedrake()

from equipoise._experiment.mixing import Mixing
from equipoise._experiment.water import Water
from equipoise.physics._betts_miller import BettsMiller
from equipoise.physics._condensation import Condensation
from equipoise.physics._deardorff import Deardorff
from equipoise.physics._diffusion import Diffusion
from equipoise.physics._forcings import Drying, FullSponge, GeostrophicWind, Heating, Subsidence
from equipoise.physics._friction import Friction
from equipoise.physics._gray_radiation import GrayRadiation
from equipoise.physics._k_profile import KProfile
from equipoise.physics._microphysics import Kessler, Saturation
from equipoise.physics._reed_jablonowski import ReedJablonowski
from equipoise.physics._relaxation import Relaxation
from equipoise.physics._rrtmg import RRTMG
from equipoise.physics._slab import Slab
from equipoise.physics._smagorinsky import Smagorinsky
from equipoise.physics._sponge import Sponge
from equipoise.physics._surface import Surface
from equipoise.physics._viscosity import Viscosity

__all__ = [
    "RRTMG",
    "BettsMiller",
    "Condensation",
    "Deardorff",
    "Diffusion",
    "Drying",
    "Friction",
    "FullSponge",
    "GeostrophicWind",
    "GrayRadiation",
    "Heating",
    "KProfile",
    "Kessler",
    "Mixing",
    "ReedJablonowski",
    "Relaxation",
    "Saturation",
    "Slab",
    "Smagorinsky",
    "Sponge",
    "Subsidence",
    "Surface",
    "Viscosity",
    "Water",
]
