"""Which figures a run gets. Drawing returns the files that it wrote, the main picture last."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from . import _defaults, baroclinic_wave, density_current, gravity_wave, rising_bubble
from ._animation import animate
from ._labels import labels
from ._means import draw_time_means
from ._records import Records
from ._runs import Run
from ._series import draw_close_up, draw_series
from ._shading import draw_picture, draw_zonal_means

# Each has `DOMAIN`, the kind that it suits; `pictures`, whose first is the main one; and
# `CLOSE_UPS`, the time series to draw again from some fraction of the run onwards.
_SCRIPTS = {
    "baroclinic_wave": baroclinic_wave,
    "density_current": density_current,
    "gravity_wave": gravity_wave,
    "rising_bubble": rising_bubble,
}


def script_of(run: Run) -> ModuleType:
    script = _SCRIPTS.get(str(run.description.get("figures")))
    return script if script and run.description["domain"]["kind"] == script.DOMAIN else _defaults


def has_records(run: Run) -> bool:
    if not (run.path / "fields.nc").exists():
        return False
    with Records(run) as records:
        return bool(records.times.size)


def draw_run(run: Run, folder: Path, animated: bool = False) -> list[Path]:
    """Without records of the fields, only the time series are drawn."""
    if not has_records(run):
        return _last("energies", _draw_own_series(run, folder))
    with Records(run) as records:
        pictures = script_of(run).pictures(records)
        main = main_name = next(iter(pictures))
        paths = _draw_own_series(run, folder)
        if run.is_sphere:
            paths.append(folder / "zonal_means.png")
            draw_zonal_means(records, paths[-1])
        for name, picture in pictures.items():
            paths.append(folder / f"{name}.png")
            draw_picture(records, picture, paths[-1])
        if (run.path / "means.nc").exists() and not records.is_slice:
            main_name = "time_means"
            paths.append(folder / "time_means.png")
            draw_time_means(records, paths[-1])
        if animated:
            paths.append(folder / f"{main}.gif")
            animate(records, pictures[main], paths[-1])
    return _last(main_name, paths)


def draw_comparison(runs: Sequence[Run], folder: Path) -> list[Path]:
    named = dict(zip(labels(runs), runs, strict=True))
    return _last("compare_conservation", list(draw_series(named, folder, "compare_")))


def _draw_own_series(run: Run, folder: Path) -> list[Path]:
    paths = list(draw_series({"": run}, folder))
    for name, fraction in script_of(run).CLOSE_UPS.items():
        paths += draw_close_up(run, name, fraction, folder)
    return paths


def _last(name: str, paths: list[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: path.name == f"{name}.png")
