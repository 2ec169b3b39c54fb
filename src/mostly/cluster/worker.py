"""A worker of a local cluster. It reads its scheduler's address from standard input, and ends when that closes."""

import asyncio
import os
import shutil
import sys
import threading

HOST = "127.0.0.1"

_QUIET = {"distributed.worker.profile.enabled": False, "logging": {"distributed": "critical"}}
"""Dask's settings for a cluster whose logs and profiles nobody reads."""


def _end_with_parent(folder: str) -> None:
    sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(threads: int, folder: str) -> None:
    import dask

    dask.config.set(_QUIET)
    from distributed import Worker

    address = sys.stdin.readline().strip()
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    async with Worker(
        address,
        host=HOST,
        nthreads=threads,
        memory_limit=0,
        dashboard=False,
        dashboard_address=f"{HOST}:0",
        local_directory=folder,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1]), sys.argv[2]))
