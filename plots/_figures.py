"""Which figures a run gets. Drawing returns the files that it wrote, the main picture last."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from . import (
    _defaults,
    _tracers,
    _water,
    baroclinic_wave,
    convective_layer,
    density_current,
    gravity_wave,
    moist_bubble,
    mountain_at_rest,
    mountain_rossby_wave,
    mountain_waves,
    rising_bubble,
    shallow_cumulus,
    squall_line,
    supercell,
    tracer_deformation,
)
from ._animation import animate
from ._climate import draw_climate, has_climate
from ._labels import labels
from ._means import (
    CIRCULATION,
    TIME_MEANS,
    ZONAL_MEANS,
    Means,
    draw_stationary_waves,
    draw_time_means,
    draw_zonal_means,
)
from ._moist_budget import draw_moist_budget, has_moist_budget
from ._pictures import Picture, available, draw_picture
from ._records import Records
from ._references import Reference
from ._runs import Run
from ._series import draw_close_up, draw_series
from ._statistics import Statistics, draw_spectra, draw_statistics
from ._style import Album

# Each has `DOMAINS`, the kinds that it suits; `pictures`, whose first is the main one; and
# `CLOSE_UPS`, the time series to draw again from some fraction of the run onwards. One may
# have `MEANS_START`, the fraction from which its profiles are averaged, and `references` for them.
_SCRIPTS = {
    "baroclinic_wave": baroclinic_wave,
    "convective_layer": convective_layer,
    "density_current": density_current,
    "gravity_wave": gravity_wave,
    "moist_bubble": moist_bubble,
    "mountain_at_rest": mountain_at_rest,
    "mountain_rossby_wave": mountain_rossby_wave,
    "mountain_waves": mountain_waves,
    "rising_bubble": rising_bubble,
    "shallow_cumulus": shallow_cumulus,
    "squall_line": squall_line,
    "supercell": supercell,
    "tracer_deformation": tracer_deformation,
}


def script_of(run: Run) -> ModuleType:
    script = _SCRIPTS.get(str(run.description.get("figures")))
    return script if script and run.kind in script.DOMAINS else _defaults


def pictures_of(records: Records) -> dict[str, Picture]:
    """The case's own, and those of its water and tracers that it has not made itself."""
    own = script_of(records.run).pictures(records)
    more = (_water.pictures(records) if records.run.is_moist else {}) | _tracers.pictures(records)
    return own | {name: picture for name, picture in more.items() if name not in own}


def statistics_of(run: Run, start: float | None = None) -> Statistics | None:
    """None if it has no record of them."""
    if not (run.path / "statistics.nc").exists():
        return None
    statistics = Statistics(run, start, getattr(script_of(run), "MEANS_START", 0.5))
    return statistics if statistics.times.size else None


def draw_run(
    run: Run,
    album: Album,
    animated: bool = False,
    references: Sequence[Reference] = (),
    means_start: float | None = None,
) -> tuple[list[Path], str]:
    """Also returns a warning of what was left out, if anything was."""
    paths = []
    if statistics := statistics_of(run, means_start):
        paths = draw_statistics({"": statistics}, [*_references(statistics), *references], album)
    if (run.path / "fields.nc").exists():
        with Records(run) as records:
            if records.times.size:
                paths += draw_spectra(records, statistics, album) if statistics else ()
                pictures, warning = _draw_with_fields(records, album, animated)
                return paths + pictures, warning
    warning = f"{run.path} has no fields, so only its time series are drawn."
    return paths + _ending_with(album.path("energies"), _draw_own_series(run, album)), warning


def draw_comparison(
    runs: Sequence[Run],
    album: Album,
    references: Sequence[Reference] = (),
    means_start: float | None = None,
) -> list[Path]:
    named = dict(zip(labels(runs), runs, strict=True))
    paths = list(draw_series(named, album, "compare_"))
    if found := {n: each for n, run in named.items() if (each := statistics_of(run, means_start))}:
        own = min(map(_references, found.values()), key=len)
        paths += draw_statistics(found, [*own, *references], album, "compare_")
    return _ending_with(album.path("compare_conservation"), paths)


def _references(statistics: Statistics) -> list[Reference]:
    own = getattr(script_of(statistics.run), "references", None)
    return (
        own(statistics.run, (round(statistics.start), round(statistics.times[-1]))) if own else []
    )


def _draw_with_fields(records: Records, album: Album, animated: bool) -> tuple[list[Path], str]:
    run, wanted = records.run, pictures_of(records)
    pictures = {name: part for name, whole in wanted.items() if (part := available(whole, records))}
    left_out = [name for name in wanted if name not in pictures]
    pictures = pictures or _defaults.whatever_there_is(records)
    main, paths = next(iter(pictures), "energies"), _draw_own_series(run, album)

    def add(name: str) -> Path:
        paths.append(album.path(name))
        return paths[-1]

    if run.is_sphere:
        if names := [name for name in ZONAL_MEANS if records.allows(records.volume, name, 0)]:
            draw_zonal_means(records, names, add("zonal_means"))
        else:
            left_out.append("zonal_means")
    for name, picture in pictures.items():
        draw_picture(records, picture, add(name))
    if run.is_moist and records.is_slice:
        if records.allows(records.level, "precipitation", 0, None):
            _water.draw_precipitation(records, add("precipitation"))
        else:
            left_out.append("precipitation")
    if animated and pictures:
        paths.append(album.folder / f"{main}.gif")
        animate(records, pictures[main], paths[-1])
    if (run.path / "means.nc").exists() and not records.is_slice:
        means = Means(records)
        draw_time_means(records, means, TIME_MEANS, add(main := "time_means"))
        if names := [n for n in CIRCULATION if n in means.names and n not in run.tracers]:
            draw_time_means(records, means, names, add("circulation"))
        if names := [name for name in run.tracers if name in means.names]:
            draw_time_means(records, means, names, add("tracer_means"))
        if records.has_terrain and "v_aloft" in means.names:
            draw_stationary_waves(records, means, add(main := "stationary_waves"))
        if has_climate(records, means):
            draw_climate(records, means, add(main := "climate"))
    return _ending_with(album.path(main), paths), _omissions(records, left_out)


def _omissions(records: Records, figures: list[str]) -> str:
    if not records.missed:
        return ""
    warning = f"{records.path} has no {', '.join(sorted(records.missed))}. "
    if figures:
        return warning + f"Left out: {', '.join(figures)}, and any panel or line that needs those."
    return warning + "The panels and lines that need those are left out."


def _draw_own_series(run: Run, album: Album) -> list[Path]:
    paths = list(draw_series({"": run}, album))
    if has_moist_budget(run.diagnostics):
        paths.append(album.path("moist_budget"))
        draw_moist_budget(run, paths[-1])
    for name, fraction in script_of(run).CLOSE_UPS.items():
        paths += draw_close_up(run, name, fraction, album)
    return paths


def _ending_with(main: Path, paths: list[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: path == main)
