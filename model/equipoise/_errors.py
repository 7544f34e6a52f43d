"""The two ways in which things go wrong, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """The input is wrong, and nothing was run. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run could not go on. The command line exits with status 1."""


class Notice(str):
    """A note that something was overridden or left out. A quiet run gives it as a warning."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> UsageError:
    """An error for a name that is not among the valid ones, which points to the nearest."""
    names = list(valid)
    message = f"unknown {kind} {name!r}."
    if nearest := get_close_matches(str(name).lower(), names, n=1, cutoff=0.5):
        message += f" Did you mean {nearest[0]!r}?"
    if not names:
        message += " There are none."
    elif len(names) <= 12:
        message += f" Choose from: {', '.join(names)}."
    return UsageError(message)
