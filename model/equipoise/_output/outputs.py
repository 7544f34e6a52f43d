"""Which series of records a run has, and what goes into each."""

from dataclasses import replace
from pathlib import Path

from equipoise._experiment.domains import Sphere
from equipoise._files.description import case_name
from equipoise._files.netcdf import Geometry
from equipoise._files.recording import Recording
from equipoise._model.model import Model, core_of
from equipoise._output.pressure_levels import ON_PRESSURE_LEVELS, PressureLevels
from equipoise._output.sampling import Sampler
from equipoise._output.series import Contents, NetCDFSeries, Series
from equipoise._output.variables import sources_of, static_sources
from equipoise._output.vtk import VTKSeries


def series_of(model: Model, sampler: Sampler, folder: Path, recording: Recording) -> list[Series]:
    core, names = core_of(model), recording.variables
    sources, domain = sources_of(model, sampler), core.grid.domain
    radius = domain.radius if isinstance(domain, Sphere) else None
    fields = Contents(
        title=case_name(model.case),
        axes=sampler.axes,
        geometry=Geometry(sampler.edges, radius, core.grid.heights.decay),
        dtype=recording.dtype,
        static=static_sources(sources),
        variables={name: sources[name].variable for name in names},
        samples=lambda: ({name: sources[name].sample()} for name in names),
    )
    levels = PressureLevels(core, sampler, recording.pressure_levels)
    on_levels = replace(
        fields,
        axes={"plev": levels.pascals, **dict(list(sampler.axes.items())[1:])},
        static={name: s for name, s in fields.static.items() if s.variable.is_surface},
        variables=ON_PRESSURE_LEVELS | levels.carried,
        later=[*levels.carried],
        samples=lambda: ({name: values} for name, values in levels.samples()),
    )
    ranks, has_levels = (core.comm, sampler.first), bool(recording.pressure_levels)
    return [
        NetCDFSeries(folder / "fields.nc", fields, *ranks),
        NetCDFSeries(folder / "pressure_levels.nc", on_levels, *ranks, is_on=has_levels),
        VTKSeries(folder, core, recording.vtk),
    ]
