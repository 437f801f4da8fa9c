import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.runner.waiting import write_waiting_spec


@pytest.fixture
def waiting_spec(tmp_path):
    return write_waiting_spec(tmp_path)


@pytest.fixture
def start():
    """Starts commands, each in a process group of its own, and ends those that a test leaves."""
    started = []

    def allow_interrupts():
        # A shell's background job ignores SIGINT, and its children inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def start(*command):
        process = psutil.Popen(
            [str(word) for word in command],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=allow_interrupts,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
