"""The Guile process, and the limits that it runs under."""

import os
import queue
import shutil
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from spforth.macros.data import MacroData
from spforth.macros.includes import Includes
from spforth.macros.scheme.primitives import NAMES, Primitives, datum
from spforth.text.errors import Error, shorten
from spforth.text.limits import SCHEME_BYTES, SCHEME_SECONDS
from spforth.text.source import Source

SERVER = Path(__file__).with_name("server.scm")


class Guile:
    def __init__(self, data: MacroData, includes: Includes) -> None:
        if not (program := shutil.which("guile-3.0") or shutil.which("guile")):
            raise Error("&scheme needs GNU Guile 3, which is not installed", hint="on Debian: apt install guile-3.0")
        self.primitives = Primitives(data)
        self.includes = includes
        self.seconds_left = float(SCHEME_SECONDS.value)
        self.is_lost = False  # whether it has stopped, or is still busy with something that was given up
        environment = {"LC_ALL": "C", "GC_MARKERS": "1"}  # each marker thread would take address space
        if root := os.environ.get("SYSTEMROOT"):  # without which Windows starts few programs
            environment["SYSTEMROOT"] = root
        self.process = subprocess.Popen(
            [program, "--no-auto-compile", "-s", SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )
        # Not every system can wait on a pipe with a timeout, but all can wait on a queue.
        self.lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()
        # Its own limit on processor time ends it even if this process is killed.
        self._send(f"({SCHEME_BYTES.value} {SCHEME_SECONDS.value + 5} {' '.join(NAMES)})")

    def evaluate(self, expressions: str, program: Source) -> str:
        """The values of some expressions, as Scheme writes them."""
        deadline = time.monotonic() + self.seconds_left
        self.is_lost = True
        try:
            self._send(datum(expressions))
            callers = [program]
            while (answer := self._receive(deadline))[0] in ("call", "load"):
                tag, text = answer
                self._send(self.primitives.answer(text) if tag == "call" else self._load(text, callers))
        finally:
            self.seconds_left = deadline - time.monotonic()
        tag, text = answer
        self.is_lost = not tag
        if tag == "error":
            raise Error(f"in &scheme: {shorten(' '.join(text.split()), 300)}")
        if tag != "value":  # when memory runs out, Guile may stop without a word
            raise SCHEME_BYTES.exceeded("&scheme")
        return text

    def _load(self, request: str, callers: list[Source]) -> str:
        """Guile says how many loads are still under way, and names a file. It gets only the text."""
        depth, _, name = request.partition(" ")
        del callers[int(depth) + 1 :]
        try:
            callers.append(source := self.includes.find_scheme(name, callers))
        except Error as error:
            return f"(#f {datum(f'load: {error.message}')})"
        return f"(#t {datum([source.name, source.text])})"

    def _send(self, text: str) -> None:
        assert self.process.stdin
        with suppress(OSError):  # on Windows, a closed pipe is no BrokenPipeError
            self.process.stdin.write(text.encode(errors="replace") + b"\n")
            self.process.stdin.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        try:
            with self.process.stdout as pipe:
                for line in pipe:
                    self.lines.put(line)
        finally:
            self.lines.put(b"")

    def _receive(self, deadline: float) -> tuple[str, str]:
        """The tag is empty if Guile has stopped."""
        line = None
        if (wait := deadline - time.monotonic()) > 0:
            with suppress(queue.Empty):
                line = self.lines.get(timeout=min(wait, threading.TIMEOUT_MAX))
        if line is None:
            raise SCHEME_SECONDS.exceeded("&scheme")
        tag, _, text = line.decode(errors="replace").partition(" ")
        return tag if line.endswith(b"\n") else "", text.rstrip("\r\n").replace("\x01", "\n")

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()
        with suppress(OSError):
            self.process.stdin.close()
        self.process.wait()
        self.listener.join(timeout=1)
