"""What each field is called, and the units and colours in which it is shown."""

from typing import NamedTuple

from ._records import THETA_PERTURBATION


class Quantity(NamedTuple):
    title: str
    symbol: str
    unit: str
    factor: float = 1.0  # from SI units
    is_signed: bool = False
    centre: float = 0.0  # of a signed quantity's colours, in the units shown
    tint: str = ""  # the colour map of an amount, which is white where there is none

    @property
    def label(self) -> str:
        return f"{self.symbol} ({self.unit})" if self.unit else self.symbol


QUANTITIES = {
    "u": Quantity("wind u", "u", "m/s", is_signed=True),
    "v": Quantity("wind v", "v", "m/s", is_signed=True),
    "w": Quantity("vertical wind", "w", "m/s", is_signed=True),
    "rho": Quantity("density", "ρ", "kg/m³"),
    "theta": Quantity("potential temperature", "θ", "K"),
    THETA_PERTURBATION: Quantity("potential temperature perturbation", "θ′", "K", is_signed=True),
    "temperature": Quantity("temperature", "T", "K"),
    "exner": Quantity("Exner pressure", "Π", "J kg⁻¹ K⁻¹"),
    "pressure": Quantity("pressure", "p", "hPa", 0.01),
    "surface_pressure": Quantity("surface pressure", "p", "hPa", 0.01),
    "vorticity": Quantity("relative vorticity", "ζ", "s⁻¹", is_signed=True),
    "divergence": Quantity("divergence", "δ", "s⁻¹", is_signed=True),
    "vapour": Quantity("water vapour", "vapour", "g/kg", 1000, tint="YlGnBu"),
    "cloud": Quantity("cloud water", "cloud", "g/kg", 1000, tint="Greys"),
    "rain": Quantity("rain water", "rain", "g/kg", 1000, tint="YlGnBu"),
    "precipitation": Quantity("precipitation since the start", "rain", "mm", tint="YlGnBu"),
}


def quantity_of(name: str, tracers: dict[str, str]) -> Quantity:
    """`tracers` holds the units of the run's own."""
    if name in QUANTITIES and name not in tracers:
        return QUANTITIES[name]
    unit = tracers.get(name, "")
    return Quantity(f"tracer {name}", name, "" if unit == "1" else unit)
