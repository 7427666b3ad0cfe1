"""The Guile process, and the limits that it runs under."""

import os
import select
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from spforth.macros.data import MacroData
from spforth.macros.scheme.primitives import NAMES, Primitives, datum
from spforth.text.errors import Error, shorten
from spforth.text.limits import SCHEME_BYTES, SCHEME_SECONDS

SERVER = Path(__file__).with_name("server.scm")


class Guile:
    def __init__(self, data: MacroData) -> None:
        if not (program := shutil.which("guile-3.0") or shutil.which("guile")):
            raise Error("&scheme needs GNU Guile 3, which is not installed", hint="on Debian: apt install guile-3.0")
        self.primitives = Primitives(data)
        self.seconds_left = float(SCHEME_SECONDS.value)
        self.is_lost = False  # whether it has stopped, or is still busy with something that was given up
        self.process = subprocess.Popen(
            [program, "--no-auto-compile", "-s", SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={"LC_ALL": "C", "GC_MARKERS": "1"},  # each marker thread would take address space
            start_new_session=True,
        )
        # Its own limit on processor time ends it even if this process is killed.
        self._send(f"({SCHEME_BYTES.value} {SCHEME_SECONDS.value + 5} {' '.join(NAMES)})")

    def evaluate(self, source: str) -> str:
        """The values of some expressions, as Scheme writes them."""
        deadline = time.monotonic() + self.seconds_left
        self.is_lost = True
        try:
            self._send(datum(source))
            while (answer := self._receive(deadline))[0] == "call":
                self._send(self.primitives.answer(answer[1]))
        finally:
            self.seconds_left = deadline - time.monotonic()
        tag, text = answer
        self.is_lost = not tag
        if tag == "error":
            raise Error(f"in &scheme: {shorten(' '.join(text.split()), 300)}")
        if tag != "value":  # when memory runs out, Guile may stop without a word
            raise SCHEME_BYTES.exceeded("&scheme")
        return text

    def _send(self, text: str) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.write(text.encode(errors="replace") + b"\n")
            self.process.stdin.flush()

    def _receive(self, deadline: float) -> tuple[str, str]:
        assert self.process.stdout
        chunks = [b"\0"]
        while chunks[-1] and not chunks[-1].endswith(b"\n"):
            if (wait := deadline - time.monotonic()) < 0 or not select.select([self.process.stdout], [], [], wait)[0]:
                raise SCHEME_SECONDS.exceeded("&scheme")
            chunks.append(os.read(self.process.stdout.fileno(), 1 << 20))
        tag, _, text = b"".join(chunks[1:]).decode(errors="replace").partition(" ")
        return tag if chunks[-1] else "", text[:-1].replace("\x01", "\n")

    def close(self) -> None:
        self.process.kill()
        with suppress(BrokenPipeError):
            self.process.__exit__(None, None, None)
        self.process.wait()
