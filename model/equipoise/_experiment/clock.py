"""The time, and when things are next due."""

from dataclasses import dataclass

from equipoise._experiment.settings import Settings
from equipoise._experiment.times import is_multiple, passed, steps_to, time_at

_GROWTH = 1.2  # of an adaptive step, from one to the next


@dataclass(frozen=True)
class Clock:
    """With the state, this is all that the next step depends on."""

    step: int = 0
    time: float = 0.0
    dt: float = 0.0  # of the step that led here
    allowed: float = 0.0  # the most that an adaptive step may take next; 0 if there has been none

    @property
    def previous(self) -> float:
        """The time one step ago, which round-off has not made any earlier."""
        return self.time * (1 + 1e-14) - self.dt

    def has_reached(self, time: float) -> bool:
        return self.time * (1 + 1e-12) >= time

    def is_due(self, interval: float, start: float = 0.0) -> bool:
        """Is this the first step at or after one of the times start + n × interval?"""
        before = passed(self.previous, interval, start) if self.step else 0
        return passed(self.time, interval, start) > before

    def after_fixed(self, dt: float) -> "Clock":
        """Times are multiples of the step. After a change of step, a shorter one leads to them."""
        time = time_at(passed(self.time, dt), dt)
        return Clock(self.step + 1, time, dt if is_multiple(self.time, dt) else time - self.time)

    def after_at_most(self, longest: float, settings: Settings) -> "Clock":
        """The first of equal steps that end on the next record, sample, or end."""
        schedules = [
            (settings.output_interval, 0.0),
            (settings.means_interval, settings.means_start),
            (settings.statistics_interval, 0.0),
        ]
        events = [
            start + time_at(passed(self.time, interval, start), interval)
            for interval, start in schedules
            if interval
        ]
        event = min(events)
        if not self.has_reached(settings.end_time) and settings.end_time < event * (1 + 1e-12):
            event = settings.end_time
        count = max(steps_to(event - self.time, longest), 1)
        dt = (event - self.time) / count
        return Clock(self.step + 1, event if count == 1 else self.time + dt, dt, _GROWTH * longest)
