"""The saturated thermal of Bryan and Fritsch (2002) after 500 and 1000 s: the middle half."""

from dataclasses import replace

import numpy as np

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
_VAPOUR_GAS_CONSTANT, _VAPOUR_CP, _LIQUID_HEAT_CAPACITY = 461.5, 1870.0, 4190.0  # J/(kg K)
_FREEZING, _LATENT_HEAT = 273.15, 2.501e6  # K, and J/kg at that temperature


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
        dry_pressure = pressure / (1 + vapour * _VAPOUR_GAS_CONSTANT / gas_constant)
        capacity = planet.cp + _LIQUID_HEAT_CAPACITY * (vapour + cloud + rain)
        latent = _LATENT_HEAT - (_LIQUID_HEAT_CAPACITY - _VAPOUR_CP) * (temperature - _FREEZING)
        exponent = (latent * vapour / temperature - gas_constant * np.log(dry_pressure)) / capacity
        return drawable(temperature * np.exp(exponent))
