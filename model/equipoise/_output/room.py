"""Refuse a run that could never end or fit, before anything is written."""

import math
import shutil

from equipoise._errors import UsageError
from equipoise._experiment.settings import Settings
from equipoise._experiment.times import steps_to, time_at
from equipoise._files.folder import MOST_STEPS, RunFolder


def step_count(settings: Settings) -> int:
    """For an adaptive step, only a guess."""
    steps = steps_to(settings.end_time, settings.dt)
    if steps > MOST_STEPS or math.isinf(time_at(steps, settings.dt)):
        raise UsageError(
            f"an end time of {settings.end_time:g} s is too far for steps of {settings.dt:g} s: "
            f"a run takes at most {MOST_STEPS:,}. Give an earlier --end-time or a longer --dt."
        )
    return steps


def check_room(folder: RunFolder, needed: int, replaces: bool) -> list[str]:
    """For `needed` more bytes. Returns what to announce."""
    disk = shutil.disk_usage(next(p for p in (folder.path, *folder.path.parents) if p.exists()))
    free = disk.free + (sum(path.stat().st_size for path in folder.results()) if replaces else 0)
    if needed <= free or not disk.total:  # some network disks give no size
        return []
    need = f"the results need about {format_size(needed)}, and the disk of {folder.path}"
    advice = (
        "Give an earlier --end-time, a longer --output-interval, fewer --variables, "
        "or --single-precision."
    )
    if needed > disk.total:
        raise UsageError(f"{need} holds only {format_size(disk.total)}. {advice}")
    return [f"warning: {need} has only {format_size(free)} free. {advice}"]


def format_size(size: float) -> str:
    units = ["kB", "MB", "GB", "TB", "PB"]
    power = sum(size >= 999.5 * 1000**n for n in range(1, len(units)))
    return f"{size / 1000 ** (power + 1):.3g} {units[power]}"
