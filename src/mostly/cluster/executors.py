"""The workers' side. Each executor runs the client's jobs in a thread of its own, while short tasks report on it."""

import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from distributed import Worker, get_worker

from mostly import progress
from mostly.cluster.mesh import Mesh, WorkerLost
from mostly.errors import Diagnostic, MostlyError, collected_warnings
from mostly.grounding.memory import release_memory
from mostly.settings import Settings

WAIT = 0.25
"""The seconds that a task waits for its executors before it reports that they are still busy."""

LEASE = 120.0
"""An executor that hears nothing from its client for so many seconds stops, and frees its share."""

_WORTH_RELEASING = 300 << 20  # bytes: a worker that has held only small models stays below this

_executors: dict[tuple[str, int], "ShareExecutor"] = {}
_alone = threading.Lock()


@dataclass
class StatusReport:
    """What has happened on an executor since it was last polled."""

    done: bool = False
    result: Any = None
    error: Exception | None = None
    progress: tuple[float, str] | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    messages: list[Any] = field(default_factory=list)


class ShareExecutor(progress.Display):
    def __init__(self, worker: Worker) -> None:
        self.kept: Any = None
        """What the jobs keep here, from one to the next."""
        self.mesh: Mesh
        self._worker = worker
        self._thread = ThreadPoolExecutor(1, "mostly-executor")
        self.work: Future[Any] = Future()
        self._status = StatusReport()
        self._lock = threading.Lock()
        self.polled_at = time.monotonic()

    def own(self, settings: Settings) -> Settings:
        """With the worker's number of threads, unless one was asked for."""
        return replace(settings, threads=settings.threads or self._worker.state.nthreads)

    def release_memory(self) -> None:
        """Arrow's allocator lets go of all that it has only when the main thread asks, which runs the worker's loop."""
        if self._worker.monitor.get_process_memory() > _WORTH_RELEASING:
            release_memory()
            self._worker.loop.add_callback(pa.default_memory_pool().release_unused)

    def write(self, message: Any) -> None:
        """Send the client something ahead of the result."""
        with self._lock:
            self._status.messages.append(message)

    @contextmanager
    def relaying_warnings(self) -> Iterator[None]:
        with collected_warnings() as caught:
            try:
                yield
            finally:
                with self._lock:
                    self._status.warnings += caught

    @contextmanager
    def alone(self) -> Iterator[None]:
        """For work that needs no peer. Its warnings go to the client, and a worker's executors take turns at it."""
        with _alone, self.relaying_warnings():
            yield

    def task(self, title: str) -> AbstractContextManager[progress.Update]:
        return nullcontext(lambda share, note: setattr(self._status, "progress", (share, note or title)))

    def start(self, job: bytes) -> None:
        self.work = self._thread.submit(self._run, job, self.mesh)

    def _run(self, job: bytes, mesh: Mesh) -> Any:
        with self._lock:
            self._status.messages.clear()  # any that are left belong to a job that was cancelled
        with progress.showing(self) if mesh.rank == 0 else nullcontext():
            work: Callable[[ShareExecutor, Mesh], Any] = pickle.loads(job)
            return work(self, mesh)

    def report(self) -> StatusReport:
        done = self.work.done()
        with self._lock:
            status = self._status
            self._status = StatusReport()
            self.polled_at = time.monotonic()
        if done:
            work = self.work
            self.work = Future()
            try:
                status.done = True
                status.result = work.result()
            except (WorkerLost, MemoryError, MostlyError) as error:
                status.error = error.with_traceback(None)
        return status

    def stop(self) -> None:
        self.mesh.close()
        self._thread.submit(self._forget)
        self._thread.shutdown(wait=False)

    def _forget(self) -> None:
        self.kept = None
        self.work = Future()
        self.release_memory()


def join_mesh(group: str, ranks: list[int], mesh: str, addresses: list[str]) -> None:
    """Put these executors into a new mesh. Those that were here before keep what they have."""
    worker = get_worker()
    for rank in ranks:
        if executor := _executors.get((group, rank)):
            executor.mesh.close()
        else:
            executor = _executors[group, rank] = ShareExecutor(worker)
            worker.loop.add_callback(_watch_lease, worker.loop, group, rank)
        executor.mesh = Mesh(worker, mesh, rank, addresses)
        executor.polled_at = time.monotonic()


def poll(group: str, ranks: list[int], mesh: str, job: bytes | None) -> list[StatusReport]:
    """Start the job if there is one, and report."""
    executors = [
        executor for rank in ranks if (executor := _executors.get((group, rank))) and executor.mesh.name == mesh
    ]
    if len(executors) < len(ranks):
        return [StatusReport(error=WorkerLost())]
    if job:
        for executor in executors:
            executor.start(job)
    wait([executor.work for executor in executors], WAIT)
    # A task that the client has given up on must not take the report of a later job.
    return [executor.report() for executor in executors if executor.mesh.name == mesh]


def release(group: str, ranks: list[int]) -> None:
    for rank in ranks:
        if executor := _executors.pop((group, rank), None):
            executor.stop()


def _watch_lease(loop: Any, group: str, rank: int) -> None:
    if executor := _executors.get((group, rank)):
        if time.monotonic() > executor.polled_at + LEASE:
            release(group, [rank])
        else:
            loop.call_later(LEASE / 4, _watch_lease, loop, group, rank)
