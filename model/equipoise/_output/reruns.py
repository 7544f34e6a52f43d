"""A notebook's cell that is run again must not replace its results by the model's last state."""

from itertools import islice
from pathlib import Path
from weakref import WeakKeyDictionary

from equipoise._errors import UsageError
from equipoise._files.folder import RunFolder
from equipoise._model.model import Model, has_ended

_FOLDERS: WeakKeyDictionary[Model, set[Path]] = WeakKeyDictionary()


def remember(model: Model, folder: RunFolder) -> None:
    _FOLDERS.setdefault(model, set()).add(folder.path.resolve())


def check_may_overwrite(model: Model, folder: RunFolder) -> None:
    """One state may replace another, as when a script steps by itself and saves its last."""
    if not model.step_count or not _holds_steps(folder):
        return
    if has_ended(model):
        raise UsageError(
            f"the model is already at its end time, so this would replace the results in "
            f"{folder.path} by one record. Make a new Model to run it again."
        )
    if folder.path.resolve() in _FOLDERS.get(model, ()):
        raise UsageError(
            f"the model is at t = {model.time:g} s, and this would remove its earlier records from "
            f"{folder.path}. Go on with resume=True, or make a new Model to run it again."
        )


def _holds_steps(folder: RunFolder) -> bool:
    if not (path := folder.path / "diagnostics.csv").is_file():
        return bool(folder.results())
    with path.open("rb") as file:
        return len(list(islice(file, 3))) > 2
