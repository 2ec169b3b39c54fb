"""Worker processes on this machine, which never outlive the process that started them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Self

from mostly.cluster.local_worker import ADDRESS_FILE
from mostly.errors import MostlyError
from mostly.runtime.resources import available_cores

# Left to itself, Arrow's allocator keeps much of what is freed, and for each thread apart.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


class LocalWorkers:
    """They start at once, and import Dask while their parent does."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="mostly-", ignore_cleanup_errors=True)
        self.folder = self._folder.name
        """For all that the cluster spills to disk, which a killed worker could not remove."""
        threads = max(1, available_cores() // self._count)
        command = [
            sys.executable,
            "-P",
            "-m",
            "mostly.cluster.local_worker",
            str(threads),
            self.folder,
            str(os.getpid()),
        ]
        environment = {**_ENVIRONMENT, **os.environ, "TMPDIR": self.folder}
        try:
            for _ in range(self._count):
                # In a session of its own, a worker does not see the terminal's Ctrl-C, and is ended from here.
                self._processes.append(
                    subprocess.Popen(
                        command,
                        stdin=subprocess.DEVNULL,
                        stdout=subprocess.DEVNULL,
                        env=environment,
                        start_new_session=True,
                    )
                )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.end()
        self._folder.cleanup()

    def join(self, scheduler: str) -> None:
        self.require_alive()
        unfinished = Path(self.folder, f"{ADDRESS_FILE}.new")
        unfinished.write_text(scheduler, encoding="ascii")
        unfinished.replace(unfinished.with_name(ADDRESS_FILE))

    def require_alive(self) -> None:
        if any(process.poll() is not None for process in self._processes):
            raise MostlyError(
                "a local worker ended as it started", remedy="Use fewer workers, or see its message above."
            )

    def end(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()
        self._processes.clear()
