"""The pictures of a case's own tracers."""

import numpy as np

from ._framing import strongest_y, strongest_z
from ._pictures import Picture
from ._records import Records
from ._views import map_view, section_view


def pictures(records: Records) -> dict[str, Picture]:
    """Each is cut where it stands out most in the last record."""
    chosen, names, shown = {}, list(records.run.tracers), records.choose()
    for number, name in enumerate(names):
        # Some file systems would take CO and Co for one name.
        has_twin = name.lower() in map(str.lower, names[:number])
        stem = f"tracer_{name}-{number + 1}" if has_twin else f"tracer_{name}"
        strength = _strength(records, name)
        section = section_view(records, name, strongest_y(records, strength))
        chosen[f"{stem}_section"] = Picture(section, shown)
        if not records.is_slice:
            z = strongest_z(records, strength)
            chosen[f"{stem}_map"] = Picture(map_view(records, name, z), shown)
    return chosen


def _strength(records: Records, name: str) -> np.ndarray:
    if not records.has(name):
        return np.zeros(records.altitude.shape)
    values = np.nan_to_num(records.volume(name, records.last))
    usual = np.median(values)
    return np.maximum(np.abs(values - usual), 1e-9 * abs(usual))
