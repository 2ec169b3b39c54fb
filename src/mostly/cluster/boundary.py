"""The exchange of boundary values between shares."""

from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mostly.cluster.exchange import Transport, swap
from mostly.program.arrays import Ints, Offsets
from mostly.solvers.peers import Peers

_T = TypeVar("_T")


class NamedValues(Protocol):
    """As in `shares.Share`."""

    @property
    def names(self) -> Ints: ...

    @property
    def own(self) -> Ints: ...

    @property
    def ghost_start(self) -> Offsets: ...


class Boundary(Peers):
    """Only peers with atoms in common exchange values. All peers make their boundaries together."""

    def __init__(self, post: Transport, share: NamedValues) -> None:
        self._post = post
        self.rank = post.rank
        self.count = post.count
        self.ghosts = int(share.ghost_start[-1])
        self._others = [peer for peer in range(post.count) if peer != post.rank]
        ends = (share.ghost_start - self.ghosts).tolist()  # counted from the end, as a solver may add values ahead
        self._borrowed = {p: slice(ends[p], ends[p + 1] or None) for p in self._others if ends[p] < ends[p + 1]}
        for peer in self._others:
            post.send(peer, share.names[self._borrowed.get(peer, slice(0))])
        lent = {peer: np.searchsorted(share.own, post.receive(peer)) for peer in self._others}
        self._lent = {peer: places for peer, places in lent.items() if len(places)}

    def gather(self, item: _T) -> list[_T]:
        return swap(self._post, [item] * self.count)

    def collect(self, array: NDArray[Any]) -> None:
        copies = np.atleast_2d(array)
        for peer, ghosts in self._borrowed.items():
            given = copies[0, ghosts].copy()
            for copy in copies[1:]:
                given += copy[ghosts]
            self._post.send(peer, given)
            copies[:, ghosts] = 0
        for peer, places in self._lent.items():
            np.add.at(copies[0], places, self._post.receive(peer))

    def spread(self, array: NDArray[Any]) -> None:
        copies = np.atleast_2d(array)
        for peer, places in self._lent.items():
            self._post.send(peer, copies[0][places])
        for peer, ghosts in self._borrowed.items():
            copies[:, ghosts] = self._post.receive(peer)
