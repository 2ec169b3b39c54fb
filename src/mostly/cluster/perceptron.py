"""The perceptron on examples that lie in shares. The workers solve, and the client gets one sum a rule."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from distributed import Client

from mostly import progress
from mostly.checkpoints import Digests, digests_of
from mostly.cluster.boundary import Boundary
from mostly.cluster.examples import Read, notices_of, shared_examples
from mostly.cluster.executors import ShareExecutor
from mostly.cluster.inference import all_have_shares, require_same_data
from mostly.cluster.mesh import Mesh
from mostly.cluster.shares import Share
from mostly.cluster.workers import Workers
from mostly.learning.context import FitContext
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, untouched_labels
from mostly.learning.methods import Learned
from mostly.learning.options import Options
from mostly.learning.parameters import prior_of
from mostly.learning.perceptron import ground_rule_counts, vote
from mostly.learning.tracking import PerceptronGradient, as_inferred
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings
from mostly.solvers.graph import extract, find_components
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.peers import Peers


@dataclass(frozen=True)
class ExampleSummary:
    digests: Digests
    notices: list[str]
    labels: int
    """On this share's own atoms, over all examples."""
    counts: list[Floats]
    """For each example, each rule's rows in this share."""
    bare: Program
    """Without rows: the weights and thresholds as written."""


def learn(client: Client, read: Read, rules: int, options: Options, settings: Settings, watch: Stopwatch) -> Learned:
    """`rules` counts those of the model's text."""
    shares: list[ExampleSummary] = []

    def accept(found: list[ExampleSummary]) -> None:
        require_same_data([share.digests for share in shares + found])
        shares[:] = found

    with Workers(client, partial(_set_up, read, options, settings), accept) as workers:
        workers.prepare()
        watch.lap("load")
        for notice in shares[0].notices:
            progress.notice(notice)
        counts = np.sum([share.counts for share in shares], axis=0)
        if not counts.any():
            raise untouched_labels()
        prior = prior_of(shares[0].bare, rules, options)

        def excess(example: int, weights: Floats) -> Floats:
            return np.sum(workers.call(lambda: partial(_excess, example, weights)), axis=0)

        with progress.task("Learning") as update:
            found = vote(excess, list(counts), FitContext("soft", prior, options, settings, update))
    labels = sum(share.labels for share in shares)
    return Learned("perceptron", found.rounded(prior.written), labels, settings.seconds_left > 0)


def _near_labels(example: TrainingExample, peers: Peers) -> TrainingExample:
    """Without the components that hold no label. Knowledge of a label crosses one boundary a pass."""
    components = find_components(example.program)
    reached = example.labelled
    while True:
        wanted = np.bincount(components.of_atom[reached], minlength=components.count) > 0
        before = reached
        reached = peers.marked_anywhere(wanted[components.of_atom])
        if not peers.any((before != reached).any()):
            return replace(example, program=with_rows(example.program, np.flatnonzero(wanted[components.of_row])))


@dataclass
class _HeldExamples:
    """What an executor keeps."""

    digests: Digests
    notices: list[str]
    examples: list[tuple[Share, Floats]]
    gradients: list[PerceptronGradient] = field(init=False)
    """Made anew for each mesh."""


def _set_up(read: Read, options: Options, settings: Settings, executor: ShareExecutor, mesh: Mesh) -> ExampleSummary:
    settings = executor.own(settings)
    if not all_have_shares(executor, mesh):
        with executor.relaying_warnings():
            executor.kept = _build(read(settings.workers), options, settings, mesh)
        executor.release_memory()
    held: _HeldExamples = executor.kept
    held.gradients = []
    for share, labels in held.examples:
        peers = Boundary(mesh, share)
        example = _near_labels(as_inferred(TrainingExample(share.program, labels), settings), peers)
        held.gradients.append(PerceptronGradient(example, settings, peers))
    programs = [gradient.program for gradient in held.gradients]
    return ExampleSummary(
        held.digests,
        held.notices,
        sum(int((~np.isnan(labels[: len(share.own)])).sum()) for share, labels in held.examples),
        [ground_rule_counts(program) for program in programs],
        extract(programs[0], np.zeros(0, np.int64)).program,
    )


def _build(dataset: Dataset, options: Options, settings: Settings, mesh: Mesh) -> _HeldExamples:
    examples = [(share, each.labels[share.names]) for share, each in shared_examples(dataset, options, settings, mesh)]
    return _HeldExamples(digests_of(dataset.evidence), notices_of(dataset), examples)


def _excess(example: int, weights: Floats, executor: ShareExecutor, mesh: Mesh) -> Floats:
    return executor.kept.gradients[example].at(weights)
