"""Messages from worker to worker. They pass through the workers' own ports, and so through TLS if those use it."""

import asyncio
from queue import SimpleQueue
from typing import Any

from distributed import Worker
from distributed.comm.core import Comm, connect
from distributed.protocol.serialize import ToPickle

_OPERATION = "mostly_mesh"
_BROKEN = object()

_meshes: dict[tuple[str, int], "Mesh"] = {}


class WorkerLost(Exception):
    """A worker is gone, or no longer has its share, or the client has cancelled the job."""


class Mesh:
    """One peer's end. Every peer's must exist before any of them sends."""

    def __init__(self, worker: Worker, name: str, rank: int, addresses: list[str]) -> None:
        self.name = name
        self.rank = rank
        self.count = len(addresses)
        self.sent = 0
        """The bytes that have left so far, with Dask's framing."""
        self._worker = worker
        self._addresses = addresses
        self.inboxes = [SimpleQueue[Any]() for _ in addresses]
        self._outboxes: dict[int, asyncio.Queue[Any]] = {}
        self._writers: list[asyncio.Task[None]] = []
        self._closed = False
        worker.handlers[_OPERATION] = _listen
        _meshes[name, rank] = self

    def send(self, peer: int, item: object) -> None:
        self._worker.loop.add_callback(self._post, peer, item)

    def receive(self, peer: int) -> Any:
        item = _BROKEN if self._closed else self.inboxes[peer].get()
        if item is _BROKEN:
            raise WorkerLost
        return item

    def close(self) -> None:
        """Whoever waits for a message, here or on a peer, gets `WorkerLost`."""
        self._closed = True
        _meshes.pop((self.name, self.rank), None)
        for inbox in self.inboxes:
            inbox.put(_BROKEN)
        self._worker.loop.add_callback(self._stop_writers)

    def _stop_writers(self) -> None:
        for writer in self._writers:
            writer.cancel()

    def _post(self, peer: int, item: object) -> None:
        if self._closed:
            return
        if peer not in self._outboxes:
            self._outboxes[peer] = asyncio.Queue()
            self._writers.append(asyncio.create_task(self._write(peer)))
        self._outboxes[peer].put_nowait(item)

    async def _write(self, peer: int) -> None:
        comm = None
        try:
            comm = await connect(self._addresses[peer], **self._worker.connection_args)
            comm.allow_offload = False
            await comm.write({"op": _OPERATION, "name": self.name, "rank": peer, "source": self.rank, "reply": False})
            while True:
                size = await comm.write(ToPickle(await self._outboxes[peer].get()))
                self.sent += size
        except OSError:
            self.close()
        finally:
            if comm is not None:
                comm.abort()


async def _listen(comm: Comm, name: str, rank: int, source: int) -> None:
    mesh = _meshes.get((name, rank))
    comm.allow_offload = False
    try:
        while mesh is not None:
            mesh.inboxes[source].put(await comm.read())
    except OSError:
        assert mesh is not None
        mesh.close()
    finally:
        comm.abort()
