"""Paths as users type them."""

import os
from pathlib import Path


def from_home(name: str | os.PathLike[str]) -> Path:
    """As in a shell, `~word` is an ordinary name unless there is such a user."""
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises for such a name)
