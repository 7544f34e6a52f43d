"""The profiles and series of `statistics.nc`, for one run or several, and spectra of the fields."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from equipoise._errors import UsageError
from equipoise._experiment.times import format_time
from equipoise._files.classic import Layout
from equipoise._files.netcdf import open_dataset

from ._quantities import Quantity
from ._records import Records
from ._references import Reference
from ._runs import Run
from ._style import Album, add_legend, line_style, saved_figure, time_unit
from ._tables import drawable

_PROFILES = {
    "theta": Quantity("potential temperature", "θ", "K"),
    "u": Quantity("wind u", "u", "m/s"),
    "v": Quantity("wind v", "v", "m/s"),
    "w_variance": Quantity("variance of w", "w′²", "m²/s²"),
    "w_skewness": Quantity("skewness of w", "w′³ / (w′²)^1.5", ""),
    "theta_flux": Quantity("heat flux", "w′θ′", "K m/s"),
    "u_flux": Quantity("momentum flux", "w′u′", "m²/s²"),
    "eddy_viscosity": Quantity("eddy viscosity", "K", "m²/s"),
    "water": Quantity("total water", "q", "g/kg", 1000),
    "water_flux": Quantity("water flux", "w′q′", "g/kg m/s", 1000),
    "cloud": Quantity("cloud water", "cloud", "g/kg", 1000),
    "cloud_fraction": Quantity("cloud fraction", "fraction", ""),
}
_SERIES = {
    "layer_depth": Quantity("height of the steepest θ", "depth", "m"),
    "stress_depth": Quantity("depth of the stress", "depth", "m"),
    "w_max": Quantity("strongest updraught", "w", "m/s"),
    "friction_velocity": Quantity("friction velocity", "u*", "m/s"),
    "surface_theta_flux": Quantity("heat flux at the ground", "w′θ′", "K m/s"),
    "cloud_cover": Quantity("cloud cover", "cover", "%", 100),
    "liquid_water_path": Quantity("liquid water path", "path", "g/m²", 1000),
    "precipitation": Quantity("precipitation since the start", "rain", "mm"),
}
_SPECTRA = {"w": "m³/s²", "u": "m³/s²", "theta": "K² m"}
_PARTS = {"resolved": "--", "subgrid": ":"}
_QUIET = 1e-3  # of the largest variance of w, below which the skewness means nothing


class Statistics:
    """Its means are over the records from `start` on, or else from that `part` of the run."""

    def __init__(self, run: Run, start: float | None = None, part: float = 0.5) -> None:
        self.run, path = run, run.path / "statistics.nc"
        try:
            with open_dataset(path) as data:
                own = {n: v for n, v in data.variables.items() if v.dimensions[:1] == ("time",)}
                self.values = {
                    n: drawable(np.ma.filled(v[:].astype(float), np.nan)) for n, v in own.items()
                }
                self.units = {name: str(getattr(v, "units", "")) for name, v in own.items()}
                self.z = np.array(data["altitude" if "altitude" in data.variables else "z"][:])
                is_cut = data.file_format.startswith("NETCDF3") and _is_cut_short(path)
            self.times = self.values.pop("time")
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError):
            is_cut = True
        if is_cut or not (np.diff(self.times, prepend=-1) > 0).all():
            raise UsageError(f"{path} is damaged. Move it away to draw the rest.")
        end = self.times.max(initial=0)
        self.start = part * end if start is None else start
        if self.start > end:
            raise UsageError(f"{path} ends at {format_time(end)}, before the means start.")
        self._chosen = self.times >= self.start * (1 - 1e-12)

    @property
    def profiles(self) -> list[str]:
        return [name for name, values in self.values.items() if values.shape[1:] == self.z.shape]

    @property
    def span(self) -> str:
        return " to ".join(dict.fromkeys(map(format_time, self.times[self._chosen][[0, -1]])))

    def mean(self, name: str) -> np.ndarray:
        """Of a profile or a series. A flux is that between the first and last chosen record."""
        if name == "w_skewness" and {"w_variance", "w_third_moment"} <= self.values.keys():
            variance = self.mean("w_variance")
            variance = np.where(variance > _QUIET * variance.max(), variance, np.nan)
            return self.mean("w_third_moment") / variance**1.5
        values, times = self.values[name][self._chosen], self.times[self._chosen]
        if "_flux" in name and not name.endswith("heat_flux") and len(times) > 1:
            return np.average(values[1:], axis=0, weights=np.diff(times))
        return values.mean(axis=0)


def _is_cut_short(path: Path) -> bool:
    """The library would read zeros, and not complain."""
    layout = Layout(path)
    return path.stat().st_size < layout.length(layout.record_count)


def draw_statistics(
    runs: Mapping[str, Statistics], references: Sequence[Reference], album: Album, prefix: str = ""
) -> list[Path]:
    """`runs` are by label. The profiles come last."""
    paths = [album.path(prefix + name) for name in ("statistics_series", "profiles")]
    _draw_series(runs, paths[0])
    _draw_profiles(runs, references, paths[1])
    return paths


def spectrum(planes: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: wavenumbers in rad/m, and a density whose integral is the variance."""
    count = planes.shape[-1]
    power = (abs(np.fft.rfft(planes) / count) ** 2).reshape(-1, count // 2 + 1).mean(axis=0)
    power[1 : (count + 1) // 2] *= 2
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(count, spacing)
    return wavenumbers[1:], power[1:] / wavenumbers[1]


def draw_spectra(records: Records, statistics: Statistics, album: Album) -> Iterator[Path]:
    """On the level where w varies most, and on those half and twice as high."""
    if records.run.is_sphere or not (names := [*filter(records.has, _SPECTRA)]):
        return
    shown = np.flatnonzero(records.times >= min(statistics.start, records.times[-1]))
    variance = statistics.mean("w_variance") if "w_variance" in statistics.profiles else [0]
    most = int(np.nan_to_num(variance).argmax())
    levels = sorted({min(level, len(records.z) - 1) for level in (most // 2, most, 2 * most + 1)})
    span = " to ".join(dict.fromkeys(map(format_time, records.times[shown[[0, -1]]])))
    title, path = records.run.heading(f"spectra along x, {span}"), album.path("spectra")
    with saved_figure(path, title, (11, 4.4), len(names), len(names)) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            planes = np.array([records.volume(name, int(n))[levels] for n in shown]).swapaxes(0, 1)
            spectra = [spectrum(each, records.x[1] - records.x[0]) for each in planes]
            for number, (level, (k, power)) in enumerate(zip(levels, spectra, strict=True)):
                axes.plot(k, power, label=f"z = {records.z[level]:.4g} m", **line_style(number))
            peak = np.nan_to_num([power * k ** (5 / 3) for k, power in spectra]).max()
            short = k[len(k) // 6 :]
            axes.plot(short, 2 * peak * short ** (-5 / 3), color="0.6", label="slope −5/3")
            axes.set(title=name.replace("theta", "θ"), xlabel="wavenumber (rad/m)", xscale="log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if len(k) < 100 else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.set_ylabel(f"spectral density ({_SPECTRA[name]})")
            if peak > 0:
                axes.set_yscale("log", nonpositive="mask")
            axes.grid(True)
        _add_key(figure, list(panels[0].lines))
    yield path


def _draw_profiles(
    runs: Mapping[str, Statistics], references: Sequence[Reference], path: Path
) -> None:
    known = {name: each.units[name] for each in runs.values() for name in each.profiles}
    wanted = {n: Quantity(n, n, known.get(n, "")) for r in references for n in r.columns}
    shown = {n: q for n, q in (_PROFILES | wanted | _PROFILES).items() if n in known}
    spans = ", ".join(dict.fromkeys(each.span for each in runs.values()))
    title, size, *counts = _layout(runs, f"mean profiles, {spans}", len(shown), 4, (2.8, 3.3))
    with saved_figure(path, title, size, *counts) as (figure, panels):
        key: dict[str, Line2D] = {}
        for axes, (name, quantity) in zip(panels, shown.items(), strict=True):
            lines: list[tuple[str, np.ndarray, np.ndarray, dict[str, Any]]] = [
                (label or "this run", each.mean(name), each.z, line_style(number))
                for number, (label, each) in enumerate(runs.items())
                if name in each.profiles
            ]
            for part, dashes in _PARTS.items() if len(runs) == 1 else ():
                if f"{name}_{part}" in (only := next(iter(runs.values()))).profiles:
                    style: dict[str, Any] = line_style(0) | {"linestyle": dashes, "linewidth": 1}
                    lines.append((part, only.mean(f"{name}_{part}"), only.z, style))
            for number, (label, columns) in enumerate(references):
                if name in columns:
                    style = {"color": "0.1", "linestyle": "", "marker": "o^sDv"[number % 5]}
                    style |= {"markersize": 3.5, "markerfacecolor": "none", "markeredgewidth": 0.6}
                    lines.append((label, columns[name], columns["z"], style))
            for label, values, z, style in lines:
                (key[label],) = axes.plot(quantity.factor * values, z, label=label, **style)
            top = max(1.5 * each.z[-1] - each.z[-2] / 2 for each in runs.values())
            axes.set(title=quantity.title, xlabel=quantity.label, ylim=(0, top))
            axes.locator_params(axis="x", nbins=4)
            axes.grid(True)
            if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set_ylabel("height (m)")
            else:
                axes.tick_params(labelleft=False)
        _add_key(figure, [*key.values()])


def _draw_series(runs: Mapping[str, Statistics], path: Path) -> None:
    shown = {n: q for n, q in _SERIES.items() if any(n in each.values for each in runs.values())}
    unit, seconds = time_unit(max(each.times[-1] for each in runs.values()))
    title, size, *counts = _layout(runs, "statistics in time", len(shown), 3, (3.7, 2.8))
    with saved_figure(path, title, size, *counts) as (figure, panels):
        key: dict[str, Line2D] = {}
        for axes, (name, quantity) in zip(panels, shown.items(), strict=True):
            for number, (label, each) in enumerate(runs.items()):
                if name in each.values and (values := each.values[name]).ndim == 1:
                    late = slice(len(each.times) > 1, None)  # the first has no step behind it
                    style: dict[str, Any] = line_style(number) | {
                        "marker": "o" * (len(each.times) < 4)
                    }
                    series = each.times[late] / seconds, quantity.factor * values[late]
                    (key[label],) = axes.plot(*series, label=label, **style)
            axes.set(title=quantity.title, xlabel=f"time ({unit})", ylabel=quantity.label)
            axes.set_xlim(left=0)
            axes.update_datalim([(0, 0)])
            axes.autoscale(axis="y")
            axes.grid(True)
        _add_key(figure, [*key.values()] * (len(runs) > 1))


def _layout(
    runs: Mapping[str, Statistics], subject: str, count: int, most: int, panel: tuple[float, float]
) -> tuple[str, tuple[float, float], int, int]:
    """The title, the size, and the counts of panels and columns."""
    columns = max(min(count, most), 1)
    size = max(panel[0] * columns, 6.5), panel[1] * -(-count // columns) + 1 + 0.25 * len(runs)
    title = next(iter(runs.values())).run.heading(subject) if len(runs) == 1 else subject
    return title, size, count, columns


def _add_key(figure: Figure, lines: list[Line2D]) -> None:
    for line in lines:
        line.set_label(textwrap.fill(str(line.get_label()), 90))
    is_one_row = sum(len(str(line.get_label())) + 10 for line in lines) < 120
    if lines:
        add_legend(figure, lines, loc="outside lower center", ncols=len(lines) if is_one_row else 1)
