"""The command as a real process, which is held to a deadline and leaves no other behind."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from support.programs import Finished

DEADLINE = 120
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
# A shell starts a background job with SIGINT ignored, and its children inherit that.
SCRIPT = """
import signal, sys
from spforth.cli import main, progress
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
{setup}
sys.exit(main())
"""
TALKATIVE = "progress.FIRST_WAIT = progress.LONGEST_WAIT = 0.02"


def wait_until(condition, is_hopeless=lambda: False):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end and not is_hopeless()
        time.sleep(0.005)


class Running:
    def __init__(self, process, out, err):
        self.process, self.out, self.err = process, out, err

    def wait_until(self, condition):
        wait_until(condition, lambda: self.process.poll() is not None and not condition())

    def wait_to_say(self, text):
        self.wait_until(lambda: text in self.err.read_text())

    def signal(self, number, with_workers=True):
        (os.killpg if with_workers else os.kill)(self.process.pid, number)

    def finish(self):
        status = self.process.wait(DEADLINE)
        wait_until(lambda: not self._living())
        assert "Traceback" not in self.err.read_text()
        return Finished(status, self.out.read_text(), self.err.read_text())

    def _living(self):
        """Of its group, on Linux. An orphan that has ended stays listed where nothing reaps it."""
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                state, _, group = stat.read_text().rpartition(")")[2].split()[:3]
                if int(group) == self.process.pid and state != "Z":
                    return True
        return False


@contextmanager
def started(*arguments, setup="", **environment):
    with tempfile.TemporaryDirectory() as home:
        out, err = Path(home, "out"), Path(home, "err")
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                [sys.executable, "-c", SCRIPT.format(setup=setup), *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=os.environ | environment,
                start_new_session=True,
            )
        try:
            yield Running(process, out, err)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
