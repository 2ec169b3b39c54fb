"""Independent work on a cluster: folds, and sampler chains. Each worker gets a copy of all that the work reads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from distributed import Client

from mostly.cluster.executors import ShareExecutor
from mostly.cluster.mesh import Mesh
from mostly.cluster.workers import Workers
from mostly.settings import Settings

_T = TypeVar("_T")
_R = TypeVar("_R")


class Jobs:
    """What `mostly.solvers.remote` asks of a cluster."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.used = False

    def map(self, job: Callable[[_T, Settings], _R], items: Sequence[_T], settings: Settings) -> Iterator[_R]:
        with self._workers((job, items), len(items)) as workers:
            for first in range(0, len(items), len(workers)):
                yield from workers.call(partial(partial, _run_item, first, settings))[: len(items) - first]

    @contextmanager
    def chains(
        self, advance: Callable[[int, int], _R], count: int, records: list[Any]
    ) -> Iterator[Callable[[int], list[_R]]]:
        """A chain follows from its seed, so a lost one is rebuilt by making all its moves again."""
        moves: list[int] = []

        def by_chain(order: Callable[..., dict[int, Any]]) -> list[Any]:
            found = workers.call(lambda: partial(order, count, moves))
            return [found[chain % len(found)][chain] for chain in range(count)]

        def advance_all(sweeps: int) -> list[_R]:
            moves.append(sweeps)
            return by_chain(_advance)

        with self._workers(_Copy(advance, records), count) as workers:
            yield advance_all
            if records:
                records[:] = by_chain(_records)

    def _workers(self, kept: object, most: int) -> Workers[None]:
        self.used = True
        return Workers(self._client, partial(_keep, kept), most=most)


@dataclass
class _Copy:
    advance: Callable[[int, int], Any]
    records: list[Any]
    moves_made: int = 0
    latest: dict[int, Any] = field(default_factory=dict)


def _keep(kept: object, executor: ShareExecutor, mesh: Mesh) -> None:
    if executor.kept is None:
        executor.kept = kept


def _run_item(first: int, settings: Settings, executor: ShareExecutor, mesh: Mesh) -> Any:
    job, items = executor.kept
    with executor.alone():
        return job(items[first + mesh.rank], executor.own(settings)) if first + mesh.rank < len(items) else None


def _advance(count: int, moves: list[int], executor: ShareExecutor, mesh: Mesh) -> dict[int, Any]:
    copy: _Copy = executor.kept
    for sweeps in moves[copy.moves_made :]:
        copy.latest = {chain: copy.advance(chain, sweeps) for chain in range(mesh.rank, count, mesh.count)}
        copy.moves_made += 1
    return copy.latest


def _records(count: int, moves: list[int], executor: ShareExecutor, mesh: Mesh) -> dict[int, Any]:
    return {chain: executor.kept.records[chain] for chain in _advance(count, moves, executor, mesh)}
