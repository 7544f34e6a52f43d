"""The waves over a ridge at the end of the run, below the sponge."""

from dataclasses import replace

import numpy as np

from ._framing import cropped, from_the_middle, visible
from ._pictures import Picture
from ._records import Records
from ._scales import line_levels
from ._views import Lines, View, middle_section

DOMAINS = ("slice", "box")
CLOSE_UPS: dict[str, float] = {}
# From the summit, and from sea level, in m.
_FRAMES = {
    "hydrostatic": ((-40e3, 40e3), (-np.inf, 12e3)),
    "nonhydrostatic": ((-10e3, 30e3), (-np.inf, 12e3)),
    "schaer": ((-10e3, 10e3), (-np.inf, 10e3)),
}
_SCHAER_LINES = 2e-4  # m/s for each metre of the mountain


def pictures(records: Records) -> dict[str, Picture]:
    parameters = records.run.description["parameters"]
    mountain, height = str(parameters.get("mountain")), parameters.get("height")
    across, up = _FRAMES.get(mountain, (None, None))
    if records.run.description.get("terrain"):  # its mountains may be anywhere
        across, mountain = None, "file"

    def framed(name: str) -> View:
        view = from_the_middle(middle_section(records, name))
        return replace(cropped(view, across, up), shape=2)

    w, u = framed("w"), framed("u")
    if not (isinstance(height, int | float) and height):
        height = float(f"{np.ptp(records.ground):.2g}")
    if mountain == "schaer" and (interval := _SCHAER_LINES * abs(height)):
        levels = interval * np.r_[-50:0, 1:51]
        w = replace(w, lines=(Lines(f"w, every {interval:.3g} m/s", w.read, levels, width=0.5),))
    if records.has("u"):
        wind = float(f"{np.median(visible(u, u.read(0))):.3g}")
        u = replace(u, quantity=u.quantity._replace(centre=wind))
    u = replace(u, lines=(_isentropes(records, framed("theta")),))
    return {"w_section": Picture(w, [records.last]), "u_section": Picture(u, [records.last])}


def _isentropes(records: Records, theta: View) -> Lines:
    """They overturn where a wave breaks."""
    levels = line_levels(visible(theta, theta.read(0)), 30) if records.has("theta") else np.empty(0)
    label = f"θ, every {levels[1] - levels[0]:.3g} K" if len(levels) > 1 else "θ"
    return Lines(label, theta.read, levels)
