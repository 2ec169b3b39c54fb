"""The supervised learner on examples that lie in shares. Every worker runs it, and the first one reports."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from distributed import Client

from mostly import progress
from mostly.checkpoints import Digests, digests_of
from mostly.cluster.boundary import Boundary
from mostly.cluster.examples import Read, notices_of, shared_examples
from mostly.cluster.exchange import Transport
from mostly.cluster.executors import ShareExecutor
from mostly.cluster.inference import all_have_shares, require_same_data
from mostly.cluster.mesh import Mesh
from mostly.cluster.workers import Workers
from mostly.language.syntax import Theory
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, require_read_labels
from mostly.learning.interruption import Interruptible
from mostly.learning.methods import Learned, learn_from
from mostly.learning.options import Options
from mostly.learning.sharing import SolverValues, renumbered, sharing_rows
from mostly.program.arrays import Ints, Mask, Offsets, offsets_from
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings
from mostly.solvers.peers import Peers


def learn(client: Client, read: Read, options: Options, settings: Settings, watch: Stopwatch) -> Learned:
    """After a loss, the fit starts again."""
    digests: list[Digests] = []

    def accept(found: list[tuple[Digests, list[str]]]) -> None:
        for notice in () if digests else found[0][1]:
            progress.notice(notice)
        digests.extend(each for each, _ in found)
        require_same_data(digests)

    with Workers(client, partial(_set_up, read, options, settings), accept) as workers:
        workers.prepare()
        watch.lap("load")
        return workers.call(lambda: partial(_learn, options, settings), "Learning")[0]


def examples_over_all_atoms(
    dataset: Dataset, options: Options, settings: Settings, post: Transport
) -> list[TrainingExample]:
    return [
        replace(example, program=renumbered(share.program, share.names, len(example.labels)))
        for share, example in shared_examples(dataset, options, settings, post)
    ]


def learn_together(
    examples: list[TrainingExample], theory: Theory, options: Options, settings: Settings, post: Transport
) -> Learned:
    limit = None if settings.time_limit is None else math.inf
    agreed = replace(_AgreedTime(**vars(settings)), time_limit=limit)
    with sharing_rows(_SharedRows(post, settings, agreed)):
        require_read_labels(examples)
        return learn_from(examples, theory, options, agreed)


@dataclass(frozen=True, kw_only=True)
class _AgreedTime(Interruptible):
    """Time is up for all workers at the same step, since they hear of it together. Copies share the list."""

    expired: list[bool] = field(default_factory=list, compare=False)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.expired else math.inf


@dataclass(frozen=True)
class _BoundaryAtoms:
    names: Ints
    ghost_start: Offsets
    own: Ints


class _TimedBoundary(Boundary):
    def __init__(self, post: Transport, names: _BoundaryAtoms, real: Settings, agreed: _AgreedTime) -> None:
        super().__init__(post, names)
        self._real = real
        self._agreed = agreed

    def in_time(self, settings: Settings) -> bool:
        if not self._agreed.expired and not super().in_time(self._real):
            self._agreed.expired.append(True)
        return not self._agreed.expired


class _SharedRows:
    """A `learning.sharing.Sharing`."""

    def __init__(self, post: Transport, real: Settings, agreed: _AgreedTime) -> None:
        self._boundary = partial(_TimedBoundary, post, real=real, agreed=agreed)
        nothing = np.zeros(0, np.int32)
        self.peers: Peers = self._boundary(_BoundaryAtoms(nothing, np.zeros(post.count + 1, np.int64), nothing))

    def solver_values(self, read: Mask, atoms: int) -> SolverValues:
        """An atom belongs to one of the workers that read it. Its number says which, so that they get about as many."""
        readers = np.array(self.peers.gather(read[:atoms]))
        chosen = np.arange(atoms) % np.maximum(readers.sum(axis=0), 1)
        owner = (np.cumsum(readers, axis=0, dtype=np.int16) > chosen).argmax(axis=0)
        is_own = read[:atoms] & (owner == self.peers.rank)
        own = np.append(np.flatnonzero(is_own), np.arange(atoms, len(read))).astype(np.int32)
        ghosts = np.flatnonzero(read[:atoms] & ~is_own)
        names = np.append(own, ghosts[np.argsort(owner[ghosts], kind="stable")]).astype(np.int32)
        ghost_start = offsets_from(np.bincount(owner[ghosts], minlength=self.peers.count))
        return SolverValues(
            self._boundary(_BoundaryAtoms(names, ghost_start, own)), names, int(is_own.sum()), len(read)
        )


def _set_up(
    read: Read, options: Options, settings: Settings, executor: ShareExecutor, mesh: Mesh
) -> tuple[Digests, list[str]]:
    if not all_have_shares(executor, mesh):
        settings = executor.own(settings)
        with executor.relaying_warnings():
            dataset = read(settings.workers)
            examples = examples_over_all_atoms(dataset, options, settings, mesh)
        executor.kept = (digests_of(dataset.evidence), notices_of(dataset)), examples, dataset.instance.schema.theory
        del dataset
        executor.release_memory()
    return executor.kept[0]


def _learn(options: Options, settings: Settings, executor: ShareExecutor, mesh: Mesh) -> Learned:
    _, examples, theory = executor.kept
    with executor.relaying_warnings():
        return learn_together(list(examples), theory, options, executor.own(settings), mesh)
