"""Which signals are a clean stop, and how a suspension is put off."""

import os
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal
from kalman_ros.common import note_stop_signals
signal.signal(signal.SIGHUP, signal.{hangup})
noted = note_stop_signals()
for number in {numbers}:
    os.kill(os.getpid(), number)
print(noted)
"""
HARMLESS, SUSPENDING = "CHLD CONT URG WINCH PIPE XFSZ", "TSTP TTIN TTOU"
NOT_CATCHABLE = "KILL STOP SEGV BUS FPE ILL TRAP"


@pytest.mark.parametrize("hangup", ["SIG_DFL", "SIG_IGN"])
def test_every_signal_that_would_end_the_process_is_noted(hangup):
    names = f"{HARMLESS} {SUSPENDING} {NOT_CATCHABLE}".split()
    others = {getattr(signal, f"SIG{name}") for name in names}
    numbers = sorted(map(int, signal.valid_signals() - others))
    script = SCRIPT.format(hangup=hangup, numbers=numbers)
    said = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=30)
    assert said.strip() == str(numbers if hangup == "SIG_DFL" else numbers[1:])


SUSPENDED = """
import os, signal
from kalman_ros.common import Suspension
os.setpgrp()  # Linux suspends no process of an orphaned group, which the test's may be.
signal.signal(signal.SIG{name}, signal.SIG_DFL)
suspension = Suspension()
for continued_early in (False, True, False):
    signal.raise_signal(signal.SIG{name})
    if continued_early:
        signal.raise_signal(signal.SIGCONT)
    print(suspension.is_due, flush=True)
    suspension.take_place()
"""


@pytest.mark.parametrize("name", SUSPENDING.split())
def test_a_suspension_waits_for_its_turn_and_is_dropped_if_the_process_was_continued(name):
    command = [sys.executable, "-c", SUSPENDED.format(name=name)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        stops = []
        while os.WIFSTOPPED(status := os.waitpid(process.pid, os.WUNTRACED)[1]):
            stops.append(os.WSTOPSIG(status))
            os.kill(process.pid, signal.SIGCONT)
        assert process.stdout.read().split() == ["True", "False", "True"]
    assert stops == [getattr(signal, f"SIG{name}")] * 2
