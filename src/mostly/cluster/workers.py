"""The client's side: running one job on every worker, and going on when a worker is lost."""

import asyncio
import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar
from uuid import uuid4

from distributed import Client

from mostly import progress
from mostly.cluster import executors
from mostly.cluster.connection import CONNECTION_ERRORS, wait_for_workers
from mostly.cluster.executors import ShareExecutor, StatusReport
from mostly.cluster.mesh import Mesh, WorkerLost
from mostly.cluster.shipping import pack
from mostly.errors import MostlyError, reissue
from mostly.runtime.stopping import check_time

_R = TypeVar("_R")
_S = TypeVar("_S")

Job = Callable[[ShareExecutor, Mesh], _R]
"""Runs on every executor. It must be safe to run again, since it is submitted again after a loss."""

MOST_LOSSES = 3
"""Giving up takes more losses than this with no sign of progress between them."""

GRACE = 3.0
"""The seconds to wait for a worker to restart, before its share goes to one that has a share already."""

_PRIORITY = 1000


class Workers(Generic[_S]):
    """`setup` comes before the first job and again after every loss. `accept` is shown its results each time."""

    def __init__(
        self,
        client: Client,
        setup: Job[_S],
        accept: Callable[[list[_S]], None] | None = None,
        most: int | None = None,
    ) -> None:
        self._client = client
        self._setup = setup
        self._accept = accept
        self._name = uuid4().hex
        self._addresses = wait_for_workers(client)[:most]
        self._ready = self._has_worked = False
        self._losses = 0

    def __len__(self) -> int:
        return len(self._addresses)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """An executor that this does not reach stops when its lease runs out."""
        with contextlib.suppress(WorkerLost, *CONNECTION_ERRORS):
            self._on_workers(executors.release, self._hosts(among=set(self._client.nthreads())), seconds=5)

    def prepare(self) -> None:
        self._retrying(lambda: None)

    def call(
        self, make: Callable[[], Job[_R]], title: str | None = None, read: Callable[[list[Any]], None] | None = None
    ) -> list[_R]:
        """The job's results, by rank. `read` is shown the executors' messages whenever each has sent one."""
        return self.together(lambda: self.run(make(), title, read))

    def together(self, steps: Callable[[], _R]) -> _R:
        """`steps` may `run` jobs that build on each other. After a loss it starts again."""
        results = self._retrying(steps)
        self._losses = 0
        return results

    def _retrying(self, attempt: Callable[[], _R]) -> _R:
        try:
            while True:
                try:
                    self._set_up_workers()
                    return attempt()
                except WorkerLost:
                    self._replace_lost_workers()
        except CONNECTION_ERRORS:
            raise MostlyError(
                "the connection to the cluster's scheduler was lost",
                remedy="Run again once it is back. With --checkpoint DIR, `infer` goes on from where it was.",
            ) from None

    def _set_up_workers(self) -> None:
        if not self._ready:
            self._mesh = uuid4().hex
            self._on_workers(executors.join_mesh, self._hosts(), self._mesh, self._addresses)
            results = self.run(self._setup, "Preparing the workers")
            if self._accept:
                self._accept(results)
            self._ready = self._has_worked = True

    def _replace_lost_workers(self) -> None:
        self._ready = False
        self._losses += 1
        if self._losses > MOST_LOSSES:
            raise MostlyError(
                f"the cluster lost a worker, or the link between two, {self._losses} times in a row",
                remedy="Check the workers' logs and that they reach each other. If they ran out of memory, add more.",
            )
        until = time.monotonic() + GRACE
        live = wait_for_workers(self._client)
        while time.monotonic() < until and not 0 < len({*self._addresses} - {*live}) <= len(
            {*live} - {*self._addresses}
        ):
            time.sleep(0.1)
            live = wait_for_workers(self._client)
        for rank, address in enumerate(self._addresses):
            if address not in live:
                self._addresses[rank] = replacement = min(live, key=self._addresses.count)
                progress.notice(f"The worker at {address} was lost. Its share is being rebuilt at {replacement}.")

    def run(self, job: Job[_R], title: str | None = None, read: Callable[[list[Any]], None] | None = None) -> list[_R]:
        packed: bytes | None = pack(job)
        results: dict[int, _R] = {}
        messages: list[list[Any]] = [[] for _ in self._addresses]
        with progress.task(title) if title else progress.Display().task("") as update:
            while hosts := self._hosts(without=set(results)):
                for rank, status in self._poll(hosts, packed):
                    messages[rank] += status.messages
                    if status.done:
                        results[rank] = status.result
                    if status.progress:
                        update(*status.progress)
                if job is self._setup and not self._has_worked and len(results) < len(self):
                    check_time("grounding on the workers")
                packed = None
                if read and (count := min(map(len, messages))):
                    read([each[count - 1] for each in messages])
                    messages = [each[count:] for each in messages]
                    self._losses = 0
        return [results[rank] for rank in range(len(self))]

    def _poll(self, hosts: dict[str, list[int]], job: bytes | None) -> list[tuple[int, StatusReport]]:
        replies = self._on_workers(executors.poll, hosts, self._mesh, job)
        reports = [pair for each in zip(hosts.values(), replies, strict=True) for pair in zip(*each, strict=False)]
        reissue(warning for _, status in reports for warning in status.warnings)
        if errors := [status.error for _, status in reports if status.error]:
            raise min(errors, key=lambda error: isinstance(error, WorkerLost))
        return reports

    def _hosts(self, among: set[str] | None = None, without: set[int] | None = None) -> dict[str, list[int]]:
        hosts: dict[str, list[int]] = {}
        for rank, address in enumerate(self._addresses):
            if (among is None or address in among) and rank not in (without or ()):
                hosts.setdefault(address, []).append(rank)
        return hosts

    def _on_workers(
        self, task: Callable[..., _R], hosts: dict[str, list[int]], *arguments: Any, seconds: float | None = None
    ) -> list[_R]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [
                self._client.submit(
                    task, self._name, ranks, *arguments, workers=[address], pure=False, priority=_PRIORITY
                )
                for address, ranks in hosts.items()
            ]
        try:
            return self._client.sync(_gather, self._client, futures, set(hosts), callback_timeout=seconds)
        finally:
            for future in futures:
                future.release()


async def _gather(client: Client, futures: list[Any], addresses: set[str]) -> list[Any]:
    """Dask itself would wait for ever for a task that only a lost worker may run."""
    gathering = asyncio.gather(*futures)
    gathering.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio logs what is dropped
    try:
        while not (await asyncio.wait([gathering], timeout=2 * executors.WAIT))[0]:
            if not addresses <= set(await client.nthreads(asynchronous=True)):
                raise WorkerLost
        return gathering.result()
    finally:
        gathering.cancel()
