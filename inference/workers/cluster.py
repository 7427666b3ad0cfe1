"""Workers on a Dask cluster.

Dask is given only built-in functions, text and bytes. So the scheduler needs no spforth, and a worker that lacks it
can say so, where a task that it could not unpickle would never be answered.
"""

import asyncio
import inspect
import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from typing import Any

from spforth.inference.workers import envoy
from spforth.inference.workers.chunks import Done, Pool, WorkerFailure
from spforth.text.errors import Error, shorten, warn
from spforth.text.stopping import is_due

try:
    import distributed
except ImportError:
    raise Error("--scheduler needs Dask, which is not installed", hint="pip install 'spforth[cluster]'") from None

CONNECT_SECONDS = 10
SILENT_SECONDS = 30  # for the scheduler to answer
WORKERLESS_SECONDS = 30  # for lost workers to be started again
POLL_SECONDS = 0.5
CLOSE_SECONDS = 2
ERRAND = "exec(source, globals()) or deliver(expected, key, function, chunk)"
SAME_DASK = "install the same versions of dask and distributed on every machine"


@contextmanager
def cluster(function: Callable[[Any], Any], address: str) -> Iterator[Pool]:
    # Dask would log, with tracebacks, each failure that is reported here.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL + 1):
        with warnings.catch_warnings(record=True) as mismatches:
            warnings.simplefilter("always", distributed.versions.VersionMismatchWarning)
            client = _connect(address)
        try:
            pool = _Cluster(client, address, pickle.dumps(function))
            for each in mismatches:  # of libraries, which matter only if Dask itself was accepted
                warnings.warn(each.message, stacklevel=1)
            yield pool
        finally:
            with suppress(OSError):
                client.close(timeout=CLOSE_SECONDS)


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise WorkerFailure(f"cannot reach a Dask scheduler at {address}: {shorten(str(fault), 200)}") from None
    except Exception as fault:  # whatever the other side raised at a greeting that it does not know
        message = f"the scheduler at {address} does not understand version {distributed.__version__} of Dask"
        raise WorkerFailure(f"{message}: {shorten(repr(fault), 200)}", hint=SAME_DASK) from None


class _Cluster:
    def __init__(self, client: Any, address: str, function: bytes) -> None:
        self.client, self.address = client, address
        self.size, self.polled = 0, 0.0
        self.last_staffed: float | None = None
        # Another version may take a task and never answer.
        here, there = (
            v["packages"]["distributed"] for v in (distributed.versions.get_versions(), self._ask("versions"))
        )
        if there != here:
            message = f"the scheduler at {address} has version {there} of Dask, but this is {here}"
            raise WorkerFailure(message, hint=SAME_DASK)
        # Unlike scattered data, the result of a task comes back if the worker that held it dies.
        self.shared = {
            "source": inspect.getsource(envoy),
            "expected": envoy.release(),
            "key": uuid.uuid4().hex,
            "function": self._submit(bytes, function),
        }
        self._poll()
        if not self.size:
            warn(f"the cluster at {address} has no workers yet, so the work waits for one")

    def submit(self, chunk: list[Any]) -> Any:
        return self._submit(eval, ERRAND, self.shared | {"chunk": pickle.dumps(chunk)})

    def collect(self, ticket: Any) -> Done | None:
        with self._explained():
            # Fetching can stall as well as computing, and a timeout of Dask's own would start it again.
            fetching = self.client.gather(ticket, asynchronous=True)
            fetched = asyncio.run_coroutine_threadsafe(fetching, self.client.loop.asyncio_loop)
        try:
            while wait([fetched], POLL_SECONDS).not_done:
                if is_due():
                    return None
                self._poll()
            with self._explained():
                reply = fetched.result()
        finally:
            fetched.cancel()
        if isinstance(reply, str):
            raise WorkerFailure(reply, hint="install this same spforth there, and start the worker again")
        if time.monotonic() - self.polled > POLL_SECONDS:
            self._poll()
        return pickle.loads(reply)

    def _poll(self) -> None:
        """A cluster's first worker may be long in a queue, so only workers that were once there are missed."""
        self.size, self.polled = len(self._ask("ncores")), time.monotonic()
        if self.size:
            self.last_staffed = self.polled
        elif self.last_staffed and self.polled - self.last_staffed > WORKERLESS_SECONDS:
            message = f"the cluster at {self.address} has lost all its workers"
            raise WorkerFailure(f"{message}, and none came back in {WORKERLESS_SECONDS} seconds")

    def _ask(self, question: str) -> Any:
        with self._explained():
            return self.client.sync(getattr(self.client.scheduler, question), callback_timeout=SILENT_SECONDS)

    def _submit(self, *task: Any) -> Any:
        with self._explained(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*large graph")
            return self.client.submit(*task, key=f"spforth-{uuid.uuid4().hex}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Dask's exceptions have no common class, and include those of its other processes."""
        try:
            yield
        except distributed.KilledWorker:
            message = f"the same work killed several workers at {self.address}, perhaps for lack of memory"
            raise WorkerFailure(message) from None
        except Exception as fault:
            if isinstance(fault, OSError | CancelledError) or self.client.status != "running":
                raise WorkerFailure(f"the scheduler at {self.address} has stopped, or is out of reach") from None
            raise WorkerFailure(f"the cluster at {self.address} failed: {shorten(repr(fault), 300)}") from None
