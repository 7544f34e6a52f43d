"""The case of the stored run in `format-4-rain/`, which takes the two files beside this one."""

from typing import ClassVar

from equipoise import Settings, Tracer, main
from equipoise.testcases.squall_line import SquallLine


class RainyHill(SquallLine):
    presets: ClassVar = {
        "quick": Settings(cells=4, levels=8, dt=10, end_time=300, output_interval=300, upwind=True)
    }

    def height_above_ground(self, at):
        """The release that stored the run kept the bubble's height above the sea."""
        return at.z

    def tracers(self):
        return [Tracer("smoke", "kg kg-1", lambda at: at.z < 5000)]


if __name__ == "__main__":
    main(RainyHill())
