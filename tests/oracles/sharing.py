"""Models that a cluster must split, and peers in threads that share a program at random."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from mostly.cluster.boundary import Boundary
from mostly.cluster.shares import Share
from mostly.program.arrays import offsets_from
from mostly.solvers.graph import freeze

VOTERS = """
target Votes(A, P) where Person(A) & Party(P)
fact Party("left")
fact Party("right")
0.5: Leans(A, P) -> Votes(A, P) ^2
0.3: Votes(A, P) & Knows(B, A) -> Votes(B, P) ^2
0.05: !Votes(A, P)
Votes(A, +P) = 1 .
"""
CONVEX = "quantifier Share = ramp(0.1, 1)\n1: Share(X, Knows(A, X), Votes(X, P)) & Party(P) -> Votes(A, P) ^2\n"
SATURATING = "1: Most(X, Knows(A, X), Votes(X, P)) & Party(P) -> Votes(A, P) ^2\n"
UNKNOWN = '0.5: Most(X, Knows(A, X) & Votes(X, "left"), Leans(X, "left")) -> Votes(A, "left") ^2\n'


def voters(people=120, seed=0):
    """Tables for VOTERS, as rows. The links are random, so every partition has a boundary."""
    random = np.random.default_rng(seed)
    knows = np.unique(random.integers(0, people, (4 * people, 2)), axis=0)
    leans = zip(range(people), random.choice(["left", "right"], people), random.random(people).round(2), strict=True)
    return {
        "Person": [(f"p{n}",) for n in range(people)],
        "Knows": [(f"p{a}", f"p{b}") for a, b in knows if a != b],
        "Leans": [(f"p{n}", str(party), float(value)) for n, party, value in leans],
    }


def write_tables(folder, tables):
    folder.mkdir()
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder


class _Failure(NamedTuple):
    error: BaseException


class Queues:
    def __init__(self, rank, queues):
        self.rank, self.count, self._queues = rank, len(queues), queues

    def send(self, peer, item):
        self._queues[peer][self.rank].put(item)

    def receive(self, peer):
        item = self._queues[self.rank][peer].get(timeout=30)
        if isinstance(item, _Failure):
            raise item.error
        return item


def _share(program, rows, owner, rank, count):
    nodes = len(program.graph)
    part = freeze(replace(program, rows=program.rows.take(rows)), np.zeros(nodes, bool), np.zeros(nodes))
    read = {int(value) for value in (*part.rows.index, *part.graph.child) if 0 <= value < program.atoms}
    ghosts = sorted((atom for atom in read if owner[atom] != rank), key=lambda atom: (owner[atom], atom))
    names = np.array([*np.flatnonzero(owner == rank), *ghosts], np.int32)
    number = np.full(program.atoms + len(part.graph) + 1, -1, np.int32)
    number[names], number[program.atoms : -1] = range(len(names)), len(names) + np.arange(len(part.graph))
    rows, graph = replace(part.rows, index=number[part.rows.index]), replace(part.graph, child=number[part.graph.child])
    local = replace(part, atoms=len(names), rows=rows, graph=graph)
    return Share(local, names, offsets_from(np.bincount(owner[ghosts], minlength=count)), None, ())


def in_threads(count, work):
    """The results of `work(post)` on so many peers."""
    queues = [[SimpleQueue() for _ in range(count)] for _ in range(count)]

    def run(rank):
        post = Queues(rank, queues)
        try:
            return work(post)
        except BaseException as error:
            for peer in range(count):
                post.send(peer, _Failure(error))
            raise

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


def solve_shared(program, count, rng, solve):
    """Deal out atoms and rows at random, run `solve(share, peers)` on each peer, and put the solutions together."""
    owner, holder = rng.integers(0, count, program.atoms), rng.integers(0, count, len(program.rows))
    rows = [np.flatnonzero(holder == rank) for rank in range(count)]

    def run(post):
        share = _share(program, rows[post.rank], owner, post.rank, count)
        return share.names, solve(share.program, Boundary(post, share))

    names, parts = zip(*in_threads(count, run), strict=True)
    assert len({(part.status, part.objective, part.bound, part.violation) for part in parts}) == 1
    values, multipliers = np.zeros(program.atoms), np.zeros(len(program.rows))
    for atoms, part, mine in zip(names, parts, rows, strict=True):
        values[atoms] = part.values
        multipliers[mine] = 0 if part.duals is None else part.duals
    assert all((values[atoms] == part.values).all() for atoms, part in zip(names, parts, strict=True))
    conflict = tuple(int(mine[row]) for part, mine in zip(parts, rows, strict=True) for row in part.conflict)
    return replace(parts[0], values=values, duals=multipliers, conflict=conflict)
