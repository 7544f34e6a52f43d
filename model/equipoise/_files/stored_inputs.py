"""The terrain and the sounding that a run has kept, so that it needs their files no more."""

from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import Description, stored_planet
from equipoise._files.folder import DAMAGE, RunFolder
from equipoise._inputs.profile import Sounding
from equipoise._inputs.relief import Relief


def stored_inputs(folder: RunFolder, stored: Description) -> dict[str, Any]:
    """As the keywords of `Model`. Without a checkpoint, the terrain is the name of its file."""
    inputs: dict[str, Any] = {}
    if sounding := stored.get("sounding"):
        try:
            inputs["sounding"] = Sounding.from_json(sounding["table"], stored_planet(stored))
        except DAMAGE:
            raise UsageError(f"the sounding in {folder.path / 'run.json'} is damaged.") from None
    if terrain := stored.get("terrain"):
        inputs["terrain"] = _relief(folder) or terrain.get("file")
    return inputs


def is_read_anew(sounding: Sounding | None, stored: Description) -> bool:
    """Whether it has the stored run's levels, but is placed or described as that one was not.

    Before format 5, every station stood at sea level. Such a run goes on with its stored table.
    """
    if not (sounding and stored.get("sounding")):
        return False
    ours, theirs = sounding.as_json(), stored["sounding"].get("table")
    if not isinstance(theirs, dict) or ours == theirs:
        return False
    return all(ours.get(name) == values for name, values in theirs.items() if name != "remarks")


def _relief(folder: RunFolder) -> Relief | None:
    for path in folder.checkpoints():
        try:
            with path.open("rb") as file, np.load(file) as archive:
                names = [name for name in archive.files if name.startswith("terrain_")]
                return Relief.from_arrays({name: archive[name] for name in names})
        except DAMAGE:
            continue
    return None
