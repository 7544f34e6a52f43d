"""PETSc options: the command line wins over a model's own, and those over our defaults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any
from weakref import WeakSet

from petsc4py import PETSc
from petsctools import OptionsManager, flatten_parameters

from equipoise._errors import RunError, UsageError
from equipoise._process.database import STARTING_OPTIONS, explain, python_cause, read_database
from equipoise._solvers.known import is_known

_READ_AT_EXIT = ("options_left", "options_view", "log_view", "memory_view", "malloc")
_OFF = ("0", "no", "false", "off")
_SETTINGS = ("type", "monitor", "view", "converged_reason", "rtol", "atol", "max_it")
_KSPS = ("vertical_", "mass_", "implicit_", "implicit_helmholtz_", "semi_implicit_helmholtz_")
_COMMON_OPTIONS = [
    *(f"{prefix}ksp_{setting}" for prefix in _KSPS for setting in _SETTINGS),
    *(f"{prefix}pc_type" for prefix in _KSPS),
    *(f"vertical_snes_{setting}" for setting in (*_SETTINGS, "stol", "test_w")),
    *(f"implicit_snes_{setting}" for setting in _SETTINGS),
    "vertical_pc_theta_schur_jacobian",
    "vertical_pc_theta_schur_sweeps",
    "log_view",
]


def given_options() -> dict[str, str]:
    """All that the user has put into PETSc's database. This marks none as used."""
    return {
        name: value
        for name, value in read_database().items()
        # One with two dashes is a flag of a program that has let PETSc see all its arguments.
        if STARTING_OPTIONS.get(name) != value and not name.startswith("-")
    }


class SolverOptions(OptionsManager):
    """Those under one prefix. `own` are a model's, for all of its solvers."""

    has_late_defaults = True  # which PETSc reads while it solves

    def __init__(self, prefix: str, own: Mapping[str, Any]) -> None:
        self._in_database = _under(prefix, given_options())
        mine = _under(prefix, flatten_parameters(dict(own)))
        super().__init__({k: v for k, v in mine.items() if k not in self._in_database}, prefix)
        # It would write its own reading of the database back, with values cut at the first space.
        self.parameters: dict[str, Any] = {k: self.parameters[k] for k in self.to_delete}
        self.own, self._named = own, mine | self._in_database
        # Any option at all may choose another solver, which misspelt ones alone must not.
        self.given = self._named if any(map(is_known, self._named)) else {}
        self.used: set[str] = set()
        _LIVING.add(self)

    @property
    def values(self) -> dict[str, Any]:
        """With the defaults."""
        return self.parameters | self._named

    def add_defaults(self, defaults: Mapping[str, Any]) -> None:
        for name, value in defaults.items():
            if name not in self.values:
                self.parameters[name] = value
                self.to_delete.add(name)

    def is_on(self, name: str) -> bool:
        return name in self.values and str(self.values[name]).lower() not in _OFF

    def describe(self) -> str:
        """Such as " with -mass_pc_type sor", for the message of a failure."""
        words = [
            f"-{self.options_prefix}{name} {'' if value is None else value}".strip()
            for name, value in self.given.items()
            if not any(word in name for word in ("monitor", "view", "reason"))
        ]
        return f" with {' '.join(words)}" if words else ""

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """For what a failed solve has left behind."""
        try:
            yield
        except RunError as error:
            if options := self.describe():
                raise RunError(f"{error}, after a solve{options}") from None
            raise

    @contextmanager
    def inserted_options(self) -> Iterator[None]:
        with super().inserted_options():
            try:
                yield
            finally:
                names = (self.options_prefix + name for name in self._named)
                self.used.update(filter(self.options_object.used, names))


_LIVING: WeakSet[SolverOptions] = WeakSet()


def known_options(prefix: str, own: Mapping[str, Any]) -> list[str]:
    """The names under a prefix that are not misspelt, in the database or among a model's `own`."""
    named = _under(prefix, flatten_parameters(dict(own)) | given_options())
    return [prefix + name for name in named if is_known(name)]


def _under(prefix: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """To PETSc, capitals make no difference."""
    lowered = {name.lower(): value for name, value in options.items()}
    return {name.removeprefix(prefix): v for name, v in lowered.items() if name.startswith(prefix)}


def configure(solver: PETSc.KSP | PETSc.SNES, options: SolverOptions) -> None:
    with refusing(options):
        options.set_from_options(solver)


@contextmanager
def refusing(options: SolverOptions) -> Iterator[None]:
    """For the time in which a solver reads them."""
    try:
        yield
    except PETSc.Error as error:
        reason = explain(error)
        raise UsageError(f"PETSc refuses the -{options.options_prefix} options: {reason}") from None


def solve(
    solver: PETSc.KSP | PETSc.SNES, options: SolverOptions, right: PETSc.Vec | None, x: PETSc.Vec
) -> None:
    """An error in a Python callback comes out as itself."""
    try:
        solver.solve(right, x)
    except PETSc.Error as error:
        if cause := python_cause(error):
            raise cause from None
        raise RunError(f"PETSc stopped{options.describe()}: {explain(error).rstrip('.')}") from None


def reason_name(reasons: type, reason: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == reason), str(reason))


def iterations_of(snes: PETSc.SNES) -> tuple[int, int]:
    """Newton's, and the linear ones."""
    return snes.getIterationNumber(), snes.getLinearSolveIterations()


def describe_failure(reason: int, iterations: int) -> str:
    name = reason_name(PETSc.SNES.ConvergedReason, reason)
    return f"failed with {name} after {iterations} iterations"


def unused_option_warnings(
    own: Mapping[str, Any] | None = None, prefixes: tuple[str, ...] = ("",)
) -> list[str]:
    """One for each option that nothing has asked for, in the database or among a model's `own`."""
    database, in_database = PETSc.Options(), given_options()
    unused = [n for n in in_database if not (database.used(n) or n.startswith(_READ_AT_EXIT))]
    used = {name for options in _LIVING if options.own is own for name in options.used}
    own_names = map(str.lower, flatten_parameters(dict(own or {})))
    unused += [name for name in own_names if name not in used and name not in in_database]
    warnings = []
    for name in (name for name in unused if name.lower().startswith(prefixes)):
        nearest = get_close_matches(name, _COMMON_OPTIONS, n=1, cutoff=0.7)
        hint = f" Did you mean -{nearest[0]}?" if nearest and nearest[0] != name else ""
        warnings.append(f"warning: the PETSc option -{name} was not used.{hint}")
    return warnings
