"""The split stepper's longer adaptive step on a rotating planet."""

import pytest

from equipoise import Model
from equipoise.constants import DAY, EARTH_ROTATION
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from experiments import values
from support import relative_difference


@pytest.mark.ci
def test_rotation_limits_the_step_and_the_weather_stays_the_same():
    def day(**scheme):
        model = Model(BaroclinicWave(amplitude=5), cells=4, levels=10, stepper="split", **scheme)
        start = values(model, "v")
        while model.time < 2 * DAY:
            model.step()
        return values(model, "v") - start, model.diagnostics["dt"]

    (change, long), (_, short) = day(dt="auto"), day(dt="auto", off_centring="all")
    assert long == pytest.approx(DAY / 13) and 2 * EARTH_ROTATION * long < 1
    assert long > 1.5 * short
    assert relative_difference(change, day(dt=1800)[0]) < 0.05
