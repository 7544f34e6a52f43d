"""How to go on from a run that has failed."""

import shlex
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from equipoise._experiment.clock import Clock
from equipoise._experiment.settings import is_adaptive
from equipoise._files.folder import RunFolder
from equipoise._model.model import Model, core_of

# The words that began each run of the command line, up to its flags.
COMMANDS: WeakKeyDictionary[Model, Sequence[str]] = WeakKeyDictionary()


def how_to_go_on(model: Model, folder: RunFolder, good: Clock, is_the_steps_fault: bool) -> str:
    """In the user's own terms: a command, or Python."""
    settings, command, ranks = model.settings, COMMANDS.get(model), core_of(model).comm.size
    saved = f"The last good state, of step {good.step} (t = {good.time:g} s), has a checkpoint."
    if not is_the_steps_fault:
        resume = "--resume" if command else "resume=True"
        return f"{saved} Once the cause is mended, {resume} goes on from there."

    name, value = (
        ("courant", settings.courant / 2) if is_adaptive(settings) else ("dt", settings.dt / 2)
    )
    while name == "dt" and value > 0.8 * model.stable_dt > 0:
        value /= 2
    path = f"./{folder.path}" if str(folder.path)[0] in "-~" else str(folder.path)
    if command:
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        flags = ["--resume", f"--{name}", f"{value:.15g}", "--output", path]
        way = shlex.join([*launcher, *command, *flags])
    else:
        way = (
            f"run(model, {path!r}, resume=True)\n"
            f"where model is made as before, but with {name}={value:.15g}"
        )
    return f"{saved} To go on from there with a shorter step:\n  {way}"
