"""A crew's members, on the workers. Each carries out orders in a thread of its own, while short tasks report on it."""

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
from mostly.cluster.mesh import Lost, Mesh
from mostly.errors import Diagnostic, MostlyError, collected_warnings
from mostly.grounding.memory import release_memory
from mostly.settings import Settings

WAIT = 0.25
"""The seconds that a task waits for its members before it reports that they are still busy."""

LEASE = 120.0
"""A member that hears nothing from its client for so many seconds stops, and frees its share."""

_WORTH_RELEASING = 300 << 20  # bytes: a worker that has held only small models stays below this

_members: dict[tuple[str, int], "Member"] = {}
_alone = threading.Lock()


@dataclass
class News:
    """What a member has to say since it was last heard."""

    done: bool = False
    result: Any = None
    error: Exception | None = None
    progress: tuple[float, str] | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    letters: list[Any] = field(default_factory=list)


class Member(progress.Display):
    def __init__(self, worker: Worker) -> None:
        self.kept: Any = None
        """What the crew's orders keep here, from one to the next."""
        self.mesh: Mesh
        self._worker, self._thread = worker, ThreadPoolExecutor(1, "mostly-member")
        self._work: Future[Any] = Future()
        self._news, self._lock = News(), threading.Lock()
        self.heard_at = time.monotonic()

    def own(self, settings: Settings) -> Settings:
        """With the worker's number of threads, unless one was asked for."""
        return replace(settings, threads=settings.threads or self._worker.state.nthreads)

    def release_memory(self) -> None:
        """Arrow's allocator lets go of all that it has only when the main thread asks, which runs the worker's loop."""
        if self._worker.monitor.get_process_memory() > _WORTH_RELEASING:
            release_memory()
            self._worker.loop.add_callback(pa.default_memory_pool().release_unused)

    def write(self, letter: Any) -> None:
        """Send the client something ahead of the result."""
        with self._lock:
            self._news.letters.append(letter)

    @contextmanager
    def alone(self) -> Iterator[None]:
        """For work that needs no peer. Its warnings go to the client, and a worker's members take turns at it."""
        with _alone, collected_warnings() as caught:
            try:
                yield
            finally:
                with self._lock:
                    self._news.warnings += caught

    def task(self, title: str) -> AbstractContextManager[progress.Update]:
        return nullcontext(lambda share, note: setattr(self._news, "progress", (share, note or title)))

    def start(self, order: bytes) -> None:
        self._work = self._thread.submit(self._obey, order, self.mesh)

    def _obey(self, order: bytes, mesh: Mesh) -> Any:
        with self._lock:
            self._news.letters.clear()  # any that are left belong to an order that was called off
        with progress.showing(self) if mesh.rank == 0 else nullcontext():
            work: Callable[[Member, Mesh], Any] = pickle.loads(order)
            return work(self, mesh)

    def report(self) -> News:
        done = self._work.done()
        with self._lock:
            news, self._news, self.heard_at = self._news, News(), time.monotonic()
        if done:
            work, self._work = self._work, Future()
            try:
                news.done, news.result = True, work.result()
            except (Lost, MemoryError, MostlyError) as error:
                news.error = error.with_traceback(None)
        return news

    def stop(self) -> None:
        self.mesh.close()
        self._thread.submit(self._forget)
        self._thread.shutdown(wait=False)

    def _forget(self) -> None:
        self.kept, self._work = None, Future()
        self.release_memory()


def enlist(crew: str, ranks: list[int], mesh: str, addresses: list[str]) -> None:
    """Put these members into a new mesh. Those that were here before keep what they have."""
    worker = get_worker()
    for rank in ranks:
        if member := _members.get((crew, rank)):
            member.mesh.close()
        else:
            member = _members[crew, rank] = Member(worker)
            worker.loop.add_callback(_watch_lease, worker.loop, crew, rank)
        member.mesh, member.heard_at = Mesh(worker, mesh, rank, addresses), time.monotonic()


def hear(crew: str, ranks: list[int], mesh: str, order: bytes | None) -> list[News]:
    """Pass on the order if there is one, and report."""
    members = [member for rank in ranks if (member := _members.get((crew, rank))) and member.mesh.name == mesh]
    if len(members) < len(ranks):
        return [News(error=Lost())]
    if order:
        for member in members:
            member.start(order)
    wait([member._work for member in members], WAIT)
    # A task that the client has given up on must not take the news of a later order.
    return [member.report() for member in members if member.mesh.name == mesh]


def dismiss(crew: str, ranks: list[int]) -> None:
    for rank in ranks:
        if member := _members.pop((crew, rank), None):
            member.stop()


def _watch_lease(loop: Any, crew: str, rank: int) -> None:
    if member := _members.get((crew, rank)):
        if time.monotonic() > member.heard_at + LEASE:
            dismiss(crew, [rank])
        else:
            loop.call_later(LEASE / 4, _watch_lease, loop, crew, rank)
