"""The runs behind the validation pages and the gallery, and what is measured in them."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from validation.measures import climate, dry, large_eddies, surface, terrain, water
from validation.measures.readings import Figures, Measure


class Entry(NamedTuple):
    runs: dict[str, str]  # the arguments of `equipoise`, by the name of the run's folder
    figures: Figures
    picture: str | None  # the figure of theirs that the gallery keeps
    preset: str | None = None  # if this entry stands for its case at that preset


INTEGRATORS = {"Crank–Nicolson": "crank-nicolson", "the paper's": "balanced", "ours": "exact"}
_PAPERS = "--predictor paper --transport paper --no-upwind"
ENERGY_RUNS = {
    "Crank–Nicolson": f"--integrator crank-nicolson {_PAPERS}",
    "the paper's": f"--integrator balanced {_PAPERS}",
    "ours": "",
    "fully implicit": "--stepper implicit",
}
_COLUMNS = "--vertical-only --tolerance 1e-12 --preset paper"
_INVISCID = (
    "run baroclinic_wave --cells 4 --levels 30 --dt 120 --end-time 1d --viscosity 0 --no-damping "
    "--no-balance --tolerance 1e-12"
)
_COARSE = "--cells 6 --levels 8 --dt 3"
_SCHAER = "--set mountain=schaer"
_ETOPO = "/usr/share/ferret-vis/data/etopo60.cdf"  # from Debian's package ferret-datasets
_MOIST_CLIMATE = (
    "run held_suarez --preset medium --set moist=true --cells 4 --end-time 40d --means-start 15d "
    "--output-interval 5d"
)
_PICTURES = {
    "baroclinic_wave": "surface_pressure",
    "held_suarez": "time_means",
    "aquaplanet": "climate",
    "mountain_waves": "w_section",
    "mountain_at_rest": "wind_section",
    "mountain_rossby_wave": "surface_pressure",
    "tracer_deformation": "tracer_q1_map",
    "terminator": "tracer_cl_map",
    "moist_bubble": "theta_e_section",
    "squall_line": "cloud_section",
    "supercell": "storm_map",
    "convective_layer": "profiles",
    "shallow_cumulus": "cloud_map",
}
_ENERGY_DRIFT = partial(dry.drift, column="energy")


def _case(name: str, preset: str, flags: str = "", *, is_drawn: bool = True) -> dict[str, Entry]:
    case = name.partition("-")[0]
    figures = dict(dry.MASS)
    for group in (climate, dry, large_eddies, surface, terrain, water):
        figures |= group.CASES.get(case, {})
    entry = Entry(
        {name: f"run {case} --preset {preset} {flags}".strip()},
        figures,
        _PICTURES.get(case, "theta_section") if is_drawn else None,
        preset,
    )
    return {name: entry}


def _variant(
    name: str, flags: str, preset: str = "quick", picture: str | None = None
) -> dict[str, Entry]:
    """A run that is no preset."""
    return {name: _case(name, preset, flags)[name]._replace(preset=None, picture=picture)}


def _study(study: str, flag: str = "") -> dict[str, Entry]:
    name = f"study-{study}{flag.removeprefix('-')}"
    runs = {name: f"converge {study} {flag}".strip()}
    return {name: Entry(runs, dry.STUDIES[study], "convergence")}


def _each_run(measure: Measure, names: list[str]) -> Figures:
    """A figure for each run of an entry, in their order."""

    def of_run(index: int, *folders: Path) -> float:
        return measure(folders[index])

    return {name: partial(of_run, index) for index, name in enumerate(names)}


def _columns(name: str, arguments: str) -> dict[str, Entry]:
    runs = {f"{name}-{n}": f"run {arguments} --integrator {n}" for n in INTEGRATORS.values()}
    figures = _each_run(_ENERGY_DRIFT, [f"vertical only, {label}" for label in INTEGRATORS])
    return {name: Entry(runs, figures | dry.MASS, "compare_conservation")}


def _full(name: str, arguments: str, picture: str) -> dict[str, Entry]:
    pair = {label: each for label, each in INTEGRATORS.items() if each != "exact"}
    runs = {f"{name}-{n}": f"run {arguments} --integrator {n}" for n in pair.values()}
    figures = {
        **_each_run(dry.final_energy_change, list(pair)),
        **_each_run(dry.remainders, [f"remainders together, {label}" for label in pair]),
        "difference of the vertical exchanges": dry.exchange_difference,
    }
    return {name: Entry(runs, figures | dry.MASS, picture)}


def _transports() -> Entry:
    runs = {
        f"transport-{name}": f"run gravity_wave {_COARSE} --end-time 1800 --transport {name}"
        for name in ("paper", "upwind")
    }
    figures = _each_run(dry.largest_departure, ["the paper's flux (K)", "upwind (K)"])
    return Entry(runs, figures, "transports")


def _energy() -> Entry:
    runs = {f"energy-{n}": f"{_INVISCID} {flags}" for n, flags in enumerate(ENERGY_RUNS.values())}
    columns = f"{_INVISCID} --vertical-only --transport paper --no-upwind"
    for each in INTEGRATORS.values():
        runs[f"energy-columns-{each}"] = f"{columns} --integrator {each}"
    names = [f"three dimensions, {label}" for label in ENERGY_RUNS]
    names += [f"vertical only, {label}" for label in INTEGRATORS]
    return Entry(runs, _each_run(_ENERGY_DRIFT, names) | dry.MASS, "energy")


ENTRIES: dict[str, Entry] = {
    **_case("baroclinic_wave-paper", "paper"),
    **_case("baroclinic_wave-medium", "medium"),
    **_case("baroclinic_wave-quick", "quick"),
    **_variant("baroclinic_wave-month", "--end-time 30d"),
    **_variant("baroclinic_wave-split", "--stepper split --end-time 30d", "medium"),
    **_variant("baroclinic_wave-implicit", "--stepper implicit", "medium"),
    **_case("gravity_wave-paper", "paper"),
    **_case("gravity_wave-medium", "medium"),
    **_case("gravity_wave-quick", "quick"),
    **_variant("gravity_wave-inviscid", f"{_COARSE} --viscosity 0"),
    "transport": _transports(),
    # At this Δt a second Newton iteration only confirms the first, in the longest of the runs.
    **_case("rising_bubble-paper", "paper", "-vertical_snes_type ksponly"),
    **_case("rising_bubble-medium", "medium", "--stepper semi-implicit"),
    **_case("rising_bubble-quick", "quick"),
    **_variant("rising_bubble-centred", "--stepper semi-implicit --cells 13", "medium"),
    **_variant("rising_bubble-split", "--stepper split"),
    **_variant("rising_bubble-semi-implicit", "--stepper semi-implicit"),
    **_variant("rising_bubble-implicit", "--stepper implicit"),
    **_case("slice_gravity_wave", "quick"),
    **_case("density_current", "medium"),
    **_case("density_current-quick", "quick", is_drawn=False),
    **_variant("density_current-100m", "--cells 172 --levels 64"),
    **_case("held_suarez", "medium"),
    **_case("held_suarez-quick", "quick", is_drawn=False),
    **_columns("columns-baroclinic", f"baroclinic_wave {_COLUMNS} --cells 3 --dt 120"),
    **_columns("columns-bubble", f"rising_bubble {_COLUMNS} --cells 4 --dt 1 --set shape=layer"),
    **_full(
        "full-baroclinic",
        f"baroclinic_wave --preset medium {_PAPERS} --viscosity 0.03 --no-balance",
        "compare_conservation",
    ),
    **_full(
        "full-gravity", f"gravity_wave --preset medium {_PAPERS} --viscosity 0.144", "compare_power"
    ),
    **_study("time"),
    **_study("gravity"),
    **_study("vertical"),
    **_study("horizontal"),
    **_study("channel"),
    **_study("channel", "--upwind"),
    **_study("tolerance"),
    "energy": _energy(),
    **_case("mountain_waves-quick", "quick", is_drawn=False),
    **_case("mountain_waves-hydrostatic", "medium"),
    **_case("mountain_waves-nonhydrostatic", "medium", "--set mountain=nonhydrostatic"),
    **_case("mountain_waves-ripples", "medium", f"{_SCHAER} --set height=25", is_drawn=False),
    **_case("mountain_waves-schaer", "medium", _SCHAER),
    **_variant("mountain_waves-breaking", "--set height=3066", picture="u_section"),
    **_case("mountain_at_rest-quick", "quick", is_drawn=False),
    **_variant("mountain_at_rest-18", "--cells 18"),
    **_case("mountain_at_rest-medium", "medium"),
    **_case("mountain_rossby_wave-quick", "quick", is_drawn=False),
    **_case("mountain_rossby_wave-medium", "medium"),
    **_variant(
        "baroclinic_wave-ridges",
        "--cells 24 --set amplitude=0 --set ridges=2000 --stepper split --end-time 5d",
        "medium",
        "surface_pressure",
    ),
    **_variant(
        "held_suarez-terrain",
        f"--cells 12 --end-time 200d --means-start 50d --terrain {_ETOPO}",
        "medium",
        "stationary_waves",
    ),
    **_study("deep"),
    **_variant("stable_layer-column", "--set closure=k_profile"),
    **_variant("stable_layer-9", "--cells 9 --levels 32", "medium"),
    **_case("stable_layer-quick", "quick", is_drawn=False),
    **_case("tracer_deformation", "quick"),
    **_study("tracer"),
    **_case("terminator", "quick"),
    **_case("moist_bubble-quick", "quick", is_drawn=False),
    **_case("moist_bubble-medium", "medium"),
    **_case("squall_line-quick", "quick", is_drawn=False),
    **_case("squall_line-medium", "medium"),
    **_case("convective_layer-quick", "quick", is_drawn=False),
    **_case("convective_layer-medium", "medium"),
    **_case("shallow_cumulus-quick", "quick", is_drawn=False),
    **_case("shallow_cumulus-medium", "medium"),
    **_case("supercell-quick", "quick", is_drawn=False),
    **_case("supercell-medium", "medium"),
    **_variant("supercell-sphere", "--set geometry=sphere"),
    **_variant(
        "baroclinic_wave-moist",
        "--set moist=true --set perturbation=exponential --stepper split",
        "medium",
        "precipitation_map",
    ),
    **_case("aquaplanet-quick", "quick"),
    **_case("aquaplanet", "medium", is_drawn=False),
    "held_suarez-moist": Entry({"held_suarez-moist": _MOIST_CLIMATE}, climate.CLIMATE, None),
    **_case("tropical_cyclone-quick", "quick", is_drawn=False),
    **_case("tropical_cyclone", "medium", is_drawn=False),
    **_case("single_column", "quick", is_drawn=False),
}
