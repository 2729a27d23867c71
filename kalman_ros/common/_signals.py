"""Note signals that would end or suspend the process, for code that stops in its own time."""

import signal
import sys
from collections.abc import Callable

# SIGSEGV, SIGBUS, SIGFPE, SIGILL and SIGTRAP are left out: after a handler, the instruction
# that caused one would run again for ever. Python itself ignores SIGPIPE and SIGXFSZ.
_NAMES = "INT TERM HUP QUIT ABRT ALRM USR1 USR2 XCPU VTALRM PROF IO PWR SYS"
_SIGSTKFLT = 16  # Python 3.10 has no name for it

STOP_SIGNALS: tuple[int, ...] = (
    *(number for name in _NAMES.split() if (number := getattr(signal, f"SIG{name}", 0))),
    *([_SIGSTKFLT] if sys.platform == "linux" else []),
    *range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1),
)


def note_stop_signals(on_first: Callable[[], object] | None = None) -> list[int]:
    """Return a list to which each of them is appended from now on, and call ``on_first`` once.

    An exception from a handler could break an import in half, and Python swallows one
    that comes during a fork. Under ``nohup``, SIGHUP stays ignored.
    """
    received: list[int] = []

    def note(number: int, _: object) -> None:
        received.append(number)
        if on_first is not None and len(received) == 1:
            on_first()

    for number in STOP_SIGNALS:
        if number != getattr(signal, "SIGHUP", 0) or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, note)
    return received


class Suspension:
    """Puts off Ctrl-Z, and the like of it, until `take_place` is called."""

    def __init__(self) -> None:
        self._number = 0
        signal.signal(signal.SIGCONT, self._note)
        for number in (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, self._note)

    @property
    def is_due(self) -> bool:
        """Whether such a signal has come, and no SIGCONT since."""
        return bool(self._number)

    def take_place(self) -> None:
        """Sleep until the process is continued, if that is still due."""
        if number := self._number:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
            signal.signal(number, self._note)
            self._number = 0

    def _note(self, number: int, _: object) -> None:
        self._number = 0 if number == signal.SIGCONT else number
