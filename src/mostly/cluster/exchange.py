"""What workers do together while they divide the data. Every worker must make the same calls in the same order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mostly.errors import MostlyError
from mostly.grounding.holders import Holders
from mostly.grounding.relation import Relation, packed
from mostly.program.arrays import Ints, Offsets, offsets_from

_T = TypeVar("_T")

_SAMPLED_ROWS = 256  # of each worker's stretch, from which the ranges of a sort are chosen


class Transport(Protocol):
    """Messages from one peer to another arrive in order. Sending never waits, so what is sent must not change."""

    rank: int
    count: int

    def send(self, peer: int, item: object) -> None: ...

    def receive(self, peer: int) -> Any: ...


def swap(post: Transport, items: Sequence[_T]) -> list[_T]:
    """Send each peer its item. Gives what each has sent, by rank."""
    for peer, item in enumerate(items):
        if peer != post.rank:
            post.send(peer, item)
    return [item if peer == post.rank else post.receive(peer) for peer, item in enumerate(items)]


class Exchange(Holders):
    """Also counts the rows of evidence that this worker holds. A row that is on its way counts at both ends."""

    def __init__(self, post: Transport) -> None:
        self.post = post
        self.rank = post.rank
        self.count = post.count
        self.rows = 0
        self.most_rows = 0

    def hold(self, change: int) -> None:
        self.rows += change
        self.most_rows = max(self.most_rows, self.rows)

    def swap(self, items: Sequence[_T]) -> list[_T]:
        return swap(self.post, items)

    def gather(self, item: _T) -> list[_T]:
        return self.swap([item] * self.count)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Of several errors, that of the earliest line counts, and then that of the first worker."""
        own = None
        try:
            yield
        except MostlyError as error:
            own = error
        if errors := list(filter(None, self.gather(own))):
            first = min(errors, key=lambda error: error.span.line if error.span else 0)
            raise type(first)(first.message, first.span, first.remedy)

    def unions(self, sets: Sequence[Ints]) -> list[Ints]:
        """Each set of codes united over the workers, and sorted. A worker first unites the codes of one remainder."""
        received = self.swap([[codes[codes % self.count == peer] for codes in sets] for peer in range(self.count)])
        united = self.gather([distinct(np.concatenate(parts)) for parts in zip(*received, strict=True)])
        return [distinct(np.concatenate(parts)) for parts in zip(*united, strict=True)]

    def in_turn(self, array: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """The first worker gets every worker's array, one at a time. The others get none."""
        if self.rank:
            self.post.receive(0)
            self.post.send(0, array)
            return
        yield array
        for peer in range(1, self.count):
            self.post.send(peer, None)
            other = self.post.receive(peer)
            self.hold(len(other))
            yield other
            self.hold(-len(other))

    def by_atom(self, relations: Sequence[Relation]) -> list[Relation]:
        """The rows after the first relation are new ones."""
        self.hold(sum(map(len, relations[1:])))
        return self._sort(relations, len(relations[0].arguments))

    def tables_by_atom(self, joined: Relation, sizes: Sequence[int]) -> tuple[Relation, Offsets]:
        starts = offsets_from(np.array(self.gather(list(sizes)), np.int64).T.ravel())[self.rank :: self.count]
        places = [np.arange(start, start + size) for start, size in zip(starts, sizes, strict=False)]
        arguments = (*joined.arguments, np.concatenate([np.zeros(0, np.int64), *places]))
        (moved,) = self._sort([Relation(arguments, joined.value, joined.target)], len(joined.arguments))
        if len(sizes) > 1:
            moved = moved.take(np.argsort(moved.arguments[-1], kind="stable"))
        return Relation(moved.arguments[:-1], moved.value, moved.target), moved.arguments[-1].astype(np.int64)

    def _sort(self, relations: Sequence[Relation], arity: int) -> list[Relation]:
        """A sample sort on the first two arguments. Rows arrive in the order of their senders."""
        keys = [packed(relation.arguments[: min(arity, 2)], len(relation)) for relation in relations]
        bounds = self._bounds(np.concatenate(keys))
        moved = []
        for relation, key in zip(relations, keys, strict=True):
            rows = self.deal(np.searchsorted(bounds, key, side="right"))
            parts = self.swap([relation.take(each) for each in rows])
            staying = len(rows[self.rank])
            self.hold(sum(map(len, parts)) - staying)
            self.hold(staying - len(relation))
            moved.append(Relation.join(parts, len(relation.arguments)))
        return moved

    def deal(self, peers: NDArray[np.integer]) -> list[Offsets]:
        """For each worker, the rising places at which `peers` names it."""
        order = np.argsort(peers.astype(np.uint16), kind="stable")
        return np.split(order, np.cumsum(np.bincount(peers, minlength=self.count))[:-1])

    def _bounds(self, keys: Offsets) -> Offsets:
        """(workers - 1,) The first key of each range but the first, such that the ranges hold about as many rows."""
        size = min(len(keys), _SAMPLED_ROWS * self.count)
        sample = keys[np.arange(size) * len(keys) // max(size, 1)]
        samples, weights = zip(*self.gather((sample, np.full(size, len(keys) / max(size, 1)))), strict=True)
        found = np.concatenate(samples)
        if not len(found):
            return np.zeros(self.count - 1, np.int64)
        order = np.argsort(found, kind="stable")
        ends = np.cumsum(np.concatenate(weights)[order])
        return found[order[np.searchsorted(ends, ends[-1] * np.arange(1, self.count) / self.count)]]


def distinct(codes: Ints) -> Ints:
    """Sorted. Codes that lie close together are ticked off, which is several times quicker than sorting them."""
    if not len(codes) or np.ptp(codes) > 16 * len(codes):
        codes = np.sort(codes)
        return codes[np.diff(codes, prepend=np.int32(-1)) != 0]
    first = codes.min()
    seen = np.zeros(np.ptp(codes) + 1, bool)
    seen[codes - first] = True
    return np.flatnonzero(seen).astype(np.int32) + first
