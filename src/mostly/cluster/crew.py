"""The client's side: giving one order to a member on every worker, and carrying on when a worker is lost."""

import asyncio
import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar
from uuid import uuid4

from distributed import Client

from mostly import progress
from mostly.cluster import members
from mostly.cluster.connection import CONNECTION_ERRORS, wait_for_workers
from mostly.cluster.members import Member, News
from mostly.cluster.mesh import Lost, Mesh
from mostly.cluster.shipping import pack
from mostly.errors import MostlyError, reissue

_R = TypeVar("_R")
_S = TypeVar("_S")

Order = Callable[[Member, Mesh], _R]
"""Runs on every member. It must be safe to run again, since it is given anew after a loss."""

MOST_LOSSES = 3
"""Giving up takes more losses than this with no sign of progress between them."""

GRACE = 3.0
"""The seconds to wait for a worker to restart, before its share goes to one that has a share already."""

_PRIORITY = 1000


class Crew(Generic[_S]):
    """`setup` comes before the first order and again after every loss. `accept` is shown its results each time."""

    def __init__(
        self,
        client: Client,
        setup: Order[_S],
        accept: Callable[[list[_S]], None] | None = None,
        most: int | None = None,
    ) -> None:
        self._client, self._setup, self._accept, self._name = client, setup, accept, uuid4().hex
        self._addresses = wait_for_workers(client)[:most]
        self._ready, self._losses = False, 0

    def __len__(self) -> int:
        return len(self._addresses)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """A member that this does not reach stops when its lease runs out."""
        with contextlib.suppress(Lost, *CONNECTION_ERRORS):
            self._on_workers(members.dismiss, self._hosts(among=set(self._client.nthreads())), seconds=5)

    def prepare(self) -> None:
        self._persist(lambda: None)

    def call(
        self, make: Callable[[], Order[_R]], title: str | None = None, read: Callable[[list[Any]], None] | None = None
    ) -> list[_R]:
        """The order's results, by rank. `read` is shown the members' letters whenever each has written one."""
        results = self._persist(lambda: self._carry_out(make(), title, read))
        self._losses = 0
        return results

    def _persist(self, attempt: Callable[[], _R]) -> _R:
        try:
            while True:
                try:
                    self._muster()
                    return attempt()
                except Lost:
                    self._regroup()
        except CONNECTION_ERRORS:
            raise MostlyError(
                "the connection to the cluster's scheduler was lost",
                remedy="Run again once it is back. With --checkpoint DIR, `infer` goes on from where it was.",
            ) from None

    def _muster(self) -> None:
        if not self._ready:
            self._mesh = uuid4().hex
            self._on_workers(members.enlist, self._hosts(), self._mesh, self._addresses)
            results = self._carry_out(self._setup, "Preparing the workers", None)
            if self._accept:
                self._accept(results)
            self._ready = True

    def _regroup(self) -> None:
        self._ready, self._losses = False, self._losses + 1
        if self._losses > MOST_LOSSES:
            raise MostlyError(
                f"the cluster lost a worker, or the link between two, {self._losses} times in a row",
                remedy="Check the workers' logs and that they reach each other. If they ran out of memory, add more.",
            )
        until, live = time.monotonic() + GRACE, wait_for_workers(self._client)
        while time.monotonic() < until and not 0 < len({*self._addresses} - {*live}) <= len(
            {*live} - {*self._addresses}
        ):
            time.sleep(0.1)
            live = wait_for_workers(self._client)
        for rank, address in enumerate(self._addresses):
            if address not in live:
                self._addresses[rank] = heir = min(live, key=self._addresses.count)
                progress.notice(f"The worker at {address} was lost. Its share is being rebuilt at {heir}.")

    def _carry_out(self, order: Order[_R], title: str | None, read: Callable[[list[Any]], None] | None) -> list[_R]:
        packed: bytes | None = pack(order)
        results: dict[int, _R] = {}
        letters: list[list[Any]] = [[] for _ in self._addresses]
        with progress.task(title) if title else progress.Display().task("") as update:
            while hosts := self._hosts(without=set(results)):
                for rank, news in self._hear(hosts, packed):
                    letters[rank] += news.letters
                    results |= {rank: news.result} if news.done else {}
                    if news.progress:
                        update(*news.progress)
                packed = None
                if read and (count := min(map(len, letters))):
                    read([each[count - 1] for each in letters])
                    letters, self._losses = [each[count:] for each in letters], 0
        return [results[rank] for rank in range(len(self))]

    def _hear(self, hosts: dict[str, list[int]], order: bytes | None) -> list[tuple[int, News]]:
        replies = self._on_workers(members.hear, hosts, self._mesh, order)
        heard = [pair for each in zip(hosts.values(), replies, strict=True) for pair in zip(*each, strict=False)]
        reissue(warning for _, news in heard for warning in news.warnings)
        if errors := [news.error for _, news in heard if news.error]:
            raise min(errors, key=lambda error: isinstance(error, Lost))
        return heard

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
        while not (await asyncio.wait([gathering], timeout=2 * members.WAIT))[0]:
            if not addresses <= set(await client.nthreads(asynchronous=True)):
                raise Lost
        return gathering.result()
    finally:
        gathering.cancel()
