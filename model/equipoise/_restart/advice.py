"""How to go on from a run that has failed."""

import math
import os
import shlex
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from equipoise._experiment.times import time_at
from equipoise._files.folder import RunFolder
from equipoise._model.model import Model, core_of

# The words that began each run of the command line, up to its flags.
COMMANDS: WeakKeyDictionary[Model, Sequence[str]] = WeakKeyDictionary()


def how_to_go_on(model: Model, folder: RunFolder, step: int, is_the_steps_fault: bool) -> str:
    """From the checkpoint of `step`. It is in the user's own terms: a command, or Python."""
    settings, command, ranks = model.settings, COMMANDS.get(model), core_of(model).comm.size
    reached = time_at(step, settings.dt)
    saved = f"The last good state, of step {step} (t = {reached:g} s), has a checkpoint."
    if not is_the_steps_fault:
        resume = "--resume" if command else "resume=True"
        return f"{saved} Once the cause is mended, {resume} goes on from there."

    dt = settings.dt / 2
    while dt > 0.8 * model.stable_dt > 0:
        dt /= 2
    left = max(math.ceil((settings.end_time - reached) / dt - 1e-6), 0) * dt
    old = f"./{folder.path}" if str(folder.path)[0] in "-~" else str(folder.path)
    stem = folder.path.resolve() if folder.path.name in ("", "..") else old
    new = next(name for n in range(2, 2**31) if not os.path.lexists(name := f"{stem}-{n}"))
    if command:
        flags = ["--start-from", old, "--dt", f"{dt:.15g}", "--end-time", f"{left:.15g}"]
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        way = shlex.join([*launcher, *command, *flags, "--output", new])
    else:
        way = (
            f"run(model, {new!r}, start_from={old!r})\n"
            f"where model is made as before, but with dt={dt:.15g}, end_time={left:.15g}"
        )
    return f"{saved} To go on from there with a shorter step, and the clock back at 0:\n  {way}"
