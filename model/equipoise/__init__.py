"""Equipoise: an energy-conserving dynamical core for the non-hydrostatic atmosphere.

The names in `__all__` are the public interface, and `docs/python.md` describes them. Those that
need Firedrake are imported on first use, so that plotting and `--help` work without it.
"""

# ruff: noqa: E402

from importlib import import_module
from typing import TYPE_CHECKING, Any

from equipoise._process.threads import ask_for_one_thread as _ask_for_one_thread

_ask_for_one_thread()  # before anything loads NumPy

from equipoise import constants
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Air, Flow, Forcing, Points
from equipoise._experiment.case import Case, parameter
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.component import Component, Stored
from equipoise._experiment.domains import Box, Sphere
from equipoise._experiment.planet import Planet
from equipoise._experiment.settings import Settings
from equipoise._experiment.tracer import Tracer
from equipoise._measure.study import Study, Trial
from equipoise._version import VERSION as _VERSION

if TYPE_CHECKING:
    from equipoise._cli.converge import converge
    from equipoise._cli.run import main
    from equipoise._model.model import Model
    from equipoise._run.loop import run
    from equipoise._solvers.elimination import EliminationPC
    from equipoise._solvers.mass import LevelFactorPC
    from equipoise._solvers.theta_schur import ThetaSchurPC

__version__ = _VERSION

__all__ = [
    "Air",
    "AirColumns",
    "Box",
    "Case",
    "Component",
    "EliminationPC",
    "Flow",
    "Forcing",
    "LevelFactorPC",
    "Model",
    "Planet",
    "Points",
    "RunError",
    "Settings",
    "Sphere",
    "Stored",
    "Study",
    "ThetaSchurPC",
    "Tracer",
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
    "EliminationPC": "_solvers.elimination",
    "LevelFactorPC": "_solvers.mass",
    "Model": "_model.model",
    "ThetaSchurPC": "_solvers.theta_schur",
    "run": "_run.loop",
}


def __getattr__(name: str) -> Any:
    if name in _COMMANDS:
        return getattr(import_module(f"equipoise.{_COMMANDS[name]}"), name)
    if name in _NEEDS_FIREDRAKE:
        import_module("equipoise._process.startup").start_firedrake()
        return getattr(import_module(f"equipoise.{_NEEDS_FIREDRAKE[name]}"), name)
    raise AttributeError(f"module 'equipoise' has no attribute {name!r}")
