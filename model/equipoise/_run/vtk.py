"""Files for ParaView, on the model's own mesh."""

import re
from importlib.util import find_spec
from pathlib import Path

import firedrake as fd

from equipoise._errors import UsageError
from equipoise._experiment.fields import Use, names_for
from equipoise._files.folder import replacing
from equipoise._model.model import Model, core_of


def check_vtk_is_installed() -> None:
    if find_spec("vtkmodules") is None:
        raise UsageError("VTK files need a package that is not installed: run `pip install vtk`.")


def keep_vtk_until(folder: Path, time: float) -> None:
    """Take the records after `time` out of the collection. Their files will be written over."""
    path = folder / "vtk" / "fields.pvd"
    if path.is_file():
        lines = path.read_text("utf-8").splitlines(keepends=True)
        stamps = (re.search(r'timestep="([^"]+)"', line) for line in lines)
        kept = [
            line for line, at in zip(lines, stamps, strict=True) if not at or float(at[1]) <= time
        ]
        with replacing(path) as partial:
            partial.write_text("".join(kept), "utf-8")


def append_vtk(folder: Path, model: Model) -> None:
    path = folder / "vtk" / "fields.pvd"
    comm = core_of(model).comm
    file = fd.VTKFile(str(path), mode="a" if comm.bcast(path.is_file()) else "w", comm=comm)
    file.write(*(model.field(name) for name in names_for(Use.FUNCTION)), time=model.time)
