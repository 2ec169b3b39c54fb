"""From what the user calls a cluster to a Dask client."""

import importlib.util
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from mostly import progress
from mostly.cluster.local import LocalWorkers
from mostly.cluster.local_worker import HOST
from mostly.errors import MostlyError

if TYPE_CHECKING:
    from distributed import Client

CONNECTION_ERRORS = (OSError, CancelledError)
PATIENCE = 60.0
"""The seconds to wait for a cluster without any worker to get one."""

MOST_LOCAL_WORKERS = 256
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{HOST}:0"}
_FORMS = "Give a scheduler's address such as tcp://HOST:8786, local:N for N workers here, or in Python a Dask client."


@contextmanager
def connect(cluster: Any) -> Iterator["Client"]:
    """What this starts or opens, it ends. A client that is given stays open."""
    if importlib.util.find_spec("distributed") is None:
        raise MostlyError(
            "running on a cluster needs Dask, which is not installed", remedy='Run pip install ".[cluster]".'
        )
    with ExitStack() as stack:
        if isinstance(cluster, str) and cluster.partition(":")[0] == "local":
            yield _start(_count_in(cluster), stack)
            return
        client = _open(cluster, stack) if isinstance(cluster, str) else _given(cluster)
        _require_same_release(client)
        yield client


def wait_for_workers(client: "Client") -> list[str]:
    """The addresses of the cluster's workers, as soon as it has any."""
    until = time.monotonic() + PATIENCE
    if not (workers := client.nthreads()):
        progress.notice("Waiting for the cluster to have a worker.")
    while not workers:
        if time.monotonic() > until:
            raise MostlyError(
                f"the cluster has had no worker for {PATIENCE:.0f} seconds", remedy="Start its workers, and run again."
            )
        time.sleep(0.2)
        workers = client.nthreads()
    return sorted(workers)


def _count_in(cluster: str) -> int:
    count = cluster.partition(":")[2]
    if not (count.isascii() and count.isdecimal() and 0 < int(count) <= MOST_LOCAL_WORKERS):
        raise MostlyError(
            f"the cluster is {cluster!r}", remedy=f"Write local:N, with N from 1 to {MOST_LOCAL_WORKERS}."
        )
    return int(count)


def _start(count: int, stack: ExitStack) -> "Client":
    workers = stack.enter_context(LocalWorkers(count))
    import dask
    from distributed import Client, LocalCluster

    stack.enter_context(dask.config.set({"temporary-directory": workers.folder}))
    stack.enter_context(_silenced())
    scheduler = LocalCluster(
        n_workers=0, host=HOST, dashboard_address=None, silence_logs=False, scheduler_kwargs=_NO_DASHBOARD
    )
    stack.enter_context(scheduler)
    client = stack.enter_context(Client(scheduler.scheduler_address, set_as_default=False))
    stack.callback(workers.end)  # first, since Dask would wait for busy workers to close
    workers.join(scheduler.scheduler_address)
    while len(client.nthreads()) < count:
        workers.require_alive()
        time.sleep(0.02)
    return client


@contextmanager
def _silenced() -> Iterator[None]:
    """Dask logs the ordinary life of a scheduler, and the end of its workers, on standard error."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _open(address: str, stack: ExitStack) -> "Client":
    from distributed import Client

    if not address.rpartition(":")[2].isdecimal():
        raise MostlyError(f"the cluster is {address!r}, which names no port", remedy=_FORMS)
    try:
        return stack.enter_context(Client(address, set_as_default=False))
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise MostlyError(f"cannot reach a Dask scheduler at {address}: {error}", remedy=_FORMS) from None


def _given(client: Any) -> "Client":
    from distributed import Client

    if not isinstance(client, Client):
        raise MostlyError(f"a cluster cannot be of type {type(client).__name__}", remedy=_FORMS)
    if client.asynchronous or client.status != "running":
        raise MostlyError("the Dask client is closed or asynchronous", remedy="Give an open, synchronous client.")
    return client


def _require_same_release(client: "Client") -> None:
    def release() -> str:
        """Defined in here, so that it travels whole and runs where this package is missing."""
        import importlib.metadata as installed

        return next((f"mostly {each.version}" for each in installed.distributions(name="mostly")), "no mostly")

    wait_for_workers(client)
    found = {"the scheduler": client.run_on_scheduler(release)}
    found |= {f"the worker at {address}": each for address, each in client.run(release, on_error="ignore").items()}
    for where, theirs in found.items():
        if theirs != (ours := release()):
            raise MostlyError(
                f"{where} has {theirs}, and this machine has {ours}",
                remedy="Install the same release, with the extra `cluster`, on the scheduler and on every worker.",
            )
