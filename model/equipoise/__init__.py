"""Equipoise: an energy-conserving dynamical core for the dry, non-hydrostatic atmosphere.

The names in `__all__` are the public interface, and `docs/python.md` describes them. Those that
need Firedrake are imported on first use, so that plotting and `--help` work without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from equipoise import constants
from equipoise._case import Air, Case, Forcing, Points, parameter
from equipoise._domains import Box, Sphere
from equipoise._errors import RunError, UsageError
from equipoise._settings import Settings
from equipoise._study import Study, Trial

if TYPE_CHECKING:
    from equipoise._cli.converge import converge
    from equipoise._cli.run import main
    from equipoise._equations.forcing import Flow
    from equipoise._model import Model
    from equipoise._run.loop import run
    from equipoise._solvers.elimination import EliminationPC
    from equipoise._solvers.mass import LevelFactorPC
    from equipoise._solvers.theta_schur import ThetaSchurPC

__version__ = "0.1.0"

__all__ = [
    "Air",
    "Box",
    "Case",
    "EliminationPC",
    "Flow",
    "Forcing",
    "LevelFactorPC",
    "Model",
    "Points",
    "RunError",
    "Settings",
    "Sphere",
    "Study",
    "ThetaSchurPC",
    "Trial",
    "UsageError",
    "constants",
    "converge",
    "main",
    "parameter",
    "run",
]

_COMMANDS = {"converge": "_cli.converge", "main": "_cli.run"}
_NEEDS_FIREDRAKE = {
    "Flow": "_equations.forcing",
    "EliminationPC": "_solvers.elimination",
    "LevelFactorPC": "_solvers.mass",
    "Model": "_model",
    "ThetaSchurPC": "_solvers.theta_schur",
    "run": "_run.loop",
}


def __getattr__(name: str) -> Any:
    if name in _COMMANDS:
        return getattr(import_module(f"equipoise.{_COMMANDS[name]}"), name)
    if name in _NEEDS_FIREDRAKE:
        import_module("equipoise._startup").start_firedrake()
        return getattr(import_module(f"equipoise.{_NEEDS_FIREDRAKE[name]}"), name)
    raise AttributeError(f"module 'equipoise' has no attribute {name!r}")
