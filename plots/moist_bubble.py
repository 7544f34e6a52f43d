"""The saturated thermal of Bryan and Fritsch (2002) after 500 and 1000 s: the middle half."""

from dataclasses import replace

import numpy as np

from equipoise.constants import (
    FREEZING,
    LATENT_HEAT,
    LIQUID_CAPACITY,
    VAPOUR_CP,
    VAPOUR_GAS_CONSTANT,
)

from ._framing import cropped, from_the_middle
from ._pictures import Picture
from ._quantities import Quantity
from ._records import Records
from ._tables import drawable
from ._views import middle_section, middle_y

DOMAINS = ("slice", "box")
TIMES = (500.0, 1000.0)  # s
CLOSE_UPS: dict[str, float] = {}
_QUANTITY = Quantity("equivalent potential temperature perturbation", "θₑ′", "K", is_signed=True)


def pictures(records: Records) -> dict[str, Picture]:
    def read(record: int) -> np.ndarray:
        background = np.median(equivalent_theta(records, 0), axis=1, keepdims=True)
        return equivalent_theta(records, record) - background

    w, reach = from_the_middle(middle_section(records, "w")), records.x[len(records.x) // 2] / 2
    w = cropped(w, (-reach, reach))
    title = w.title.replace(w.quantity.title, _QUANTITY.title)
    theta = replace(w, title=title, quantity=_QUANTITY, read=read)
    return {"theta_e_section": Picture(theta, records.choose(TIMES), beside=(w,))}


def equivalent_theta(records: Records, record: int) -> np.ndarray:
    """That of saturated air which keeps its condensate, as (z, x) through the middle."""
    theta, pressure, vapour, cloud, rain = (
        records.section(name, record, middle_y(records))
        for name in ("theta", "pressure", "vapour", "cloud", "rain")
    )
    planet = records.run.planet
    gas_constant, pressure = planet.gas_constant, pressure / planet.reference_pressure
    with np.errstate(all="ignore"):  # a failed run may hold anything
        temperature = theta * pressure ** (gas_constant / planet.cp)
        dry_pressure = pressure / (1 + vapour * VAPOUR_GAS_CONSTANT / gas_constant)
        capacity = planet.cp + LIQUID_CAPACITY * (vapour + cloud + rain)
        latent = LATENT_HEAT - (LIQUID_CAPACITY - VAPOUR_CP) * (temperature - FREEZING)
        exponent = (latent * vapour / temperature - gas_constant * np.log(dry_pressure)) / capacity
        return drawable(temperature * np.exp(exponent))
