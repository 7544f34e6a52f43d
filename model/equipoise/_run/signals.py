"""The signals that ask a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The warnings of schedulers and of limits, and the loss of the terminal.
_WARNINGS = (signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU, signal.SIGHUP)


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    """Note them instead of dying. A second Ctrl-C is not caught."""
    caught: list[int] = []

    def note(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in caught:
            raise KeyboardInterrupt
        caught.append(number)

    numbers = [signal.SIGINT, signal.SIGTERM, *filter(_is_free, _WARNINGS)]
    is_allowed = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in numbers if is_allowed}
    try:
        yield caught
    finally:
        if signal.SIGXCPU in caught:  # it comes again each second, and would spoil the exit
            previous[signal.SIGXCPU] = signal.SIG_IGN
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _is_free(number: int) -> bool:
    """A script keeps its own handler, and `nohup` its promise."""
    handler = signal.getsignal(number)
    return not callable(handler) and (number, handler) != (signal.SIGHUP, signal.SIG_IGN)
