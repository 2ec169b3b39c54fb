"""A worker of a local cluster. It finds its scheduler's address in the cluster's folder, and ends with its parent."""

import asyncio
import sys
from pathlib import Path

from mostly.runtime.resources import keep_freed_pages
from mostly.runtime.signals import end_with_parent

HOST = "127.0.0.1"
ADDRESS_FILE = "scheduler"

_QUIET = {"distributed.worker.profile.enabled": False, "logging": {"distributed": "critical"}}
"""Dask's settings for a cluster whose logs and profiles nobody reads."""


async def _serve(threads: int, folder: str) -> None:
    import dask

    dask.config.set(_QUIET)
    from distributed import Worker

    address = Path(folder, ADDRESS_FILE)
    while not address.exists():
        await asyncio.sleep(0.01)
    async with Worker(
        address.read_text(encoding="ascii"),
        host=HOST,
        nthreads=threads,
        memory_limit=0,
        dashboard=False,
        dashboard_address=f"{HOST}:0",
        local_directory=folder,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    keep_freed_pages()
    watcher = end_with_parent(int(sys.argv[3]), sys.argv[2])
    asyncio.run(_serve(int(sys.argv[1]), sys.argv[2]))
    watcher.join()  # a worker that has lost its scheduler may get here before it has seen its parent end
