"""Refuse a grid that cannot fit, before anything is allocated."""

from pathlib import Path

import psutil

from equipoise._errors import UsageError
from equipoise._experiment.domains import Domain
from equipoise._experiment.settings import Settings
from equipoise._geometry.charts import chart_of
from equipoise._geometry.levels import LANES

# Fitted to the peaks that `equipoise bench` reports.
_BYTES_PER_RANK = 0.3e9
_BYTES_PER_NODE = {"hevi": 750, "split": 850, "implicit": 2400}  # for each Gauss point and level
_BYTES_PER_COLUMN = 6000  # mostly the factor of the mass matrix, while it is being made


def check_memory(domain: Domain, settings: Settings, ranks: int, local_ranks: int) -> None:
    """`local_ranks` of the `ranks` share this machine."""
    columns = chart_of(domain, settings.cells).column_count(settings.degree)
    padded_levels = settings.levels + -settings.levels % LANES
    per_column = _BYTES_PER_COLUMN + _BYTES_PER_NODE[settings.stepper] * padded_levels
    needed = local_ranks * (_BYTES_PER_RANK + per_column * columns / ranks)
    if needed > (limit := memory_limit()):
        raise UsageError(
            f"{settings.cells} cells per edge at degree {settings.degree} with {settings.levels} "
            f"levels need about {needed / 1e9:,.1f} GB, and this machine's limit is "
            f"{limit / 1e9:.1f} GB. Use fewer cells or levels, or more machines."
        )


def memory_limit() -> int:
    """The machine's memory in bytes, or a container's if that is less."""
    limit = psutil.virtual_memory().total
    try:
        return min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return limit
