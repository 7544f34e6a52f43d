"""The case of the stored runs in `format-2/` and later."""

from typing import ClassVar

from equipoise import Planet, Settings, main
from equipoise.testcases.baroclinic_wave import BaroclinicWave


class MartianWave(BaroclinicWave):
    planet = Planet(gravity=3.71, gas_constant=188.9, cp=735.0, reference_pressure=610.0)
    presets: ClassVar = {
        "quick": Settings(
            cells=1,
            levels=3,
            degree=2,
            dt=900,
            end_time=3600,
            output_interval=3600,
            viscosity=0.008,
        )
    }


if __name__ == "__main__":
    main(MartianWave(lapse_rate=0.002))
